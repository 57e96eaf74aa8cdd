"""Runge-Kutta methods: explicit, diagonally implicit and fully implicit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .scheme import Scheme, require_order
from .solve import Solve
from .table import Columns, Point, Table
from .tableau import (
    Tableau,
    gauss,
    l_stable,
    l_stable_with_explicit_start,
    radau,
    strong_stability_preserving,
)


class RungeKutta(Scheme):
    """Any Runge-Kutta method: ``u_i = u + h sum_j A_ij u'_j``, with R = 0 at each stage.

    The new level is ``u + h sum_j b_j u'_j``. Stages that A couples are solved together, in its
    eigenvectors. On a second-order equation the tableau is applied to u' and then to u.

    Args:
        A: A square matrix, full or with zeros anywhere.
        b: The weights, which sum to 1.
        c: The stages' times, as parts of the step. By default A's row sums.

    Example:
        >>> lobatto = af.RungeKutta(A=[[0.5, -0.5], [0.5, 0.5]], b=[0.5, 0.5])
        >>> lobatto.accuracy
        2
    """

    def __init__(self, *, A: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> None:
        self._define(Tableau.of(A, b, c))

    def _define(self, tableau: Tableau, order: int | None = None) -> None:
        self._tableau, self._order = tableau, order

    def __repr__(self) -> str:
        own = f"a tableau of {len(self._tableau.b)} stages"
        return f"{type(self).__name__}({f'order={self._order}' if self._order else own})"

    @property
    def accuracy(self) -> int:
        return self._tableau.accuracy

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        return runge_kutta_table(self._tableau, order, sizes[0])

    def differences_data(self, order: int) -> bool:
        return self._tableau.A.tolist() == [[1.0]] and self._tableau.is_stiffly_accurate

    def for_index_three(self) -> Scheme | None:
        return self if len(self._tableau.b) == 1 or self._tableau.has_stage_order_two else None


class DIRK(RungeKutta):
    """A diagonally implicit Runge-Kutta method: ``u_i = u + h sum_j A_ij u'_j``, with R = 0.

    ``DIRK(order)`` is L-stable and stiffly accurate. On a second-order equation the tableau is
    applied to u' and then to u.

    Args:
        order: 1 to 4, if no tableau is given.
        A: Any lower triangular matrix, zeros on the diagonal included.
        b: The weights, which sum to 1.
        c: The stages' times, as parts of the step. By default A's row sums.

    Example:
        >>> af.DIRK(3).accuracy, af.DIRK(A=[[0.5]], b=[1]).accuracy
        (3, 2)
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
            require_order("DIRK", order, range(1, 5))
            self._define(l_stable(order), order)
        elif order is None and A is not None and b is not None:
            self._define(Tableau.of(A, b, c))
        else:
            raise ValueError("Give DIRK either an order or a tableau: DIRK(3), DIRK(A=, b=, c=).")
        if np.triu(self._tableau.A, 1).any():
            raise ValueError(
                "DIRK needs a lower triangular A: its stages are solved one by one. RungeKutta "
                "takes any."
            )

    @property
    def accuracy(self) -> int:
        return min(self._tableau.accuracy, 4)  # restart folders rest on it, through AtTime

    def for_index_three(self) -> Scheme | None:
        if self._order:
            tableau = l_stable_with_explicit_start(self._order)
            return DIRK(A=tableau.A, b=tableau.b)
        return super().for_index_three()


class Radau(RungeKutta):
    """Radau IIA: collocation at s points that end on the new level, of order ``2 s - 1``.

    It is L-stable and stiffly accurate. Its stages have order s, so it keeps more of its order on
    stiff problems and constraints than ``DIRK`` does.

    Args:
        order: 1, 3 or 5.

    Example:
        >>> af.TransientProblem(R, u, bcs, scheme=af.Radau(5), times=times).solve()
    """

    def __init__(self, order: int) -> None:
        require_order("Radau", order, (1, 3, 5))
        self._define(radau((order + 1) // 2), order)


class Gauss(RungeKutta):
    """Gauss-Legendre: collocation at s Gauss points, of order ``2 s``.

    It is A-stable and symplectic. It keeps quadratic invariants, such as a linear wave's energy,
    and so does not damp stiff modes. Order 2 is the implicit midpoint rule.

    Args:
        order: 2, 4 or 6.

    Example:
        >>> af.TransientProblem(R, u, bcs, scheme=af.Gauss(4), times=times).solve()
    """

    def __init__(self, order: int) -> None:
        require_order("Gauss", order, (2, 4, 6))
        self._define(gauss(order // 2), order)


class SSPRK(RungeKutta):
    """An explicit, strong-stability-preserving method: a convex sum of forward Euler steps.

    It keeps any bound or norm that forward Euler keeps, at steps up to C times as long. Orders 1 to
    3 have as many stages, and C = 1. Order 4 has ten stages, and C = 6.

    Args:
        order: 1 to 4.

    Example:
        >>> af.SSPRK(3).accuracy
        3
    """

    def __init__(self, order: int) -> None:
        require_order("SSPRK", order, range(1, 5))
        self._define(strong_stability_preserving(order), order)


def runge_kutta_table(
    tableau: Tableau, order: int, h: float, levels: int = 1, depth: int = 1
) -> Table:
    """A Runge-Kutta step, which hands on the history of a multistep method if it starts one."""
    A, weights, fractions, blocks = tableau.A, tableau.b, tableau.c, tableau.blocks
    if not tableau.is_stiffly_accurate:
        # One more, explicit, stage finds the rate at the new level.
        A = np.pad(np.vstack([A, weights]), ((0, 0), (0, 1)))
        weights, fractions = np.append(weights, 0), np.append(fractions, 1)
        blocks.append(range(len(A) - 1, len(A)))
    fractions = np.append(fractions[:-1], 1)

    known = int(tableau.starts_at_level)
    w = Columns(order, len(A) - known, levels, depth)
    old = w.past[0]
    highest = np.vstack([old[-1:][:known], w.unknowns])
    jets = np.stack(w.integrate(highest, lambda k, rates: old[k] + h * A @ rates), axis=1)
    points = [Point(*point) for point in zip(fractions, jets, weights, strict=True)]
    solves = [Solve(range(block.start - known, block.stop - known)) for block in blocks[known:]]
    return w.table(points[known:], past_weights=weights[:known], solves=solves)
