"""Measure the round-off that an expression's own sums leave, as in ``det(I + grad(u)) - 1``.

It does not shrink with the state, so under a tiny load it is all that Newton's method has left.
"""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..variables.expressions import Expr, fold, rebuilt

NUDGE = 1e-8
"""A relative change that stands for round-off, and can itself be measured."""
ROUND_OFF = 16 * np.finfo(float).eps


def jittered(expression: Expr, nudge: Expr) -> Expr:
    """With each term of each sum off by its own random multiple of a relative ``nudge``."""
    random = np.random.default_rng(0)

    def rule(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, ufl.classes.Condition):
            return node
        if isinstance(node, ufl.classes.Sum):
            operands = tuple((1 + random.uniform(-1, 1) * nudge) * term for term in operands)
        return rebuilt(node, *operands)

    return fold(rule, expression)


def nudges_on(mesh: Mesh) -> fem.Function:
    """A continuous field of random ones. Collective."""
    field = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)), name="nudges")
    field.x.array[:] = np.random.default_rng(0).uniform(-NUDGE, NUDGE, field.x.array.size)
    field.x.scatter_forward()
    return field
