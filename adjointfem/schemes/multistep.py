"""Variable-step linear multistep methods."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .polynomials import derivative_weights, integral_weights
from .scheme import Scheme, require_order
from .solve import Rows
from .table import Columns, Point, Table


@dataclass(frozen=True)
class _Multistep(Scheme):
    order: int
    _highest_order: ClassVar[int]

    def __post_init__(self) -> None:
        require_order(type(self).__name__, self.order, range(1, self._highest_order + 1))

    @property
    def accuracy(self) -> int:
        return self.order

    @abstractmethod
    def _jets(self, w: Columns, h: float, nodes: Rows) -> list[Rows]:
        """The new level's jets. ``nodes`` are the levels' times in steps from it, newest first."""

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        h, w = sizes[0], Columns(order, 1, self.depth, self.depth)
        nodes = -np.cumsum([0, *sizes]) / h
        weights = integral_weights(nodes[: self.order])
        return w.table([Point(1.0, self._jets(w, h, nodes), weights[0])], weights[1:])


@dataclass(frozen=True)
class BDF(_Multistep):
    """The backward differentiation formula, for even or uneven steps.

    ``u'+`` is the derivative of the polynomial through the newest ``order + 1`` levels. L-stable
    DIRK steps start it. On a second-order equation it is applied to u' and then to u.

    Args:
        order: 1 to 5.

    Example:
        >>> decay = (af.Dt(u) + u) * v * dx
        >>> af.TransientProblem(decay, u, scheme=af.BDF(1), times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # (1 + h)^-4
        0.4096
    """

    _highest_order = 5

    @property
    def depth(self) -> int:
        return self.order

    def _jets(self, w: Columns, h: float, nodes: Rows) -> list[Rows]:
        a = derivative_weights(nodes)
        return w.integrate(w.unknowns[0], lambda k, rate: (h * rate - a[1:] @ w.past[:, k]) / a[0])

    def differences_data(self, order: int) -> bool:
        return self.order == 1


@dataclass(frozen=True)
class AdamsMoulton(_Multistep):
    """The Adams-Moulton method, for even or uneven steps.

    ``u+ - u`` is the integral of the polynomial through the newest ``order`` rates. L-stable DIRK
    steps start it. On a second-order equation it is applied to u' and then to u.

    Args:
        order: 1 to 4. Orders 3 and 4 are stable only for steps that resolve the fastest mode.

    Example:
        >>> decay = (af.Dt(u) + u) * v * dx
        >>> af.TransientProblem(decay, u, scheme=af.AdamsMoulton(4), times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # exp(-1)
        0.3679
    """

    _highest_order = 4

    @property
    def depth(self) -> int:
        return max(self.order - 1, 1)

    def _jets(self, w: Columns, h: float, nodes: Rows) -> list[Rows]:
        b, used = integral_weights(nodes[: self.order]), w.past[: self.order - 1]
        return w.integrate(
            w.unknowns[0], lambda k, rate: w.past[0, k] + h * (b[0] * rate + b[1:] @ used[:, k + 1])
        )

    def differences_data(self, order: int) -> bool:
        return self.order == 1 or (self.order == 2 and order == 1)
