"""Smolyak's pseudo-spectral projection, from values at nodes to an orthonormal expansion.

It is a signed sum of tensor grids, each of which projects only on the polynomials that are
orthonormal under its own rule. So every polynomial of the basis is reproduced exactly, which one
sparse quadrature for all coefficients would not do.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from math import prod

import numpy as np

from .._arrays import Array
from ._germs import Germ, Rule

type Index = tuple[tuple[int, int], ...]
"""Pairs of an axis and its level or degree, where that is not zero."""
type Place = tuple[tuple[int, float], ...]
"""Pairs of an axis and a node's point along it, where that is not the centre."""


@dataclass(frozen=True)
class _Tensor:
    """One tensor grid. Its nodes' and terms' numbers have an axis for each matrix."""

    weight: int
    matrices: list[Array]
    nodes: Array
    terms: Array


class SparseGrid:
    """That of a set of ``levels`` which holds all lower ones too.

    ``nodes`` has a row of the germs' values for each node, and ``places`` names them. ``terms`` has
    each polynomial's degrees, and the constant comes first.
    """

    def __init__(self, germs: Sequence[Germ], levels: Iterable[Index]) -> None:
        self.germs = germs
        nodes: dict[Place, int] = {}
        terms: dict[Index, int] = {(): 0}
        weights: Counter[Index] = Counter()
        for index in levels:
            weights.update(dict(differences(index)))
        self._tensors = []
        for index, weight in weights.items():
            if weight:
                rules = {axis: germs[axis].rules[level] for axis, level in index}
                degrees = {axis: range(rule.degree + 1) for axis, rule in rules.items()}
                numbers = (
                    _numbered(
                        places_of(germs, index), nodes, [len(r.points) for r in rules.values()]
                    ),
                    _numbered(
                        _members(degrees, dict.fromkeys(degrees, 0)),
                        terms,
                        [*map(len, degrees.values())],
                    ),
                )
                matrices = [rule.projection for rule in rules.values()]
                self._tensors.append(_Tensor(weight, matrices, *numbers))
        self.terms, self.places = list(terms), list(nodes)
        self.nodes = rows_of(germs, self.places)

    def project(self, values: Array) -> Array:
        """The coefficients, from a value at each node."""
        # Without the offset, its round-off would stand in the variance.
        variation, coefficients = values - values[0], np.zeros(len(self.terms), values.dtype)
        for t in self._tensors:
            coefficients[t.terms] += t.weight * along_axes(t.matrices, variation[t.nodes])
        coefficients[0] += values[0]
        return coefficients

    def project_transposed(self, seeds: Array) -> Array:
        """The transpose of ``project``: the nodes' weights, from the coefficients'."""
        weights = np.zeros(len(self.nodes), seeds.dtype)
        for t in self._tensors:
            weights[t.nodes] += t.weight * along_axes([m.T for m in t.matrices], seeds[t.terms])
        return weights


def of_order(germs: Sequence[Germ], order: int, max_nodes: int) -> SparseGrid:
    """The least grid whose basis holds all polynomials of a total degree."""

    def refusal(count: str) -> ValueError:
        return ValueError(
            f"Order {order} in {len(germs)} inputs would take {count} solves for each design, and "
            f"max_solves is {max_nodes:,}. Lower the order, give a tolerance in its place, or "
            "raise max_solves."
        )

    # No fewer nodes than terms will do, and these can be counted without being listed.
    if _count(germs, order, lambda rules: rules[-1].degree + 1) > max_nodes:
        raise refusal(f"up to {_count(germs, order, _points_in):,}")
    spent: dict[Index, int] = {(): 0}
    for axis, germ in enumerate(germs):
        spent |= {
            (*index, (axis, level)): total + cost
            for level, cost in enumerate(_costs(germ))
            for index, total in spent.items()
            if level and total + cost <= order
        }
    if len((grid := SparseGrid(germs, spent)).nodes) > max_nodes:
        raise refusal(f"{len(grid.nodes):,}")
    return grid


def differences(index: Index) -> Iterator[tuple[Index, int]]:
    """The tensor grids, with their signs, in the product of differences between levels."""
    for drops in product((0, 1), repeat=len(index)):
        lowered = [(axis, level - d) for (axis, level), d in zip(index, drops, strict=True)]
        yield tuple(pair for pair in lowered if pair[1]), (-1) ** sum(drops)


def places_of(germs: Sequence[Germ], index: Index) -> list[Place]:
    """The nodes of a tensor grid."""
    points = {axis: germs[axis].rules[level].points.tolist() for axis, level in index}
    return _members(points, {axis: germs[axis].centre for axis in points})


def rows_of(germs: Sequence[Germ], places: Sequence[Place]) -> Array:
    """The germs' values at some nodes."""
    rows = np.tile([germ.centre for germ in germs], (len(places), 1))
    for row, place in zip(rows, places, strict=True):
        for axis, point in place:
            row[axis] = point
    return rows


class Basis:
    """A grid's polynomials at some points, which have an array for each germ."""

    def __init__(self, grid: SparseGrid, points: Sequence[Array]) -> None:
        self._terms, self._ones = grid.terms, np.ones(np.shape(points[0]))
        highest = dict(sorted({pair for term in grid.terms for pair in term}))
        self._tables = {
            axis: grid.germs[axis].polynomials(points[axis], degree)
            for axis, degree in highest.items()
        }

    def expand(self, coefficients: Array) -> Array:
        """An expansion's values."""
        return sum((c * row for c, row in zip(coefficients, self, strict=True)), 0 * self._ones)

    def means(self, values: Array) -> Array:
        """The mean of each polynomial's product with some values."""
        return np.array([np.mean(row * values) for row in self])

    def __iter__(self) -> Iterator[Array]:
        """One at a time, as all of them could fill the memory."""
        for term in self._terms:
            yield prod((self._tables[axis][degree] for axis, degree in term), start=self._ones)


def _costs(germ: Germ) -> list[int]:
    """The least degree that needs each level."""
    return [0, *(degree + 1 for degree in germ.degrees[:-1])]


def _count(germs: Sequence[Germ], order: int, size: Callable[[Sequence[Rule]], int]) -> int:
    """The size of the union of all tensor grids, from that of a germ's first rules."""
    by_cost = [1] + [0] * order
    for germ in germs:
        sizes = [size(germ.rules[: level + 1]) for level in range(len(germ.rules))]
        gains = list(zip(_costs(germ), np.diff(sizes, prepend=0).tolist(), strict=True))
        by_cost = [
            sum(gain * by_cost[total - cost] for cost, gain in gains if cost <= total)
            for total in range(order + 1)
        ]
    return sum(by_cost)


def _points_in(rules: Sequence[Rule]) -> int:
    return len({point for rule in rules for point in rule.points.tolist()})


def _members[T](
    axes: Mapping[int, Sequence[T]], origin: Mapping[int, T]
) -> list[tuple[tuple[int, T], ...]]:
    """Those of a tensor product, each as the pairs in which it differs from the origin."""
    return [
        tuple((axis, x) for axis, x in zip(axes, member, strict=True) if x != origin[axis])
        for member in product(*axes.values())
    ]


def _numbered[T](members: Sequence[T], numbers: dict[T, int], shape: Sequence[int]) -> Array:
    """New members are added to ``numbers``."""
    return np.reshape([numbers.setdefault(member, len(numbers)) for member in members], shape)


def along_axes(matrices: Sequence[Array], tensor: Array) -> Array:
    for matrix in matrices:
        tensor = np.tensordot(tensor, matrix, axes=(0, 1))  # the axes go round once
    return tensor
