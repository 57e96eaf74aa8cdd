"""A heated square under uncertain data. All tests use the same forms, to compile them once."""

import adjointfem as af
from adjointfem import uncertainty as uq
from mpi4py import MPI
import cases
import ufl
from dolfinx import fem
from ufl import grad, inner


class Square:
    """``-div(k scale grad T) = power + wind^2``, cold on one side; q is the integral of T^2."""

    def __init__(self, comm=MPI.COMM_WORLD, n=3, conductivity=lambda square: square.k):
        self.mesh = mesh = cases.square(n, comm)
        self.V, self.dx = fem.functionspace(mesh, ("Lagrange", 1)), ufl.dx(mesh, degree=2)
        self.k = cases.field(mesh, ("DG", 0), lambda x: 1 + x[0] * x[1])
        self.scale, self.wind, self.power = (fem.Constant(mesh, c) for c in (1.1, 0.2, 2.0))
        self.T, self.v = af.State(self.V), ufl.TestFunction(self.V)
        self.conductivity = conductivity(self)
        flux = self.conductivity * self.scale * grad(self.T)
        self.R = (inner(flux, grad(self.v)) - (self.power + self.wind**2) * self.v) * self.dx
        self.cold = [af.DirichletBC(self.V, 0, cases.side(mesh))]
        self.problem, self.q = af.SteadyProblem(self.R, self.T, self.cold), self.T**2 * self.dx
        self.inputs = {self.scale: uq.Uniform(1, 1.5), self.wind: uq.Normal(0.5, 0.3)}

    def chaos(self, order=1, **options):
        return uq.PolynomialChaos(self.q, self.problem, self.inputs, order=order, **options)


def statistics_of(chaos):
    tail = chaos.failure_probability(above=0.5, smoothing=0.2, samples=256)
    return {
        "mean": chaos.mean,
        "variance": chaos.variance,
        "deviation": chaos.deviation,
        "tail": tail,
    }
