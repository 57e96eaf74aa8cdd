"""Loads on a fluid's boundary, and the force that it exerts there."""

import ufl

from ...problems.problem import Problem
from ...terms.boundary import DirichletBC
from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter
from ._fields import mesh_of


def traction(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, which on ``ds`` prescribes ``stress n = force``.

    Args:
        v: The velocity's test function.
        force: A vector, on a unit area.

    Example:
        >>> v, q = ufl.TestFunctions(flow.taylor_hood_space(mesh))
        >>> wind = flow.traction(v, (0, 0.1)) * ds("right")
    """
    mesh_of(v, "v")
    return -ufl.dot(as_parameter(force, "A traction", [v.ufl_shape]), v)


def pressure(v: Expr, p: Parameter) -> Expr:
    """``p n . v``, which on ``ds`` prescribes ``stress n = -p n``.

    Args:
        v: The velocity's test function.
        p: The pressure outside.

    Example:
        >>> v, q = ufl.TestFunctions(flow.taylor_hood_space(mesh))
        >>> inlet = flow.pressure(v, 100) * ds("left")
    """
    n = ufl.FacetNormal(mesh_of(v, "v"))
    return as_parameter(p, "A pressure") * ufl.dot(n, v)


def reaction_force(problem: Problem, wall: DirichletBC, direction: object) -> ufl.Form:
    """The fluid's force along ``direction`` on a wall where the velocity is held. Collective.

    It is the opposite of the wall's reaction, so it comes from the residual, and converges faster
    than the traction does.

    Args:
        problem: The flow's problem.
        wall: The one of its conditions that holds the velocity there.
        direction: A vector: along the stream for the drag, and across it for the lift.

    Returns:
        A form, which takes no measure.

    Example:
        >>> Q = flow.taylor_hood_space(mesh)
        >>> state, wall = af.State(Q), af.DirichletBC(Q.sub(0), 0, left)
        >>> R = flow.Stokes(1).residual(*ufl.split(state), *ufl.TestFunctions(Q)) * dx
        >>> drag = flow.reaction_force(af.SteadyProblem(R, state, [wall]), wall, (0, 1))
    """
    return -problem.reaction(wall, direction)
