"""Notice a run that blows up."""

from mpi4py import MPI
import numpy as np

from .._arrays import Array, selection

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

    def __init__(self, is_watched: Array) -> None:
        self._entries = selection(np.flatnonzero(is_watched), len(is_watched))
        self._state: Array | None = None
        self._change: Array | None = None
        self._times: list[float] = []
        self._products: list[list[Array]] = []

    def add(self, time: float, state: Array) -> None:
        """Take up the next level. Nothing communicates."""
        state = state.real[self._entries]
        with np.errstate(over="ignore", invalid="ignore"):
            change = None if self._state is None else state - self._state
            if change is not None and (last := self._change) is not None:
                self._times.append(time)
                self._products.append([state @ state, change @ change, change @ last, last @ last])
        self._state, self._change = state, change

    def blow_up(self, comm: MPI.Intracomm) -> tuple[float, float] | None:
        """The time by which it has blown up, and the growth in a step then. Collective."""
        if len(self._times) < 3:
            return None
        with np.errstate(all="ignore"):
            size, new, mixed, old = np.nan_to_num(comm.allreduce(np.array(self._products))).T
            curvatures = np.sqrt(np.nan_to_num(np.abs(new - 2 * mixed + old), nan=np.inf))
            peaks = np.maximum.accumulate(curvatures)
            turns = np.cumsum(mixed < _TURN * np.sqrt(new) * np.sqrt(old))
            now = np.arange(len(peaks))
            then = np.minimum(np.searchsorted(peaks, peaks / _OSCILLATING, "right") - 1, now - 2)
            halfway, steps = peaks[(then + now) // 2], now - then
            found = (then >= 0) & (peaks[then] > 0) & (curvatures >= _VISIBLE * np.sqrt(size))
            found &= (halfway >= 4 * peaks[then]) & (peaks >= 4 * halfway)
            found &= turns - turns[then] >= np.maximum(steps / 8, 2)
            # A pulse may begin as steeply, so growth that never turns counts only at the end.
            doubling = int(np.cumprod((curvatures[1:] >= 2 * peaks[:-1])[::-1]).sum())
            if doubling >= 4 and peaks[-1] >= _STEADY * peaks[-1 - doubling] > 0:
                found[-1], then[-1] = True, now[-1] - doubling
            if not found.any():
                return None
            at = found.argmax()
            return self._times[at], float((peaks[at] / peaks[then[at]]) ** (1 / (at - then[at])))
