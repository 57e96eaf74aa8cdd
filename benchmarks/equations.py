"""The four implicit workloads in plain UFL, which Firedrake and DOLFINx both read.

All start from rest, take equal steps over [0, 1] and are held at zero on x = 0. The control m is
constant on each cell. J is the right-endpoint sum of the step times the integral of ``cost``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import ufl
from ufl import div, dot, grad, inner, sym
from ufl.core.expr import Expr

from definitions import Size

BEAM = (4.0, 1.0, 1.0)


@dataclass(frozen=True)
class Equation:
    """``integrand(u, rate, v, m, x)`` takes u's highest time derivative as its rate."""

    integrand: Callable[[Expr, Expr, Expr, Expr, Expr], Expr]
    cells: tuple[int, ...]
    """Two counts for triangles in the unit square, or three for hexahedra in the ``BEAM``."""
    steps: int
    quadrature_degree: int
    time_order: int = 1
    """Backward Euler serves the first, and Newmark's average acceleration the second."""
    linear: bool = True
    has_pressure: bool = False
    """If so, the space is Taylor-Hood's, and the velocity is held on y = 0 and y = 1 too."""

    def cost(self, u: Expr) -> Expr:
        field = ufl.as_vector([u[0], u[1]]) if self.has_pressure else u
        return inner(field, field)


def heat(u: Expr, rate: Expr, v: Expr, m: Expr, x: Expr) -> Expr:
    """Conduction, with the conductivity as control."""
    return rate * v + 0.1 * m * inner(grad(u), grad(v)) - 16 * x[0] * x[1] * (1 - x[1]) * v


def nlheat(u: Expr, rate: Expr, v: Expr, m: Expr, x: Expr) -> Expr:
    """The same, with a conductivity that grows with the temperature."""
    return heat(u, rate, v, m * (1 + u**2), x)


def wave(u: Expr, acceleration: Expr, v: Expr, m: Expr, x: Expr) -> Expr:
    """An elastic cantilever released under its weight, with the stiffness as control."""
    elasticity = 2 * inner(sym(grad(u)), sym(grad(v))) + div(u) * div(v)
    return inner(acceleration, v) + 100 * m * elasticity + v[2]


def flow(state: Expr, rate: Expr, test: Expr, m: Expr, x: Expr) -> Expr:
    """Navier-Stokes flow stirred in a box that is open at x = 1, with the drag as control."""
    (u, p), (v, q) = ((ufl.as_vector([w[0], w[1]]), w[2]) for w in (state, test))
    acceleration = ufl.as_vector([rate[0], rate[1]]) + dot(grad(u), u)
    force = 20 * ufl.as_vector([0.5 - x[1], x[0] - 0.5])
    stokes = 0.01 * inner(grad(u), grad(v)) - p * div(v) - q * div(u)
    return inner(acceleration + m * u - force, v) + stokes


EQUATIONS = {
    "heat": Equation(heat, (256, 256), 100, 4),
    "wave": Equation(wave, (32, 8, 8), 100, 3, time_order=2),
    "nlheat": Equation(nlheat, (128, 128), 50, 4, linear=False),
    "flow": Equation(flow, (48, 48), 40, 5, linear=False, has_pressure=True),
}


def equation_of(name: str, size: Size) -> Equation:
    full = EQUATIONS[name]
    cells = tuple(size.cells(count, len(full.cells)) for count in full.cells)
    return replace(full, cells=cells, steps=size.steps(full.steps))
