"""The workloads in adjointfem: the public API with its defaults."""

from collections.abc import Callable

import adjointfem as af
from adjointfem.schemes import Scheme
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl import div, grad, inner, sym

import timing
from definitions import END_TIME, Acoustics, Array, Cantilever, Size, first_control
from workloads import Workload, build_workload, sum_of_entries


def transient_problem(
    workload: Workload, scheme: Scheme | None = None
) -> tuple[af.TransientProblem, af.State, fem.Function]:
    """A workload's problem, with its state and its control; by default under its own scheme."""
    order = workload.equation.time_order
    u, control = af.State(workload.space), fem.Function(workload.control_space())
    problem = af.TransientProblem(
        workload.residual(u, af.Dt(u, order), control),
        u,
        [af.DirichletBC(workload.held_space, 0.0, workload.held_facets)],
        scheme=scheme or (af.BDF(1) if order == 1 else af.Newmark()),
        times=np.linspace(0, END_TIME, workload.equation.steps + 1),
    )
    return problem, u, control


def implicit(workload: Workload) -> af.ReducedFunctional:
    problem, u, control = transient_problem(workload)
    return af.ReducedFunctional(af.TimeIntegral(workload.cost(u), rule="right"), problem, control)


def fwi(case: Acoustics) -> af.ReducedFunctional:
    square = mesh.create_unit_square(MPI.COMM_WORLD, case.cells, case.cells)
    V = fem.functionspace(square, ("Lagrange", 1))
    u, v, m, g = af.State(V), ufl.TestFunction(V), fem.Function(V), fem.Function(V)
    g.interpolate(case.source)
    strip = mesh.meshtags(
        square, 2, mesh.locate_entities(square, 2, lambda x: case.in_strip(x) > 0), 1
    )
    lumped = {"quadrature_rule": "vertex", "quadrature_degree": 1}
    dx = ufl.Measure("dx", square, subdomain_data=strip, metadata=lumped)
    f = case.wavelet(af.Time(square), ufl.exp)
    R = (m * af.Dt(u, 2) * v + inner(grad(u), grad(v)) - f * g * v) * dx
    held = af.DirichletBC(V, 0, mesh.locate_entities_boundary(square, 1, lambda x: x[0] > -1))
    times = case.step * np.arange(case.steps + 1)
    problem = af.TransientProblem(R, u, [held], scheme=af.Newmark(beta=0), times=times)
    return af.ReducedFunctional(af.TimeIntegral(u**2 * dx(1), rule="right"), problem, m)


def box(cells: int) -> mesh.Mesh:
    """The cantilever's."""
    corners, counts = [[0, 0, 0], [2, 1, 1]], [2 * cells, cells, cells]
    return mesh.create_box(MPI.COMM_WORLD, corners, counts, mesh.CellType.hexahedron)


def compliance(case: Cantilever, **settings: af.Multigrid) -> af.ReducedFunctional:
    beam = box(case.cells)
    V = fem.functionspace(beam, ("Lagrange", 1, (3,)))
    u, v, m = af.State(V), ufl.TestFunction(V), fem.Function(fem.functionspace(beam, ("DG", 0)))
    root, tip = (
        mesh.locate_entities_boundary(beam, 2, lambda x, at=at: np.isclose(x[0], at))
        for at in (0, 2)
    )
    ds = ufl.ds(1, domain=beam, subdomain_data=mesh.meshtags(beam, 2, np.sort(tip), 1))
    work = 2 * case.shear_modulus * inner(sym(grad(u)), sym(grad(v))) + case.lame * div(u) * div(v)
    R = case.modulus(m) * work * ufl.dx(degree=3) + v[2] * ds
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, root)], **settings)
    return af.ReducedFunctional(-u[2] * ds, problem, m)


class AdjointfemSide(timing.Side):
    """A reduced functional, with its first control."""

    packages = ("adjointfem", "fenics-dolfinx", "fenics-ffcx", "fenics-ufl", "petsc4py", "mpi4py")

    def __init__(
        self, reduced: af.ReducedFunctional, first: Callable[[Array], Array] = first_control
    ) -> None:
        self._reduced, self._first = reduced, first
        self.remembers = first is not first_control  # a steady solve starts from earlier ones

    @classmethod
    def of(cls, name: str, size: Size) -> "AdjointfemSide":
        if name == "compliance":
            return cls(compliance(Cantilever.of(size)), Cantilever.density)
        return cls(
            fwi(Acoustics.of(size)) if name == "fwi" else implicit(build_workload(name, size))
        )

    def set_control(self, scale: float) -> None:
        self._reduced.controls.interpolate(lambda x: scale * self._first(x))

    def value(self) -> float:
        return float(self._reduced())

    def derivative_sum(self) -> float:
        return sum_of_entries(self._reduced.derivative())

    def profile(self) -> af.Profile:
        return af.Profile()


if __name__ == "__main__":
    timing.main(AdjointfemSide.of)
