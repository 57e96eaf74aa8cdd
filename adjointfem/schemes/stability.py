"""The longest step at which a scheme lets no mode of a linear equation grow."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .table import Table

_GROWTH = 1e-9
"""In a step. Less may be round-off."""
_TRIED = np.geomspace(1e-3, 1e4, 400)
"""Steps, times the mode's rate."""

type Mode = NDArray[np.inexact]
"""The c of one unknown's equation ``sum_k c[k] d^k u / dt^k = 0``."""


def amplification(table: Table, mode: Mode) -> float:
    """The factor by which repeated steps multiply it."""
    stages, carried = list(table.columns), table.carried
    rows = mode @ table.jets[stages]
    w = np.vstack([np.eye(carried), -np.linalg.solve(rows[:, carried:], rows[:, :carried])])
    return float(np.abs(np.linalg.eigvals(table.carry @ w)).max())


def longest_step(table_of: Callable[[float], Table], mode: Mode) -> float:
    """Up to which the steps keep it bounded; infinity if all do, or if it grows by itself."""
    rates = np.roots(mode[::-1])
    if not (rate := np.abs(rates).max(initial=0)) or rates.real.max() > _GROWTH**0.5 * rate:
        return np.inf
    # In the mode's own time, and without the growth that round-off has given it.
    rates = rates / rate
    mode = np.poly(np.minimum(rates.real, 0) + 1j * rates.imag)[::-1]

    def grows(step: float) -> bool:
        return amplification(table_of(step), mode) > 1 + _GROWTH

    stable, unstable = 0.0, next(filter(grows, _TRIED), np.inf)
    while unstable < np.inf and unstable - stable > _GROWTH * max(unstable, _TRIED[0]):
        middle = (stable + unstable) / 2
        stable, unstable = (stable, middle) if grows(middle) else (middle, unstable)
    if unstable == np.inf:
        return np.inf
    return 0.0 if stable < _TRIED[0] else float(stable / rate)
