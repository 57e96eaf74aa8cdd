"""Diagonally implicit Runge-Kutta methods."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .scheme import Scheme, require_order
from .table import Columns, Point, Table
from .tableau import Tableau, l_stable, l_stable_with_explicit_start


class DIRK(Scheme):
    """A diagonally implicit Runge-Kutta method: ``u_i = u + h sum_j A_ij u'_j``, with R = 0.

    ``DIRK(order)`` is L-stable and stiffly accurate, for orders 1 to 4. ``DIRK(A=, b=, c=)`` takes
    any lower triangular tableau, zeros on the diagonal included; ``c`` defaults to A's row sums.
    On a second-order equation the tableau is applied to u' and then to u.
    """

    def __init__(
        self,
        order: int | None = None,
        *,
        A: ArrayLike | None = None,
        b: ArrayLike | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        if order is not None and A is None and b is None and c is None:
            require_order("DIRK", order, 4)
            self._tableau = l_stable(order)
            self._name, self._is_default = f"DIRK(order={order})", True
        elif order is None and A is not None and b is not None:
            self._tableau = Tableau.of(A, b, c)
            self._name = f"DIRK(a tableau of {len(self._tableau.b)} stages)"
            self._is_default = False
        else:
            raise ValueError("Give DIRK either an order or a tableau: DIRK(3), DIRK(A=, b=, c=).")

    def __repr__(self) -> str:
        return self._name

    @property
    def accuracy(self) -> int:
        return self._tableau.accuracy

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        return runge_kutta_table(self._tableau, order, sizes[0])

    def differences_data(self, order: int) -> bool:
        return self._tableau.A.tolist() == [[1.0]] and self._tableau.is_stiffly_accurate

    def for_index_three(self) -> Scheme | None:
        if self._is_default:
            tableau = l_stable_with_explicit_start(self.accuracy)
            return DIRK(A=tableau.A, b=tableau.b)
        return self if len(self._tableau.b) == 1 or self._tableau.has_stage_order_two else None


def runge_kutta_table(
    tableau: Tableau, order: int, h: float, levels: int = 1, depth: int = 1
) -> Table:
    """A Runge-Kutta step, which hands on the history of a multistep method if it starts one."""
    A, weights, fractions = tableau.A, tableau.b, tableau.c
    if not tableau.is_stiffly_accurate:
        # One more, explicit, stage finds the rate at the new level.
        A = np.pad(np.vstack([A, weights]), ((0, 0), (0, 1)))
        weights, fractions = np.append(weights, 0), np.append(fractions, 1)
    fractions = np.append(fractions[:-1], 1)

    known = int(tableau.starts_at_level)
    w = Columns(order, len(A) - known, levels, depth)
    old = w.past[0]
    highest = np.vstack([old[-1:][:known], w.unknowns])
    jets = np.stack(w.integrate(highest, lambda k, rates: old[k] + h * A @ rates), axis=1)
    points = [Point(*point) for point in zip(fractions, jets, weights, strict=True)]
    return w.table(points[known:], past_weights=weights[:known])
