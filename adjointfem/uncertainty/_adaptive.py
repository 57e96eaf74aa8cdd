"""Grow a sparse grid where the functional needs it, after Gerstner and Griebel.

Each set of levels adds a surplus to the expansion. Those next in line are ranked by the surplus
that their parents suggest, for each solve. The expansion's error is not inferred from the
surpluses, which miss a term such as x y, but measured at points that are on no grid.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from math import prod, sqrt

import numpy as np

from .._arrays import Array
from ._germs import Germ
from ._grid import Index, Place, SparseGrid, along_axes, differences, places_of, rows_of
from ._statistics import scrambled

CHECKS = 32
"""The solves that measure the error."""
_BATCH, _ROUND_OFF = 16, 1e-13


class Refinement:
    """``solve`` gives the functional at some rows of the germs' values, alike on all ranks."""

    def __init__(self, germs: Sequence[Germ], solve: Callable[[Array], Array]) -> None:
        self._germs, self._solve = germs, solve
        self._values: dict[Place, complex] = {}
        self._tensors: dict[Index, Array] = {}
        """The coefficients of each tensor grid by itself."""
        self._sizes: dict[Index, float] = {}
        """The surpluses' norms."""
        self._next: dict[Index, float] = {}
        """Those that may come next, with their suggested size over the root of their solves."""
        self._trust: dict[tuple[int, ...], float] = defaultdict(lambda: 1.0)
        """How much of the suggested size the last few of the same levels had."""
        checks = scrambled(germs, CHECKS, seed=1)
        self._tables = [g.polynomials(x, g.degrees[-1]) for g, x in zip(germs, checks, strict=True)]
        self._errors = solve(np.transpose(checks)).real
        self._deviation = max(np.std(self._errors, ddof=1), _ROUND_OFF * np.abs(self._errors).max())

    @property
    def error(self) -> float:
        """The root of its mean square, as a part of the deviation."""
        return float(np.sqrt(np.mean(self._errors**2)) / (self._deviation or 1))

    def grow(self, tolerance: float, max_solves: int) -> tuple[SparseGrid, Array]:
        """A grid that meets the tolerance if one fits, and the values at its nodes."""
        first: list[Index] = [(), *(((axis, 1),) for axis in range(len(self._germs)))]
        if (least := len(self._unsolved(first))) > max_solves:
            raise ValueError(
                f"The least grid in {len(self._germs)} inputs takes {least:,} solves, and "
                f"max_solves is {max_solves:,}. Raise it."
            )
        self._add(first)
        while self.error > tolerance and (batch := self._best(max_solves - len(self._values))):
            self._add(batch)
        grid = SparseGrid(self._germs, self._sizes)
        return grid, np.array([self._values[place] for place in grid.places])

    def _best(self, room: int) -> list[Index]:
        """Enough for some groups of ranks, and for a few solves to each ranking."""
        ranked = sorted(self._next, key=lambda k: -self._next[k] * self._trust[_kind(k)])
        batch: list[Index] = []
        count, wanted = 0, min(_BATCH, len(self._values) // 4 + 1)
        for index in ranked:
            if (count := count + len(self._unsolved([index]))) > room:
                break
            batch.append(index)
            if count >= wanted:
                break
        return batch

    def _add(self, batch: Sequence[Index]) -> None:
        if places := self._unsolved(batch):
            self._values |= zip(places, self._solve(rows_of(self._germs, places)), strict=True)
        for index in batch:
            surplus = self._surplus(index)
            tables = [self._tables[a][:n] for (a, _), n in zip(index, surplus.shape, strict=True)]
            operands = [item for i, table in enumerate(tables, 1) for item in (table, [i, 0])]
            axes = [*range(1, len(index) + 1)]
            self._errors -= np.einsum(surplus, axes, *operands, np.ones(CHECKS), [0], [0])
            self._sizes[index] = max(
                float(np.linalg.norm(surplus)) / (self._deviation or 1), _ROUND_OFF
            )
            if self._next.pop(index, None):
                ratio = min(self._sizes[index] / self._suggested(index), 1 / _ROUND_OFF)
                self._trust[_kind(index)] = (self._trust[_kind(index)] + ratio) / 2
        for child in dict.fromkeys(c for index in batch for c in self._children(index)):
            if child not in self._sizes and all(p in self._sizes for p in _parents(child)):
                counts = (self._new_points(axis, level) for axis, level in child)
                self._next[child] = self._suggested(child) / sqrt(prod(counts))

    def _surplus(self, index: Index) -> Array:
        rules = [self._germs[axis].rules[level] for axis, level in index]
        values = np.real([self._values[place] for place in places_of(self._germs, index)])
        values = values.reshape([len(rule.points) for rule in rules])
        self._tensors[index] = along_axes([rule.projection for rule in rules], values)
        surplus = np.zeros_like(self._tensors[index])
        for lower, sign in differences(index):
            sizes = dict(zip(dict(lower), self._tensors[lower].shape, strict=True))
            corner = tuple(slice(sizes[axis]) if axis in sizes else 0 for axis, _ in index)
            surplus[corner] += sign * self._tensors[lower]
        return surplus

    def _suggested(self, index: Index) -> float:
        """The geometric mean of its parents' sizes."""
        return float(prod(self._sizes[parent] ** (1 / len(index)) for parent in _parents(index)))

    def _children(self, index: Index) -> Iterator[Index]:
        levels = dict(index)
        for axis, germ in enumerate(self._germs):
            if (level := levels.get(axis, 0) + 1) < len(germ.degrees):
                yield tuple(sorted((levels | {axis: level}).items()))

    def _new_points(self, axis: int, level: int) -> int:
        lower, own = (set(self._germs[axis].rules[k].points.tolist()) for k in (level - 1, level))
        return len(own - lower)

    def _unsolved(self, batch: Sequence[Index]) -> list[Place]:
        places = dict.fromkeys(place for index in batch for place in places_of(self._germs, index))
        return [place for place in places if place not in self._values]


def _parents(index: Index) -> Iterator[Index]:
    for lowered, _ in index:
        pairs = ((axis, level - (axis == lowered)) for axis, level in index)
        yield tuple(pair for pair in pairs if pair[1])


def _kind(index: Index) -> tuple[int, ...]:
    return tuple(sorted(level for _, level in index))
