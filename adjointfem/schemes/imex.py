"""Implicit-explicit Runge-Kutta methods."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .outline import Outline
from .scheme import Scheme, require_order
from .solve import Rows, Solve
from .table import Columns, Point, Table
from .tableau import l_stable, lower_triangle

EXPLICIT = "explicit"
"""The label that ``explicit`` gives."""


@dataclass(frozen=True)
class IMEX(Scheme):
    """An implicit-explicit Runge-Kutta method for ``R = F(u, u', t) + explicit(G(u, t))``.

    Stage i has ``u_i = u + h sum_j A_ij u'_j``, and solves ``F_i + sum_j W_ij G_j = 0``, where j
    runs over the old level and the stages before. With ``W = A^-1 E``, that is the method of
    Ascher, Ruuth and Spiteri whose explicit tableau is E. A is L-stable with one diagonal entry, so
    a linear F is factorised once. G limits the step, as it would an explicit scheme's.

    The states have the full order. The highest rates, reactions and a constraint's multiplier,
    such as a pressure, have order 1. A mass that varies leaves at most order 2.

    Args:
        order: 1, 2 or 3, with 1, 2 or 4 stages.

    Example:
        >>> growth = af.explicit(-u * (1 - u) * v * dx)
        >>> R = (af.Dt(u) * v + ufl.inner(ufl.grad(u), ufl.grad(v))) * dx + growth
        >>> af.TransientProblem(R, u, scheme=af.IMEX(2), times=times, initial=0.1).solve()
    """

    order: int

    def __post_init__(self) -> None:
        require_order("IMEX", self.order, range(1, 4))

    @property
    def accuracy(self) -> int:
        return self.order

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        A, E = _tableaux(self.order)
        w, W = Columns(order, len(A)), np.linalg.solve(A, E)
        old = w.past[0]
        jets = np.stack(w.integrate(w.unknowns, lambda k, rates: old[k] + sizes[0] * A @ rates), 1)
        # No marked term holds a highest rate, so the old level needs none.
        start = Point(0.0, [*old[:-1], 0 * old[-1]] if order else old)
        fractions = [*A.sum(axis=1)[:-1], 1.0]
        stages = [Point(*stage) for stage in zip(fractions, jets, A[-1], strict=True)]
        solves = [Solve(range(i + 1, i + 2), {EXPLICIT: W[[i], : i + 1]}) for i in range(len(A))]
        return w.table([start, *stages], solves=solves)

    def differences_data(self, order: int) -> bool:
        return self.order == 1

    def for_index_three(self) -> Scheme | None:
        return self if self.order == 1 else None

    @property
    def labels(self) -> frozenset[str]:
        return frozenset({EXPLICIT})

    def _suited_to(self, outline: Outline) -> Scheme:
        marked = [entries for labels, entries in outline.terms.items() if EXPLICIT in labels]
        for field, k in sorted(jet for entries in marked for _, jet in entries if jet):
            if 0 < k == outline.orders.get(field):
                raise ValueError(
                    f"A term in explicit() holds the highest time derivative of "
                    f"{outline.describe(field)}, which {self!r} must solve for. Leave that term "
                    "unmarked."
                )
        return super()._suited_to(outline)


def _tableaux(order: int) -> tuple[Rows, Rows]:
    """A, and E, whose first column is the old level's."""
    if order == 1:
        return np.ones((1, 1)), np.ones((1, 1))
    if order == 2:
        g = (A := l_stable(2).A)[0, 0]
        return A, lower_triangle([g], [1 - 1 / (2 * g), 1 / (2 * g)])
    implicit = [1 / 2], [1 / 6, 1 / 2], [-1 / 2, 1 / 2, 1 / 2], [3 / 2, -3 / 2, 1 / 2, 1 / 2]
    explicit = [1 / 2], [11 / 18, 1 / 18], [5 / 6, -5 / 6, 1 / 2], [1 / 4, 7 / 4, 3 / 4, -7 / 4]
    return lower_triangle(*implicit), lower_triangle(*explicit)
