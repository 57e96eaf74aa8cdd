"""The theta method."""

from collections.abc import Sequence
from dataclasses import dataclass

from .scheme import Scheme, require_between
from .table import Columns, Point, Table


@dataclass(frozen=True)
class Theta(Scheme):
    """``u+ = u + h ((1 - theta) u' + theta u'+)``, with R = 0 at every level, the first too.

    On a second-order equation the rule is applied to u' and then to u.

    Args:
        theta: From 0 to 1: 0 is forward Euler, 1/2 Crank-Nicolson (order 2) and 1 backward Euler.

    Example:
        >>> decay = (af.Dt(u) + u) * v * dx
        >>> af.TransientProblem(decay, u, scheme=af.Theta(0.5), times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # ((1 - h/2) / (1 + h/2))^4
        0.36595
    """

    theta: float

    def __post_init__(self) -> None:
        require_between("Theta's theta", self.theta, 0, 1)

    @property
    def accuracy(self) -> int:
        return 2 if self.theta == 0.5 else 1

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        h, theta = sizes[0], self.theta
        w = Columns(order, stages=1)
        old = w.past[0]
        new = w.integrate(
            w.unknowns[0], lambda k, rate: old[k] + h * ((1 - theta) * old[k + 1] + theta * rate)
        )
        return w.table([Point(1.0, new, theta)], past_weights=[1 - theta])

    def differences_data(self, order: int) -> bool:
        # Only where the differences converge; there they match a hand-written loop.
        return self.theta == 1 or (order == 1 and self.theta >= 0.5)
