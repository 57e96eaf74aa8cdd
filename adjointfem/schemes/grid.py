"""Time levels and step sizes."""

import numpy as np
from numpy.typing import ArrayLike

from .polynomials import value_weights
from .solve import Rows

_ROUND_OFF = 8 * np.finfo(float).eps


def checked_times(times: ArrayLike) -> Rows:
    """A read-only copy of two or more finite, increasing times."""
    try:
        levels = np.array(times, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError("times must be a sequence of numbers.") from error
    if levels.ndim != 1 or len(levels) < 2:
        raise ValueError(
            "times must list the start and the end of every step, as np.linspace(0, 1, 101) "
            f"does; its shape is {levels.shape}."
        )
    if not np.isfinite(levels).all():
        index = np.flatnonzero(~np.isfinite(levels))[0]
        raise ValueError(f"times must be finite, but times[{index}] is {levels[index]}.")
    if (stalled := np.flatnonzero(np.diff(levels) <= _round_off(levels))).size:
        index = stalled[0]
        raise ValueError(
            f"times must increase by more than round-off, but times[{index + 1}] = "
            f"{levels[index + 1]} follows times[{index}] = {levels[index]}. Sort them and drop "
            "the repeats."
        )
    levels.flags.writeable = False
    return levels


def step_sizes(times: Rows) -> Rows:
    """The sizes of the steps, made equal where they differ only by the times' round-off."""
    sizes, noise = np.diff(times), _round_off(times)
    # The step with the least round-off speaks for all that cannot be told from it.
    distinct, settled = np.empty_like(sizes), 0
    for step in np.argsort(noise, kind="stable"):
        gaps = np.abs(distinct[:settled] - sizes[step])
        if settled and gaps.min() <= max(noise[step], 1e-12 * sizes[step]):
            sizes[step] = distinct[gaps.argmin()]
        else:
            distinct[settled] = sizes[step]
            settled += 1
    return sizes


def interpolation_weights(times: Rows, time: float, count: int) -> Rows:
    """The levels' weights in a value at any time, from the nearest ``count`` of them."""
    weights = np.zeros(len(times))
    after = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
    size = times[after] - times[after - 1]
    nearest = int(np.abs(times - time).argmin())
    if abs(times[nearest] - time) <= 1e-9 * size:
        weights[nearest] = 1
        return weights
    if not times[0] < time < times[-1]:
        raise ValueError(
            f"The time {time:g} lies outside the problem's times, {times[0]:g} to {times[-1]:g}."
        )
    count = min(count, len(times))
    first = int(np.clip(after - (count + 1) // 2, 0, len(times) - count))
    stencil = slice(first, first + count)
    weights[stencil] = value_weights((times[stencil] - time) / size)
    return weights


def _round_off(times: Rows) -> Rows:
    """How far each step's size may be off, if its ends were computed from the first time."""
    return np.asarray(_ROUND_OFF * (np.abs(times[1:]) + abs(times[0])))
