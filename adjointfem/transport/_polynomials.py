"""Polynomials on reference simplices, and linear maps from an expression's values to them."""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._arrays import Array
from ..variables.expressions import Expr, components

_SIMPLICES = [basix.CellType.interval, basix.CellType.triangle, basix.CellType.tetrahedron]

TIME_NODES = (1 + np.polynomial.legendre.leggauss(3)[0]) / 2
"""Where in a step data that varies is sampled. In between, it is the quadratic through them."""


def powers_of(dim: int, degree: int) -> Array:
    """The monomials' exponents, in the order that the tracking kernel has."""
    factors = [
        sorted(combinations_with_replacement(range(dim), total), key=lambda axes: axes[::-1])
        for total in range(degree + 1)
    ]
    counts = [[axes.count(axis) for axis in range(dim)] for group in factors for axes in group]
    return np.array(counts, dtype=np.int32).reshape(len(counts), dim)


def monomials(points: Array, degree: int) -> Array:
    """Their values, with a row for each point."""
    values: Array = np.prod(points[:, None] ** powers_of(points.shape[1], degree), axis=2)
    return values


def quadrature(dim: int, degree: int) -> tuple[Array, Array]:
    """Points inside a simplex, with positive weights."""
    if dim == 0:
        return np.zeros((1, 0)), np.ones(1)
    points, weights = basix.make_quadrature(_SIMPLICES[dim - 1], degree)
    if weights.min() <= 0 or min(points.min(), 1 - points.sum(axis=1).max()) < 1e-9:
        rule = basix.QuadratureType.gauss_jacobi
        points, weights = basix.make_quadrature(_SIMPLICES[dim - 1], degree, rule)
    return points, weights


def modes(points: Array, degree: int) -> Array:
    """The values of orthonormal polynomials on a simplex, with a row for each point."""
    if not (dim := points.shape[1]):
        return np.ones((1, 1))
    kind = basix.PolynomialType.legendre
    values: Array = basix.tabulate_polynomials(kind, _SIMPLICES[dim - 1], degree, points).T
    return values


def in_time(times: Array, count: int) -> Array:
    """The weights of a step's ``count`` samples in the values at some parts of it."""
    nodes = TIME_NODES if count > 1 else np.zeros(1)
    weights: Array = np.vander(times, count) @ np.linalg.inv(np.vander(nodes, count))
    return weights


def on_sides(points: Array) -> Array:
    """Points of the reference facet, on each side i, where barycentric coordinate i is zero."""
    parts = np.column_stack([1 - points.sum(axis=1), points])
    return np.array([np.insert(parts, i, 0, axis=1)[:, 1:] for i in range(parts.shape[1] + 1)])


@dataclass(eq=False)
class Moments:
    """A linear map from a vector expression's values in some cells to numbers for each cell.

    ``weights`` are indexed by a cell's variant, the number, the point and the component.
    """

    mesh: Mesh
    cells: Array
    variants: Array
    points: Array
    weights: Array

    def __post_init__(self) -> None:
        self.size = len(self.cells) * self.weights.shape[1]
        self._rows = [self.variants == variant for variant in range(len(self.weights))]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.cells), self.weights.shape[2], self.weights.shape[3]

    def copies(self, expression: Expr) -> bool:
        return False

    def pulled_back(self, expression: Expr) -> Expr:
        return ufl.as_vector(components(expression))

    def apply(self, values: Array) -> Array:
        numbers = np.empty((len(self.cells), self.weights.shape[1]))
        for rows, weights in zip(self._rows, self.weights, strict=True):
            used = weights.any(axis=0)  # elsewhere the expression may be undefined
            numbers[rows] = values.reshape(self.shape)[rows][:, used] @ weights[:, used].T
        return numbers.ravel()

    def transpose(self, entries: Array) -> Array:
        numbers = entries.reshape(len(self.cells), self.weights.shape[1])
        values = np.empty(self.shape)
        for rows, weights in zip(self._rows, self.weights, strict=True):
            values[rows] = np.tensordot(numbers[rows], weights, axes=1)
        return values
