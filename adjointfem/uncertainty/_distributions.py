"""The distributions of uncertain inputs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arguments import require_finite_number, require_positive
from .._arrays import Array
from ._germs import HERMITE, LEGENDRE, Germ, Jacobi


class Distribution(ABC):
    """That of an increasing function of a germ."""

    @property
    @abstractmethod
    def _germ(self) -> Germ: ...

    @abstractmethod
    def _from_germ(self, germ: Array) -> Array: ...

    @abstractmethod
    def _to_germ(self, value: Array) -> Array: ...


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution of a mean and a standard deviation.

    Args:
        mean: Its expected value.
        deviation: Its standard deviation, which is positive.

    Example:
        >>> inputs = {k: uncertainty.Normal(1, 0.05)}
    """

    mean: float
    deviation: float
    _germ = HERMITE

    def __post_init__(self) -> None:
        require_finite_number(self.mean, "A Normal's mean")
        require_positive(self.deviation, "A Normal's deviation")

    def _from_germ(self, germ: Array) -> Array:
        return self.mean + self.deviation * germ

    def _to_germ(self, value: Array) -> Array:
        return (value - self.mean) / self.deviation


@dataclass(frozen=True)
class LogNormal(Distribution):
    """That of ``exp(Normal(log_mean, log_deviation))``, whose median is ``exp(log_mean)``.

    The expansion is in the logarithm, as polynomials in a lognormal variable are not complete.

    Args:
        log_mean: The mean of the logarithm.
        log_deviation: Its standard deviation, which is positive.

    Example:
        >>> inputs = {k: uncertainty.LogNormal(np.log(45), 0.1)}
    """

    log_mean: float
    log_deviation: float
    _germ = HERMITE

    def __post_init__(self) -> None:
        require_finite_number(self.log_mean, "A LogNormal's log_mean")
        require_positive(self.log_deviation, "A LogNormal's log_deviation")

    def _from_germ(self, germ: Array) -> Array:
        return np.exp(self.log_mean + self.log_deviation * germ)

    def _to_germ(self, value: Array) -> Array:
        if (value <= 0).any():
            raise ValueError(f"A LogNormal input is positive, so it cannot be {value.min():g}.")
        return (np.log(value) - self.log_mean) / self.log_deviation


@dataclass(frozen=True)
class Uniform(Distribution):
    """The uniform distribution between two bounds.

    Args:
        lower: The least value.
        upper: The greatest.

    Example:
        >>> inputs = {k: uncertainty.Uniform(0.9, 1.1)}
    """

    lower: float
    upper: float
    _germ = LEGENDRE

    def __post_init__(self) -> None:
        _require_interval(self.lower, self.upper, "A Uniform")

    def _from_germ(self, germ: Array) -> Array:
        return self.lower + (self.upper - self.lower) * (germ + 1) / 2

    def _to_germ(self, value: Array) -> Array:
        return 2 * (value - self.lower) / (self.upper - self.lower) - 1


@dataclass(frozen=True)
class Beta(Distribution):
    """The density that is proportional to ``(x - lower)^(alpha - 1) (upper - x)^(beta - 1)``.

    Args:
        alpha: A positive number. Over 1, the density is zero at ``lower``.
        beta: The same for ``upper``.
        lower: The least value.
        upper: The greatest.

    Example:
        >>> inputs = {k: uncertainty.Beta(2, 5, lower=0.8, upper=1.5)}
    """

    alpha: float
    beta: float
    lower: float = 0.0
    upper: float = 1.0

    def __post_init__(self) -> None:
        require_positive(self.alpha, "A Beta's alpha")
        require_positive(self.beta, "A Beta's beta")
        _require_interval(self.lower, self.upper, "A Beta")

    @cached_property
    def _germ(self) -> Germ:
        return Jacobi(float(self.alpha), float(self.beta))

    def _from_germ(self, germ: Array) -> Array:
        return self.lower + (self.upper - self.lower) * germ

    def _to_germ(self, value: Array) -> Array:
        return (value - self.lower) / (self.upper - self.lower)


def _require_interval(lower: float, upper: float, name: str) -> None:
    require_finite_number(lower, f"{name}'s lower bound")
    require_finite_number(upper, f"{name}'s upper bound")
    if lower >= upper:
        raise ValueError(f"{name} needs lower < upper, not {lower!r} and {upper!r}.")
