"""Standard random variables, with their orthonormal polynomials and quadrature rules.

Only chaospy's tables, recurrences and quantiles are used. Its symbolic polynomials are monomials,
which lose digits at high degrees, and they do not run on every version of NumPy.
"""

import logging
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import Array

# Unless the root logger has a handler, chaospy sends the whole program's log to the null device.
logging.root.addHandler(_placeholder := logging.NullHandler())
try:
    import chaospy
finally:
    logging.root.removeHandler(_placeholder)


@dataclass(frozen=True)
class Rule:
    """A quadrature rule, and the polynomials that are orthonormal under it."""

    points: Array
    projection: Array
    """From values at the points to those polynomials' coefficients."""

    @property
    def degree(self) -> int:
        return len(self.projection) - 1


class Germ(ABC):
    """A random variable of a standard size, of which an input is a function."""

    degrees: tuple[int, ...] = (0, 2, 5, 11, 23, 47)
    """The rule of each level reproduces the polynomials up to this degree."""
    centre: float
    """The one point of level 0."""
    is_complete = False
    """Whether the last rule holds every function of it."""
    _recurrence: Array
    """The a and b of the monic polynomials: ``p[n+1] = (x - a[n]) p[n] - b[n] p[n-1]``."""
    rules: list[Rule]
    """One for each level. A point that several share has the same bits in all."""

    def polynomials(self, x: Array, degree: int) -> Array:
        """The orthonormal ones up to a degree, a row for each."""
        centres, squares = self._recurrence
        rows, norms = [np.zeros_like(x), np.ones_like(x)], np.sqrt(squares)
        for n in range(degree):
            rows.append(((x - centres[n]) * rows[-1] - norms[n] * rows[-2]) / norms[n + 1])
        return np.array(rows[1:])

    @abstractmethod
    def quantiles(self, probabilities: Array) -> Array: ...


class Continuous(Germ):
    """By default with Gauss's rules, which are not nested."""

    def __init__(self, distribution: chaospy.Distribution, mean: float = 0.0) -> None:
        self._distribution, self.centre = distribution, mean

    @cached_property
    def rules(self) -> list[Rule]:  # type: ignore[override]
        rules, known = [], np.array([self.centre])
        for level, degree in enumerate(self.degrees):
            points, weights = map(np.ravel, self._quadrature(level))
            nearest = known[np.abs(points[:, None] - known).argmin(axis=1)]
            is_known = np.abs(points - nearest) < 1e-14 * max(1, self.centre)
            known = np.union1d(known, points := np.where(is_known, nearest, points))
            rules.append(Rule(points, self.polynomials(points, degree) * weights / weights.sum()))
        return rules

    def quantiles(self, probabilities: Array) -> Array:
        return np.asarray(self._distribution.inv(probabilities))

    @cached_property
    def _recurrence(self) -> Array:  # type: ignore[override]
        table = np.array(self._distribution.ttr(np.arange(self.degrees[-1] + 1)), dtype=float)
        table[:, 0] = self.centre, 1  # chaospy's a[0] is wrong for a beta with alpha + beta = 2
        return table

    def _quadrature(self, level: int) -> tuple[Array, Array]:
        """Points, and weights of any sum, that are exact up to twice the level's degree."""
        degree = self.degrees[level]
        [points], _ = chaospy.coefficients_to_quadrature(self._recurrence[:, : degree + 1])
        # Christoffel's formula keeps the digits of tiny weights, which eigenvectors do not.
        return points, 1 / np.sum(self.polynomials(points, degree) ** 2, axis=0)


class Legendre(Continuous):
    """Uniform on [-1, 1], with Patterson's nested rules of 1, 3, 7, 15, 31 and 63 points."""

    def __init__(self) -> None:
        super().__init__(chaospy.Uniform(-1, 1))

    def _quadrature(self, level: int) -> tuple[Array, Array]:
        return chaospy.quadrature.patterson(level, (-1, 1))


class Hermite(Continuous):
    """Standard normal, with Genz and Keister's nested rules of 1, 3, 9 and 19 points.

    They are Patterson's construction for this measure. chaospy's ``patterson`` instead weights the
    uniform rules by the density, and then even the variance is 8 % off with 15 points.
    """

    degrees = (0, 2, 7, 14)

    def __init__(self) -> None:
        super().__init__(chaospy.Normal(0, 1))

    def _quadrature(self, level: int) -> tuple[Array, Array]:
        return chaospy.quadrature.genz_keister_24(level)


class Jacobi(Continuous):
    """Beta on [0, 1]."""

    def __init__(self, alpha: float, beta: float) -> None:
        super().__init__(chaospy.Beta(alpha, beta), mean=alpha / (alpha + beta))


class Laguerre(Continuous):
    """Gamma, of scale 1."""

    degrees = (0, 2, 5, 11, 23)

    def __init__(self, shape: float) -> None:
        super().__init__(chaospy.Gamma(shape), mean=shape)


class Atoms(Germ):
    """Some rising points, with their probabilities.

    A problem may have no meaning between them. So each rule interpolates at some of them, the first
    of a Leja sequence that is weighted by the probabilities.
    """

    def __init__(self, points: Array, probabilities: Array) -> None:
        self._points, self._sums = points, np.cumsum(probabilities)
        highest = len(points) - 1
        self.degrees = tuple(sorted({min(degree, highest) for degree in (0, 2, 4, 8, 16)}))
        self.is_complete = self.degrees[-1] == highest
        roots = np.sqrt(probabilities)
        self._recurrence = _lanczos(points, roots, self.degrees[-1])
        chosen = [points[np.abs(points - probabilities @ points).argmin()]]
        for _ in range(self.degrees[-1]):
            roots = roots * np.abs(points - chosen[-1])
            chosen.append(points[roots.argmax()])
        self.centre, self.rules = float(chosen[0]), []
        for degree in self.degrees:
            nodes = np.array(chosen[: degree + 1])
            self.rules.append(Rule(nodes, np.linalg.inv(self.polynomials(nodes, degree).T)))

    def quantiles(self, probabilities: Array) -> Array:
        points: Array = self._points[np.searchsorted(self._sums[:-1], probabilities)]
        return points


def _lanczos(points: Array, roots: Array, degree: int) -> Array:
    """The recurrence of a discrete measure, from the roots of its weights."""
    basis, centres, squares = [roots], [], [1.0]
    for _ in range(degree):
        new = points * basis[-1]
        centres.append(new @ basis[-1])
        for _ in range(2):  # the second pass takes out the first one's round-off
            new = new - (basis @ new) @ basis
        squares.append(new @ new)
        basis.append(new / np.sqrt(squares[-1]))
    return np.array([[*centres, 0], squares])


LEGENDRE, HERMITE = Legendre(), Hermite()
