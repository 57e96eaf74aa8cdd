"""The problems that both sides solve, in plain DOLFINx and UFL.

All start from rest, take equal steps over [0, 1] and are held at zero on part of the boundary. The
control m is constant on each cell. J is the right-endpoint sum of the step times `Workload.cost`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray
from ufl import div, grad, inner, sym
from ufl.core.expr import Expr

END_TIME = 1.0
FIRST_SCALE, CHANGED_SCALE = 1.0, 1.1


class Scheme(Enum):
    """The time schemes, which each side spells in its own way."""

    BACKWARD_EULER = auto()
    NEWMARK = auto()  # beta = 1/4, gamma = 1/2


@dataclass(frozen=True)
class Workload:
    """A discrete problem. `integrand(u, rate, v, m)` takes u's highest time derivative as rate."""

    space: fem.FunctionSpace
    held_facets: NDArray[np.int32]
    integrand: Callable[[Expr, Expr, Expr, Expr], Expr]
    quadrature_degree: int
    scheme: Scheme
    steps: int

    @property
    def dx(self) -> ufl.Measure:
        """The measure of every form, so that both sides integrate by the same rule."""
        return ufl.dx(domain=self.space.mesh, degree=self.quadrature_degree)

    def residual(self, u: Expr, rate: Expr, m: Expr) -> ufl.Form:
        """The weak form of the equation."""
        return self.integrand(u, rate, ufl.TestFunction(self.space), m) * self.dx

    def cost(self, u: Expr) -> ufl.Form:
        """The form that J sums over time."""
        return inner(u, u) * self.dx

    def control_space(self) -> fem.FunctionSpace:
        """A new space for the control."""
        return fem.functionspace(self.space.mesh, ("DG", 0))


def set_control(m: fem.Function, scale: float) -> None:
    """Set m to `scale` times the first control."""
    m.interpolate(lambda x: scale * (1 + x[0] * x[1] / 2))
    m.x.scatter_forward()


def heat(coarsening: int) -> Workload:
    """Conduction in the unit square, with the conductivity as control."""
    cells = 256 // coarsening
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    x, y = ufl.SpatialCoordinate(square)

    def integrand(u: Expr, rate: Expr, v: Expr, m: Expr) -> Expr:
        return rate * v + 0.1 * m * inner(grad(u), grad(v)) - 16 * x * y * (1 - y) * v

    return Workload(
        fem.functionspace(square, ("Lagrange", 1)),
        _left_facets(square),
        integrand,
        quadrature_degree=4,
        scheme=Scheme.BACKWARD_EULER,
        steps=100 // coarsening,
    )


def wave(coarsening: int) -> Workload:
    """An elastic cantilever released under its weight, with the stiffness as control."""
    cells = [count // coarsening for count in (32, 8, 8)]
    corners = [np.zeros(3), np.array([4.0, 1.0, 1.0])]
    beam = mesh.create_box(MPI.COMM_WORLD, corners, cells, mesh.CellType.hexahedron)

    def integrand(u: Expr, acceleration: Expr, v: Expr, m: Expr) -> Expr:
        elasticity = 2 * inner(sym(grad(u)), sym(grad(v))) + div(u) * div(v)
        return inner(acceleration, v) + 100 * m * elasticity + v[2]

    return Workload(
        fem.functionspace(beam, ("Lagrange", 1, (3,))),
        _left_facets(beam),
        integrand,
        quadrature_degree=3,
        scheme=Scheme.NEWMARK,
        steps=100 // coarsening,
    )


def build_workload(name: str, *, quick: bool) -> Workload:
    """The named workload; if `quick`, with a quarter of the steps and of the cells each way."""
    builders = {"heat": heat, "wave": wave}
    return builders[name](4 if quick else 1)


def _left_facets(domain: mesh.Mesh) -> NDArray[np.int32]:
    facet_dim = domain.topology.dim - 1
    return mesh.locate_entities_boundary(domain, facet_dim, lambda x: np.isclose(x[0], 0.0))
