"""A cell's own problem in 1-D, for coefficients that vary in it.

It is solved by Galerkin's method, with one long polynomial in a coordinate that crowds towards both
ends. There a boundary layer of any width looks alike, and the fluxes at the ends have the square of
the polynomial's error.
"""

from collections.abc import Sequence
from math import factorial, tanh

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal

from ..variables.expressions import Expr, lowered
from ..variables.state import State
from ._piecewise import degree_of

_DEGREE, _CROWDING = 96, 5.0
_STEEPEST, _STEEPEST_TURN = 1e5, 30.0
"""The cell's Peclet numbers up to which a layer at an end, and one inside it, is resolved."""


def resolved_state(mesh: Mesh) -> State:
    """It holds that polynomial. Collective."""
    element = basix.ufl.element("DG", "interval", _DEGREE, basix.LagrangeVariant.legendre)
    return State(fem.functionspace(mesh, element), "inside")


def resolved(
    states: Sequence[State], V: Expr, D: Expr, R: Expr, f: Expr
) -> tuple[list[ufl.Form], list[tuple[Expr, str]]]:
    """The equations of the slope, the flux and the polynomial; and what must be positive."""
    u, slope, flux, inside = states
    mesh = u.function_space.mesh
    of_slope, of_flux, z = (ufl.TestFunction(state.function_space) for state in states[1:])
    t = fem.Function(fem.functionspace(mesh, ("DG", 1)), name="place in the cell")
    t.x.array[t.function_space.dofmap.list] = [-1, 1]
    half = ufl.Jacobian(mesh)[0, 0] / 2
    crowded = ufl.tanh(_CROWDING * t)
    stretch = _CROWDING / tanh(_CROWDING) / ufl.cosh(_CROWDING * t) ** 2
    Vs, Ds, Rs, fs = (_moved(c, (crowded / tanh(_CROWDING) - t) * half) for c in (V, D, R, f))
    ends = ufl.dx(mesh, metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    balance = (Ds * inside.dx(0) / stretch - Vs * inside) * z.dx(0) + stretch * (
        Rs * inside - fs
    ) * z
    equations = [
        (D * slope - V * u + flux) * of_slope * ends,
        (inside - u) * of_flux * ends,
        balance * ufl.dx(mesh, degree=2 * _DEGREE + 40) + flux * t / half * z * ends,
    ]

    h, (before, after) = 2 * abs(half), (_moved(V, sign * half) for sign in (-1, 1))
    turn = ufl.conditional(ufl.gt(before * after, 0), 0, abs(after - before))
    refine = "is too thin for varying coefficients. Refine the mesh, or take them by cell."
    limits = [
        (_moved(D, sign * half), "the diffusivity is not positive at an end.") for sign in (-1, 1)
    ]
    return equations, [
        *limits,
        (_STEEPEST - abs(V) * h / D - ufl.sqrt(abs(R) / D) * h, f"a layer {refine}"),
        (_STEEPEST_TURN - turn * h / D, f"the layer where the flow turns {refine}"),
    ]


def _moved(expression: Expr, distance: Expr) -> Expr:
    """Its value a distance further along the same cell. A function's is its Taylor polynomial."""
    moved = {}
    for node in unique_pre_traversal(expression):
        if isinstance(node, classes.SpatialCoordinate):
            moved[node] = node + ufl.as_vector([distance])
        elif isinstance(node, classes.Coefficient | classes.Grad):
            moved[node] = derivative = node
            for k in range(1, int(degree_of(node)) + 1):
                derivative = lowered(derivative.dx(0))
                moved[node] += derivative * distance**k / factorial(k)
    return ufl.replace(expression, moved)
