"""The Taylor test."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, log

import numpy as np

from .probing import along, checked_steps
from .reduced import ReducedFunctional

_FIRST_STEP = {2: 2e-3, 3: 1e-2}
_NOISE_STEP = 1e-7
"""As a part of the smallest step. The remainder there is the noise in J."""


class TaylorResult(float):
    """The lowest order at which the remainders fall, as a number that prints as a table.

    It is infinite if the remainders are all noise, as they are for a linear functional.
    """

    steps: tuple[float, ...]
    """The sizes h."""
    remainders: tuple[float, ...]
    """That at each step."""
    rates: tuple[float, ...]
    """The order between each step and the next; infinite where the next remainder is noise."""

    @classmethod
    def _of(
        cls, steps: Sequence[float], remainders: Sequence[float], noise: float
    ) -> "TaylorResult":
        rates = tuple(
            log(max(r0, noise) / r1) / log(h0 / h1) if r1 > noise else inf
            for (h0, r0), (h1, r1) in pairwise(zip(steps, remainders, strict=True))
        )
        result = cls(min(rates))
        result.steps, result.remainders, result.rates = tuple(steps), tuple(remainders), rates
        return result

    @property
    def order(self) -> float:
        """The number itself."""
        return float(self)

    def __str__(self) -> str:
        rates = ["", *(f"{rate:.2f}" if rate < inf else "noise" for rate in self.rates)]
        rows = zip(self.steps, self.remainders, rates, strict=True)
        lines = [
            f"{step:10.2e} {remainder:11.3e} {rate:>6}".rstrip() for step, remainder, rate in rows
        ]
        return "\n".join(
            [f"Taylor order {self.order:.2f}", "      step   remainder  order", *lines]
        )


def taylor_test(
    J: ReducedFunctional,
    direction: object = None,
    *,
    order: int = 2,
    steps: Sequence[float] | None = None,
) -> TaylorResult:
    """Check J's derivative: ``|J(m + h d) - J(m) - h dJ[d]|`` falls as h^2 only if it is right.

    With ``order=3`` the Hessian's term ``h^2 d.H[d] / 2`` is taken off too, and the rest falls as
    h^3. ``direction`` is shaped like the controls; the default is seeded, random, and as large as
    they are. ``steps`` are the falling sizes h. For a list of functionals the result is the worst
    one's. Controls and states are left as they were. Collective.
    """
    if order not in _FIRST_STEP:
        raise ValueError(f"A Taylor test's order is 2 or 3, not {order!r}.")
    sizes = checked_steps(
        [_FIRST_STEP[order] / 2**i for i in range(4)] if steps is None else steps, 2
    )
    with along(J, direction) as line:
        value, slope = line.value(0), line.slope()
        bend = line.bend() if order == 3 else 0
        *remainders, noise = (
            np.abs(line.value(h) - value - h * slope - h**2 / 2 * bend)
            for h in (*sizes, _NOISE_STEP * sizes[-1])
        )
    round_off = np.finfo(float).eps * (np.abs(value) + np.abs(sizes[0] * slope))
    floors = 30 * np.maximum(noise, 8 * round_off)
    columns = zip(np.transpose(remainders).tolist(), floors, strict=True)
    return min(TaylorResult._of(sizes, column, floor) for column, floor in columns)
