"""Functions of an orthonormal expansion's coefficients c, with their derivatives by them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr
from scipy.stats import qmc

from .._arrays import Array
from .._errors import SolverError
from ..ensembles.link import Statistic
from ._germs import Germ
from ._grid import SparseGrid

_ROUND_OFF = 1e-14
_BITS = 30


class Mean(Statistic):
    def value(self, c: Array) -> complex:
        return c[0]

    def gradient(self, c: Array) -> Array:
        return np.eye(1, len(c), dtype=c.dtype)[0]


class Variance(Statistic):
    """A sum of squares, so a sparse grid's negative weights cannot make it negative."""

    def value(self, c: Array) -> complex:
        return np.sum(c[1:] ** 2)

    def gradient(self, c: Array) -> Array:
        return 2 * _centred(c)

    def hessian(self, c: Array, change: Array) -> Array:
        return 2 * _centred(change)


class Deviation(Statistic):
    def has_kink(self, c: Array) -> bool:
        return is_certain(c)

    def value(self, c: Array) -> complex:
        return np.sqrt(Variance().value(c))

    def gradient(self, c: Array) -> Array:
        if is_certain(c):
            raise SolverError(
                "The standard deviation is zero here, to round-off, so it has no derivative. Use "
                "the variance, or start from a design at which the uncertain inputs matter."
            )
        return _centred(c) / self.value(c)

    def hessian(self, c: Array, change: Array) -> Array:
        unit = self.gradient(c)
        return (_centred(change) - unit * np.sum(unit * change)) / self.value(c)


class Sample(Protocol):
    """Some equally likely points."""

    def expand(self, coefficients: Array) -> Array:
        """The values there."""

    def means(self, values: Array) -> Array:
        """The transpose of that, over the number of points."""


@dataclass(frozen=True)
class Exceedance(Statistic):
    """A sample's mean of ``Phi((q - limit) / width)``. A negative width looks below the limit."""

    sample: Sample
    limit: float
    width: float

    def value(self, c: Array) -> complex:
        return np.mean(ndtr(self._excess(c)))

    def gradient(self, c: Array) -> Array:
        return self.sample.means(_bell(self._excess(c))) / self.width

    def hessian(self, c: Array, change: Array) -> Array:
        z = self._excess(c)
        return self.sample.means(-z * _bell(z) * self.sample.expand(change)) / self.width**2

    def _excess(self, c: Array) -> Array:
        return (self.sample.expand(c) - self.limit) / self.width


class SobolIndices(NamedTuple):
    """Each input's part of the variance, in the order of the inputs."""

    first: Array
    """That of the terms in it alone."""
    total: Array
    """That of all terms that hold it."""


def sobol_indices(grid: SparseGrid, c: Array) -> SobolIndices:
    if is_certain(c):
        raise ValueError(
            "The variance is zero here, to round-off, so there are no Sobol indices. Ask at a "
            "design at which the uncertain inputs matter."
        )
    first, total = np.zeros((2, len(grid.germs)))
    for term, part in zip(grid.terms, (c**2 / Variance().value(c)).real, strict=True):
        for axis, _ in term:
            total[axis] += part
            first[axis] += part if len(term) == 1 else 0
    return SobolIndices(first, total)


def scrambled(germs: Sequence[Germ], count: int, seed: int) -> list[Array]:
    """Each germ's values at a power of 2 of scrambled Sobol points."""
    return _quantiles(germs, qmc.Sobol(len(germs), bits=_BITS, seed=seed).random(count))


def independent(germs: Sequence[Germ], count: int, seed: int) -> list[Array]:
    """Each germ's values at pseudo-random points."""
    numbers = np.random.default_rng(seed).integers(2**_BITS, size=(count, len(germs)))
    return _quantiles(germs, numbers / 2**_BITS)


def _quantiles(germs: Sequence[Germ], corners: Array) -> list[Array]:
    centres = corners.T + 0.5 ** (_BITS + 1)  # never 0, where a quantile may be infinite
    return [germ.quantiles(p) for germ, p in zip(germs, centres, strict=True)]


def is_certain(c: Array) -> bool:
    """Whether the variance is zero or round-off."""
    return bool(abs(Deviation().value(c)) <= _ROUND_OFF * abs(c[0]))


def _centred(c: Array) -> Array:
    return np.append(0, c[1:])


def _bell(z: Array) -> Array:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
