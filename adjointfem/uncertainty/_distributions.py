"""The distributions of uncertain inputs."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arguments import require_finite_number, require_positive
from .._arrays import Array
from ._germs import HERMITE, LEGENDRE, Atoms, Germ, Jacobi, Laguerre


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


@dataclass(frozen=True)
class Gamma(Distribution):
    """The density that is proportional to ``x^(shape - 1) exp(-x / scale)``, for x > 0.

    Its mean is ``shape scale``, and its variance ``shape scale^2``.

    Args:
        shape: A positive number. 1 gives the exponential distribution.
        scale: A positive number.

    Example:
        >>> inputs = {k: uncertainty.Gamma(25, 0.04)}  # 1, give or take 0.2
    """

    shape: float
    scale: float = 1.0

    def __post_init__(self) -> None:
        require_positive(self.shape, "A Gamma's shape")
        require_positive(self.scale, "A Gamma's scale")

    @cached_property
    def _germ(self) -> Germ:
        return Laguerre(float(self.shape))

    def _from_germ(self, germ: Array) -> Array:
        return self.scale * germ

    def _to_germ(self, value: Array) -> Array:
        return value / self.scale


@dataclass(frozen=True)
class Discrete(Distribution):
    """One of some values. The problems are never solved between them.

    Args:
        values: Two or more different numbers.
        probabilities: A positive one for each, which sum to 1. By default all are alike.

    Example:
        >>> inputs = {k: uncertainty.Discrete([1, 2, 4], [0.5, 0.3, 0.2])}
    """

    values: Sequence[float]
    probabilities: Sequence[float] | None = None

    def __post_init__(self) -> None:
        values = _numbers(self.values, "values")
        if len(set(values)) < max(2, len(values)):
            raise ValueError(f"A Discrete needs two or more values that all differ, not {values}.")
        alike = [1 / len(values)] * len(values)
        chances = _numbers(
            alike if self.probabilities is None else self.probabilities, "probabilities"
        )
        if len(chances) != len(values) or min(chances) <= 0 or abs(sum(chances) - 1) > 1e-9:
            raise ValueError(
                f"A Discrete needs a positive probability for each of its {len(values)} values, "
                f"and their sum must be 1. They are {chances}."
            )
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "probabilities", chances)

    @cached_property
    def _germ(self) -> Germ:
        chances = np.array(self.probabilities)[np.argsort(self.values)]
        return Atoms(self._to_germ(np.sort(self.values)), chances / chances.sum())

    def _from_germ(self, germ: Array) -> Array:
        values = np.sort(self.values)
        found: Array = values[np.searchsorted(self._to_germ(values), germ)]
        return found

    def _to_germ(self, value: Array) -> Array:
        lower, upper = min(self.values), max(self.values)
        return 2 * (value - lower) / (upper - lower) - 1


def _numbers(numbers: object, name: str) -> tuple[float, ...]:
    if not (isinstance(numbers, list | tuple | range | np.ndarray) and np.ndim(numbers) == 1):
        raise TypeError(f"A Discrete's {name} must be a list of numbers, not {numbers!r}.")
    for number in numbers:
        require_finite_number(number, f"Each of a Discrete's {name}")
    return tuple(map(float, numbers))


def _require_interval(lower: float, upper: float, name: str) -> None:
    require_finite_number(lower, f"{name}'s lower bound")
    require_finite_number(upper, f"{name}'s upper bound")
    if lower >= upper:
        raise ValueError(f"{name} needs lower < upper, not {lower!r} and {upper!r}.")
