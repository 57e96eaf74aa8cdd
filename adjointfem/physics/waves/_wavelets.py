"""Signals in time."""

from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from ..._arguments import require_positive
from ..._arrays import Array


def ricker(t: Any, frequency: Any, delay: Any = None) -> Any:
    """``(1 - 2 a) exp(-a)``, with ``a = (pi frequency (t - delay))^2``. Its peak is 1.

    Args:
        t: A ``Time``, or an array of times.
        frequency: That of its spectrum's peak. It holds next to nothing over 2.5 times this.
        delay: The time of its peak; by default 1.3 periods, so that it starts from 2e-6.

    Example:
        >>> print(waves.ricker(0.13, frequency=10))
        1.0
    """
    a = (np.pi * (frequency * t - (1.3 if delay is None else frequency * delay))) ** 2
    return (1 - 2 * a) * _library(a).exp(-a)


def tone_burst(t: Any, frequency: Any, cycles: float = 5) -> Any:
    """A sine under Hann's window, from t = 0, as in ultrasonic testing.

    Args:
        t: A ``Time``, or an array of times.
        frequency: That of the sine.
        cycles: How many the window holds.

    Example:
        >>> print(waves.tone_burst(0.25, frequency=1, cycles=1))
        0.5
    """
    require_positive(cycles, "cycles")
    library = _library(part := frequency * t / cycles)
    part = np.clip(part, 0, 1) if library is np else ufl.max_value(ufl.min_value(part, 1), 0)
    return library.sin(np.pi * part) ** 2 * library.sin(2 * np.pi * cycles * part)


def low_pass(times: ArrayLike, values: ArrayLike, frequency: float) -> Array:
    """Signals without what lies over a frequency, by Butterworth's filter of order 6.

    It is causal, so it delays them by about 0.6 periods. For that reason a filtered source gives
    just the filtered readings of a linear problem that starts from rest.

    Args:
        times: Evenly spaced ones.
        values: With the times along their first axis.
        frequency: That at which half of the power passes.

    Example:
        >>> print(waves.low_pass(np.arange(200), np.ones(200), 0.1)[-1])
        1.0
    """
    require_positive(frequency, "frequency")
    steps, numbers = np.diff(np.asarray(times, float)), np.asarray(values, float)
    if not (len(steps) == len(numbers) - 1 > 0 and np.ptp(steps) < 1e-6 * steps.min()):
        raise ValueError("low_pass needs evenly spaced times, and a value or a row for each.")
    if np.isnan(numbers).any(axis=0).sum() > np.isnan(numbers).all(axis=0).sum():
        raise ValueError("low_pass cannot bridge a gap. Fill it, or mark the whole trace as NaN.")
    if frequency * steps.mean() >= 0.5:
        return numbers.copy()
    from scipy import signal

    sections = signal.butter(6, 2 * frequency * steps.mean(), output="sos")
    filtered: Array = signal.sosfilt(sections, numbers, axis=0)
    return filtered


def _library(value: object) -> Any:
    return ufl if isinstance(value, ufl.core.expr.Expr) else np
