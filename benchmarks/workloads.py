"""The problems that both sides solve, in plain DOLFINx and UFL.

All start from rest, take equal steps over [0, 1] and are held at zero on part of the boundary. The
control m is constant on each cell. J is the right-endpoint sum of the step times `Workload.cost`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from numpy.typing import NDArray
from ufl import div, dot, grad, inner, sym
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
    linear: bool = True
    has_pressure: bool = False
    """If so, the space is mixed, and only its first part, the velocity, is held and costed."""

    @property
    def held_space(self) -> fem.FunctionSpace:
        """The part of the space that is zero on the held facets."""
        return self.space.sub(0) if self.has_pressure else self.space

    @property
    def dx(self) -> ufl.Measure:
        """The measure of every form, so that both sides integrate by the same rule."""
        return ufl.dx(domain=self.space.mesh, degree=self.quadrature_degree)

    def residual(self, u: Expr, rate: Expr, m: Expr) -> ufl.Form:
        """The weak form of the equation."""
        return self.integrand(u, rate, ufl.TestFunction(self.space), m) * self.dx

    def cost(self, u: Expr, weight: Expr | float = 1) -> ufl.Form:
        """The form that J sums over time."""
        field = ufl.split(u)[0] if self.has_pressure else u
        return weight * inner(field, field) * self.dx

    def control_space(self) -> fem.FunctionSpace:
        """A new space for the control."""
        return fem.functionspace(self.space.mesh, ("DG", 0))


def set_control(m: fem.Function, scale: float) -> None:
    """Set m to `scale` times the first control."""
    m.interpolate(lambda x: scale * (1 + x[0] * x[1] / 2))
    m.x.scatter_forward()


def heat(coarsening: int) -> Workload:
    """Conduction in the unit square, with the conductivity as control."""
    return _conduction(256 // coarsening, 100 // coarsening, linear=True)


def nlheat(coarsening: int) -> Workload:
    """The same, with a conductivity that grows with the temperature."""
    return _conduction(128 // coarsening, 50 // coarsening, linear=False)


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
        mesh.locate_entities_boundary(beam, 2, _on_left),
        integrand,
        quadrature_degree=3,
        scheme=Scheme.NEWMARK,
        steps=100 // coarsening,
    )


def flow(coarsening: int) -> Workload:
    """Navier-Stokes flow stirred in a box that is open at x = 1, with the drag as control."""
    cells = 48 // coarsening
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    velocity = basix.ufl.element("Lagrange", square.basix_cell(), 2, shape=(2,))
    pressure = basix.ufl.element("Lagrange", square.basix_cell(), 1)
    x, y = ufl.SpatialCoordinate(square)
    force = 20 * ufl.as_vector([0.5 - y, x - 0.5])

    def integrand(state: Expr, rate: Expr, test: Expr, m: Expr) -> Expr:
        (u, p), (v, q) = ufl.split(state), ufl.split(test)
        acceleration = ufl.as_vector([rate[0], rate[1]]) + dot(grad(u), u)
        stokes = 0.01 * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
        return inner(acceleration + m * u - force, v) + stokes

    def on_walls(x: NDArray[np.float64]) -> NDArray[np.bool_]:
        return _on_left(x) | np.isclose(x[1], 0.0) | np.isclose(x[1], 1.0)

    return Workload(
        fem.functionspace(square, basix.ufl.mixed_element([velocity, pressure])),
        mesh.locate_entities_boundary(square, 1, on_walls),
        integrand,
        quadrature_degree=5,
        scheme=Scheme.BACKWARD_EULER,
        steps=40 // coarsening,
        linear=False,
        has_pressure=True,
    )


def build_workload(name: str, *, quick: bool) -> Workload:
    """The named workload; if `quick`, with a quarter of the steps and of the cells each way."""
    builders = {"heat": heat, "wave": wave, "nlheat": nlheat, "flow": flow}
    return builders[name](4 if quick else 1)


def _conduction(cells: int, steps: int, *, linear: bool) -> Workload:
    square = mesh.create_unit_square(MPI.COMM_WORLD, cells, cells)
    x, y = ufl.SpatialCoordinate(square)

    def integrand(u: Expr, rate: Expr, v: Expr, m: Expr) -> Expr:
        conductivity = 0.1 * m if linear else 0.1 * m * (1 + u**2)
        return rate * v + conductivity * inner(grad(u), grad(v)) - 16 * x * y * (1 - y) * v

    return Workload(
        fem.functionspace(square, ("Lagrange", 1)),
        mesh.locate_entities_boundary(square, 1, _on_left),
        integrand,
        quadrature_degree=4,
        scheme=Scheme.BACKWARD_EULER,
        steps=steps,
        linear=linear,
    )


def _on_left(x: NDArray[np.float64]) -> NDArray[np.bool_]:
    return np.isclose(x[0], 0.0)
