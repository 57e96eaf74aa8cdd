"""Butcher tableaux of Runge-Kutta methods."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, product

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .solve import Rows

# Users copy tableaux from papers, which print eight digits or so.
_PRINTED = 1e-7
_ROUND_OFF = 1e-13
_HIGHEST_ORDER = 10
# The root of 6 g^3 - 18 g^2 + 9 g - 1 that is A-stable.
_THIRD_ORDER_DIAGONAL = 0.435866521508459


@dataclass(frozen=True, eq=False)
class Tableau:
    """A tableau that has checked itself."""

    A: Rows
    b: Rows
    c: Rows

    @classmethod
    def of(cls, A: ArrayLike, b: ArrayLike, c: ArrayLike | None = None) -> "Tableau":
        """A tableau from copies of its entries; ``c`` defaults to the row sums of ``A``."""
        try:
            matrix = np.array(A, dtype=float, ndmin=2)
            nodes = matrix.sum(axis=1) if c is None else np.array(c, dtype=float, ndmin=1)
            weights = np.array(b, dtype=float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise ValueError(
                "A tableau's A, b and c must be arrays of numbers; fill A's rows up with zeros."
            ) from error
        return cls(matrix, weights, nodes)

    def __post_init__(self) -> None:
        stages = len(self.b)
        if (self.A.shape, self.b.shape, self.c.shape) != ((stages, stages), (stages,), (stages,)):
            raise ValueError(
                "A tableau needs a square A, and b and c of the same length; the shapes are "
                f"{self.A.shape}, {self.b.shape} and {self.c.shape}."
            )
        for entries in (self.A, self.b, self.c):
            entries.flags.writeable = False
            if not np.isfinite(entries).all():
                raise ValueError("A tableau's entries must be finite.")
        if self.accuracy == 0:
            raise ValueError(f"A tableau's weights b must sum to 1, not {self.b.sum():.10g}.")

    @cached_property
    def accuracy(self) -> int:
        """The classical order, from Butcher's conditions on rooted trees."""
        A, b, c = self.A, self.b, self.c
        others = {2: b @ c - 1 / 2, 3: np.abs(A.sum(axis=1) - c).max()}
        # What a root of each order may bear, as its elementary weights and its density.
        forests = [[(np.ones(len(b)), 1)]]
        for order in range(1, _HIGHEST_ORDER + 1):
            defects = [b @ weights - 1 / (order * density) for weights, density in forests[-1]]
            if np.abs([*defects, others.get(order, 0)]).max() > _PRINTED:
                return order - 1
            forests.append(
                [
                    (A @ first[0] * rest[0], size * first[1] * rest[1])
                    for size in range(1, order + 1)
                    for first, rest in product(forests[size - 1], forests[order - size])
                ]
            )
        return _HIGHEST_ORDER

    @property
    def blocks(self) -> list[range]:
        """The least groups of stages that can be solved one after another."""
        cuts = [i for i in range(len(self.b) + 1) if not self.A[:i, i:].any()]
        return [range(*ends) for ends in pairwise(cuts)]

    @property
    def starts_at_level(self) -> bool:
        """Whether the first stage is the old time level, whose rate is already known."""
        return bool(not self.A[0].any() and self.c[0] == 0)

    @property
    def is_stiffly_accurate(self) -> bool:
        """Whether the last stage is the new time level."""
        return bool(
            np.abs(self.A[-1] - self.b).max() < _ROUND_OFF and abs(self.c[-1] - 1) < _PRINTED
        )

    @property
    def has_stage_order_two(self) -> bool:
        """Whether each stage, and not just the step, is exact for quadratics."""
        return bool(np.abs(self.A @ self.c - self.c**2 / 2).max() < _PRINTED)


def lower_triangle(*rows: list[float]) -> Rows:
    """A square matrix from the first entries of its rows."""
    return np.array([row + [0.0] * (len(rows) - len(row)) for row in rows])


def _stiffly_accurate(*rows: list[float]) -> Tableau:
    return Tableau.of(lower_triangle(*rows), rows[-1])


def _collocation(c: Rows) -> Tableau:
    """u' is the polynomial through its values at the nodes."""
    powers = np.arange(1, len(c) + 1)
    integrals = np.append(c, 1)[:, None] ** powers / powers
    rows = np.linalg.solve(np.vander(c, increasing=True).T, integrals.T).T
    return Tableau.of(rows[:-1], rows[-1], c)


def gauss(stages: int) -> Tableau:
    """Collocation at the roots of the Legendre polynomial P_s."""
    return _collocation((legendre.leggauss(stages)[0] + 1) / 2)


def radau(stages: int) -> Tableau:
    """Collocation at the roots of ``P_s - P_s-1``, of which the last is the step's end."""
    roots = legendre.legroots([0] * (stages - 1) + [-1, 1]).real
    return _collocation(np.append((roots[:-1] + 1) / 2, 1))


def strong_stability_preserving(order: int) -> Tableau:
    """Orders 1 to 3 are Shu and Osher's; order 4 is Ketcheson's, with ten stages."""
    if order == 4:
        rows = [[1 / 6] * i if i < 5 else [1 / 15] * 5 + [1 / 6] * (i - 5) for i in range(10)]
        return Tableau.of(lower_triangle(*rows), [1 / 10] * 10)
    weights = [[1.0], [1 / 2, 1 / 2], [1 / 6, 1 / 6, 2 / 3]][order - 1]
    return Tableau.of(lower_triangle(*[[], [1.0], [1 / 4, 1 / 4]][:order]), weights)


def l_stable(order: int) -> Tableau:
    """An L-stable, stiffly accurate tableau with one diagonal entry, so one stage matrix.

    Orders 2 and 3 are Alexander's; order 4 is Hairer and Wanner's, with five stages.
    """
    if order == 1:
        return _stiffly_accurate([1.0])
    if order == 2:
        g = 1 - np.sqrt(0.5)
        return _stiffly_accurate([g], [1 - g, g])
    if order == 3:
        g = _THIRD_ORDER_DIAGONAL
        last = [-(6 * g**2 - 16 * g + 1) / 4, (6 * g**2 - 20 * g + 5) / 4, g]
        return _stiffly_accurate([g], [(1 - g) / 2, g], last)
    return _stiffly_accurate(
        [1 / 4],
        [1 / 2, 1 / 4],
        [17 / 50, -1 / 25, 1 / 4],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    )


def l_stable_with_explicit_start(order: int) -> Tableau:
    """The same qualities with stage order 2, which needs the old level's rate as a first stage.

    Order 2 is TR-BDF2; orders 3 and 4 are Kennedy and Carpenter's.
    """
    if order == 1:
        return l_stable(1)
    if order == 2:
        g = 1 - np.sqrt(0.5)
        return _stiffly_accurate([0.0], [g, g], [(1 - g) / 2, (1 - g) / 2, g])
    if order == 3:
        g, c = _THIRD_ORDER_DIAGONAL, 3 / 5
        a = c * (c - 2 * g) / (4 * g)
        b = np.linalg.solve([[2 * g, c], [4 * g**2, c**2]], [1 / 2 - g, 1 / 3 - g])
        return _stiffly_accurate([0.0], [g, g], [c - a - g, a, g], [1 - b.sum() - g, *b, g])
    return _stiffly_accurate(
        [0.0],
        [1 / 4, 1 / 4],
        [8611 / 62500, -1743 / 31250, 1 / 4],
        [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
        [
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
            1 / 4,
        ],
        [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
    )
