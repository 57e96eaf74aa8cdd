"""Loads on a fluid's boundary, and the force that it exerts there."""

import ufl

from ...problems.problem import Problem
from ...terms.boundary import DirichletBC
from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter
from ._fields import mesh_of


def traction(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, which on ``ds`` prescribes ``stress n = force``."""
    mesh_of(v, "v")
    return -ufl.dot(as_parameter(force, "A traction", [v.ufl_shape]), v)


def pressure(v: Expr, p: Parameter) -> Expr:
    """``p n . v``, which on ``ds`` prescribes ``stress n = -p n``."""
    n = ufl.FacetNormal(mesh_of(v, "v"))
    return as_parameter(p, "A pressure") * ufl.dot(n, v)


def reaction_force(problem: Problem, wall: DirichletBC, direction: object) -> ufl.Form:
    """The fluid's force along ``direction`` on a wall where the velocity is held. Collective.

    Along the stream it is the drag, and across it the lift. It is the opposite of the wall's
    reaction, so it comes from the residual, and converges faster than the traction does.
    The result is a form: it takes no measure.
    """
    return -problem.reaction(wall, direction)
