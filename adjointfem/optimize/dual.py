"""Convex problems in the constraints' few multipliers."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
import scipy

from .._arrays import Array
from .._parallel import led_by_root

type Slopes = Callable[[Array], tuple[Array, Array]]
"""A function's gradient and Hessian."""

_TOLERANCE, _MOST_STEPS = 1e-14, 100


def least_on_box(
    slopes: Slopes, start: Array, lower: Array, upper: Array, comm: MPI.Intracomm
) -> Array:
    """The minimiser of a convex function of size about 1, whose Hessian may jump or vanish.

    It is collective, and so may ``slopes`` be.
    """
    if not len(start):
        return start
    return led_by_root(comm, lambda shared: _newton(shared, start, lower, upper), slopes)


def _newton(slopes: Slopes, y: Array, lower: Array, upper: Array) -> Array:
    for _ in range(_MOST_STEPS):
        gradient, hessian = slopes(y)
        step = -gradient
        is_held = ((y <= lower) & (step < 0)) | ((y >= upper) & (step > 0))
        if np.abs(gradient[~is_held]).max(initial=0) <= _TOLERANCE:
            break
        while (free := np.flatnonzero(~is_held)).size:
            reduced, step = hessian[np.ix_(free, free)], np.zeros_like(y)
            shift = 1e-12 * (np.trace(reduced) or 1e12)
            step[free] = -np.linalg.solve(reduced + shift * np.eye(len(free)), gradient[free])
            if not (blocked := ((y <= lower) & (step < 0)) | ((y >= upper) & (step > 0))).any():
                break
            is_held |= blocked
        before, y = y, _search(slopes, y, step, float(gradient @ step), lower, upper)
        if np.abs(y - before).max() <= _TOLERANCE * np.abs(y).max():
            break
    return y


def _search(
    slopes: Slopes, y: Array, step: Array, first: float, lower: Array, upper: Array
) -> Array:
    """Go along a step until the slope has all but vanished, or the box ends."""
    ends, moves = np.where(step > 0, upper, lower), step != 0
    lengths = np.divide(ends - y, step, out=np.full(len(y), np.inf), where=moves)

    def along(t: float) -> Array:
        return np.where(t >= lengths, ends, y + t * step)

    def slope(t: float) -> float:
        found = float(slopes(along(t))[0] @ step) if t else first
        return 0.0 if abs(found) <= 1e-3 * abs(first) else found

    near, far, longest = 0.0, min(1.0, lengths.min()), lengths.min()
    if not first < 0:
        return y
    while (found := slope(far)) < 0 and far < longest:
        near, far = far, min(4 * far, longest)
    if found > 0:
        far = scipy.optimize.brentq(slope, near, far, xtol=1e-300, disp=False)
    return along(far)
