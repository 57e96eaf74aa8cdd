"""How far a point is from meeting the Karush-Kuhn-Tucker conditions, whatever method found it."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .dual import least_on_box
from .program import Point, Program

_NEAR_A_BOUND = 1e-3
"""As a part of a control's size. So near, a push into the bound counts ever less."""


@dataclass(frozen=True)
class Optimality:
    residual: float
    """The norm of the Lagrangian's gradient, without the part that bounds take up."""
    reaction: float
    """That of the constraints' part in it."""
    multipliers: Array


def optimality_of(program: Program, point: Point, length: float) -> Optimality:
    """With the multipliers that make the residual least. Collective.

    An inequality with slack adds ``multiplier * slack / length`` to it.
    """
    flat, product, x = program.flat, program.product, point.x
    sizes = np.zeros(flat.size)
    for block in flat.blocks:
        sizes[block] = flat.largest(x[block])
    near = _NEAR_A_BOUND * np.minimum(sizes, program.upper - program.lower)
    may_fall, may_rise = (
        np.divide(room, near, out=1.0 * (room > 0), where=room < near)
        for room in (x - program.lower, program.upper - x)
    )

    def freedom(residual: Array) -> Array:
        return np.where(residual > 0, may_fall, may_rise)

    slack = np.where(program.form.is_equality, 0, np.maximum(-point.rows[1:], 0)) / length
    multipliers = np.zeros(0)
    if program.is_constrained:
        # The few multipliers are fitted in the inner product's diagonal, which is separable.
        inverse = np.divide(
            1, program.diagonal, out=np.zeros(flat.size), where=program.diagonal > 0
        )
        norms = np.sqrt(flat.total(point.slopes**2 @ inverse) + np.append(0, slack**2))
        norms[norms == 0] = 1
        rows, gaps = point.slopes / norms[:, None], slack / norms[1:]

        def slopes(y: Array) -> tuple[Array, Array]:
            residual = rows[0] + y @ rows[1:]
            weighted = rows[1:] * (inverse * freedom(residual) ** 2)
            sums = flat.total(weighted @ np.column_stack([residual, rows[1:].T]))
            return sums[:, 0] + gaps**2 * y, sums[:, 1:] + np.diag(gaps**2)

        largest = np.full(len(slack), 1e12)
        least = np.where(program.form.is_equality, -largest, 0)
        multipliers = (
            least_on_box(slopes, 0 * slack, least, largest, flat.comm) * norms[0] / norms[1:]
        )
    reaction = multipliers @ point.slopes[1:]
    free = freedom(residual := point.slopes[0] + reaction)
    return Optimality(
        float(np.hypot(product.dual_norm(free * residual), np.linalg.norm(multipliers * slack))),
        product.dual_norm(free * reaction) if program.is_constrained else 0.0,
        multipliers,
    )
