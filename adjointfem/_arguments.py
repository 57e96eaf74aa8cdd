"""Checks on the plain numbers that users give."""

from math import inf
from numbers import Integral, Real


def require_count(value: object, name: str) -> None:
    """Refuse anything but a whole number from 1."""
    if not isinstance(value, Integral) or isinstance(value, bool) or int(value) < 1:
        raise ValueError(f"{name} must be a whole number from 1, not {value!r}.")


def require_finite_number(value: object, name: str) -> None:
    """Refuse anything else."""
    if not (isinstance(value, Real) and abs(float(value)) < inf):
        raise ValueError(f"{name} must be a finite number, not {value!r}.")


def require_positive(value: object, name: str, below: float = inf) -> None:
    """Refuse anything but a number above zero, and under a limit."""
    if not (isinstance(value, Real) and 0 < float(value) < below):
        limit = f" under {below:g}" if below < inf else ""
        raise ValueError(f"{name} must be a positive number{limit}, not {value!r}.")


def require_not_negative(value: object, name: str) -> None:
    """Refuse anything but a finite number from zero."""
    if not (isinstance(value, Real) and 0 <= float(value) < inf):
        raise ValueError(f"{name} must be a number of zero or more, not {value!r}.")
