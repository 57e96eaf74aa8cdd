"""The Taylor test."""

from collections.abc import Sequence
from itertools import pairwise
from math import inf, log

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from ..forms.symbolic import Array, values_of
from ..problems.guards import restored
from .controls import Controls
from .reduced import ReducedFunctional

_NOISE_STEP = 1e-7
"""As a part of the smallest step. The remainder there is the noise in J."""


class TaylorResult(float):
    """The lowest order at which the remainders fall, as a number that prints as a table.

    It is infinite if the remainders are all noise, as they are for a linear functional.
    """

    steps: tuple[float, ...]
    remainders: tuple[float, ...]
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
    J: ReducedFunctional, direction: object = None, *, steps: Sequence[float] | None = None
) -> TaylorResult:
    """Check J's derivative: ``|J(m + h d) - J(m) - h dJ[d]|`` falls as h^2 only if it is right.

    ``direction`` is shaped like the controls; the default is seeded, random, and as large as they
    are. ``steps`` are the falling sizes h. Controls and states are left as they were. Collective.
    """
    sizes = [2e-3 / 2**i for i in range(4)] if steps is None else [float(h) for h in steps]
    if len(sizes) < 2 or not all(inf > h0 > h1 > 0 for h0, h1 in pairwise(sizes)):
        raise ValueError("A Taylor test needs two or more positive steps, largest first.")
    controls = J._controls
    along = _random_direction(controls) if direction is None else controls.arrays(direction)
    if controls.pair(controls.shaped(along), along) == 0:
        raise ValueError("A Taylor test along a direction of zero would show nothing.")
    start = [values_of(terminal).copy() for terminal in controls.terminals]

    with restored([*controls.terminals, *J._run.outputs]):
        value, slope = J(), controls.pair(J.derivative(), along)

        def remainder(h: float) -> float:
            controls.assign([m + h * d for m, d in zip(start, along, strict=True)])
            return abs(J() - value - h * slope)

        remainders = [remainder(h) for h in sizes]
        round_off = np.finfo(float).eps * (abs(value) + abs(sizes[0] * slope))
        noise = 30 * max(remainder(_NOISE_STEP * sizes[-1]), 8 * round_off)
    return TaylorResult._of(sizes, remainders, noise)


def _random_direction(controls: Controls) -> list[Array]:
    """Positive, so that the entries' effects add up and a positive control stays so."""
    comm, direction = controls.comm, []
    for number, terminal in enumerate(controls.terminals):
        values = values_of(terminal).real
        seed = [number, comm.rank if isinstance(terminal, fem.Function) else 0]
        scale: Array | float = values
        if comm.allreduce(values.min(initial=1), op=MPI.MIN) <= 0:
            scale = comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX) or 1
        direction.append(scale * np.random.default_rng(seed).uniform(0.25, 1, values.shape))
    return direction
