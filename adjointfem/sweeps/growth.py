"""Notice a run that blows up."""

from collections import deque
from collections.abc import Sequence
from itertools import chain

from mpi4py import MPI
import numpy as np

from .._arrays import SCALAR, Array
from ..fusion.program import PARTIAL_SUMS, Program, combined

_TURN = 0.9
"""The cosine between two steps' changes, under which the steps do not follow the motion."""
_OSCILLATING, _STEADY = 1e2, 1e8
"""The growth from which either kind counts."""
_VISIBLE = 0.1
"""The part of the state that an oscillation must reach."""


class Growth:
    """Follows some entries of the state, level by level.

    A scheme past its limit of stability makes the second difference in time grow by a like factor
    in each step, and mostly turns the state to and fro. A sudden load, a ramp or a resonance does
    not do both.
    """

    def __init__(self, watched: Sequence[Array]) -> None:
        """The state comes in parts, with a mask for each."""
        self._parts = [i for i, is_watched in enumerate(watched) if is_watched.any()]
        self._levels = deque[list[Array]](maxlen=3)
        self._times: list[float] = []
        self._products: list[Array] = []
        self._program = program = Program()
        levels = [[program.argument(len(watched[i]))[0] for i in self._parts] for _ in range(3)]
        sums = program.argument(4, PARTIAL_SUMS)
        for i, rows in zip(self._parts, zip(*levels, strict=True), strict=True):
            entries = np.flatnonzero(watched[i])
            oldest, old, state = (program.read(row, entries) for row in rows)
            change, last = combined([1, -1], [state, old]), combined([1, -1], [old, oldest])
            pairs = (state, state), (change, change), (change, last), (last, last)
            for row, pair in zip(sums, pairs, strict=True):
                program.add_dot(row, *pair)

    def add(self, time: float, carry: Sequence[Array]) -> None:
        """Take up the next level, which is in each part's first row. Nothing communicates."""
        self._levels.append([carry[i][0] for i in self._parts])
        if len(self._levels) == 3:
            self._times.append(time)
            self._products.append(np.zeros((4, PARTIAL_SUMS), SCALAR))
            self._program(*chain(*self._levels), self._products[-1])

    def blow_up(self, comm: MPI.Intracomm) -> tuple[float, float] | None:
        """The time by which it has blown up, and the growth in a step then. Collective."""
        if len(self._times) < 3:
            return None
        with np.errstate(all="ignore"):
            size, new, mixed, old = np.nan_to_num(
                comm.allreduce(np.sum(self._products, axis=2).real.T)
            )
            curvatures = np.sqrt(np.nan_to_num(np.abs(new - 2 * mixed + old), nan=np.inf))
            peaks = np.maximum.accumulate(curvatures)
            turns = np.cumsum(mixed < _TURN * np.sqrt(new) * np.sqrt(old))
            now = np.arange(len(peaks))
            then = np.minimum(np.searchsorted(peaks, peaks / _OSCILLATING, "right") - 1, now - 2)
            halfway, steps = peaks[(then + now) // 2], now - then
            found = (then >= 0) & (peaks[then] > 0) & (curvatures >= _VISIBLE * np.sqrt(size))
            found &= (halfway >= 4 * peaks[then]) & (peaks >= 4 * halfway)
            found &= turns - turns[then] >= np.maximum(steps / 8, 2)
            # A coarsely resolved wavelet turns as it rises, but not to and fro, and not for long.
            reversals = np.cumsum(mixed < 0)
            found &= (reversals - reversals[then] >= steps / 2) | (peaks[-1] >= 4 * halfway[-1])
            # A pulse may begin as steeply, so growth that never turns counts only at the end.
            doubling = int(np.cumprod((curvatures[1:] >= 2 * peaks[:-1])[::-1]).sum())
            if doubling >= 4 and peaks[-1] >= _STEADY * peaks[-1 - doubling] > 0:
                found[-1], then[-1] = True, now[-1] - doubling
            if not found.any():
                return None
            at = found.argmax()
            return self._times[at], float((peaks[at] / peaks[then[at]]) ** (1 / (at - then[at])))
