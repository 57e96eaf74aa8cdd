"""Square roots S of covariances, C = S S^T, as products of factors that act on rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.linalg

from .._arrays import Array
from ..solvers.gram import Gram
from ._parameters import Parameters

_STANDARD_ERROR, _DEFLATED, _MOST_KEPT = 0.02, 200, 10**8


class Root(Protocol):
    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        """Its action on each row. Collective, unless all entries are on rank 0."""


@dataclass
class Product:
    """Of some factors, of which the last acts first."""

    factors: Sequence[Root]

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        for factor in self.factors[:: 1 if inverse != transpose else -1]:
            rows = factor(rows, inverse, transpose)
        return rows


@dataclass
class Diagonal:
    entries: Array

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        scaled: Array = rows / self.entries if inverse else rows * self.entries
        return scaled


@dataclass
class Sparse:
    """A symmetric matrix, or its inverse."""

    gram: Gram
    is_inverted: bool = False

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        if inverse != self.is_inverted:
            return self.gram.solve(np.ascontiguousarray(rows))
        return np.reshape([self.gram.multiply(row) for row in rows], rows.shape)


@dataclass
class Triangular:
    """A lower one, on rank 0's entries."""

    matrix: Array

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        if rows.size and inverse:
            rows = scipy.linalg.solve_triangular(self.matrix, rows.T, int(transpose), lower=True).T
        elif rows.size:
            rows = rows @ (self.matrix if transpose else self.matrix.T)
        return rows


@dataclass
class Stretch:
    """It scales along each of some orthonormal rows, and leaves the rest."""

    parameters: Parameters
    directions: Array
    scales: Array

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        parts = self.parameters.products(rows, self.directions)
        change = parts * (self.scales ** (-1 if inverse else 1) - 1) @ self.directions
        stretched: Array = rows + change
        return stretched


@dataclass
class Blocks:
    """A root for each control."""

    roots: Sequence[Root]
    blocks: Sequence[slice]

    def __call__(self, rows: Array, inverse: bool = False, transpose: bool = False) -> Array:
        pairs = zip(self.roots, self.blocks, strict=True)
        return np.hstack([root(rows[:, block], inverse, transpose) for root, block in pairs])


def variances(root: Root, parameters: Parameters, probes: int) -> Array:
    """The covariance's diagonal, which is exact if there are no more entries than probes.

    Otherwise the strongest directions count exactly, and the rest by samples, until each entry's
    standard error is 2 % or the probes are spent. Collective.
    """

    def squares(rows: Array) -> Array:
        sums: Array = (root(rows) ** 2).sum(axis=0)
        return sums

    if parameters.global_size <= probes:
        return sum(map(squares, parameters.units()), np.zeros(parameters.size))
    rank = max(min(_DEFLATED, probes // 10, _MOST_KEPT // parameters.global_size), 1)
    strong = parameters.orthonormal(root(root(parameters.noise(-1, 0, rank)), transpose=True))
    exact, sampled, count = squares(strong), np.zeros(parameters.size), 0
    while True:
        rows = parameters.noise(-2, count, min(parameters.rows_at_once, 100))
        sampled += squares(rows - parameters.products(rows, strong) @ strong)
        count += len(rows)
        rest = sampled / count
        error = np.sqrt(2 / count) * parameters.largest(rest / (exact + rest))
        if (count >= 20 and error <= _STANDARD_ERROR) or count + 3 * rank >= probes:
            total: Array = exact + rest
            return total
