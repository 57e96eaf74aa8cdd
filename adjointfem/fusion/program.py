"""Record formulas in long vectors once, and then run them on any numbers. Nothing communicates.

NumPy would go through the memory once for each operation, and Python take longer than either.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._arrays import SCALAR, Array
from .._native import address, aligned_zeros
from .instructions import (
    AHEAD,
    MOST_SOURCES,
    Code,
    Instruction,
    Row,
    Value,
    passes_of,
    place_values,
)
from .running import Passes, binder
from .sliced import SLICE, Sliced

PARTIAL_SUMS = SLICE
"""The size of a row that takes a sum of products."""


class Vector(NamedTuple):
    """A linear combination, which costs nothing until a program needs its entries."""

    size: int
    terms: dict[Value, float]

    @classmethod
    def zero(cls, size: int) -> "Vector":
        return cls(size, {})


def combined(weights: Iterable[float], vectors: Sequence[Vector]) -> Vector:
    """``weights @ vectors``."""
    terms: dict[Value, float] = {}
    for weight, vector in zip(weights, vectors, strict=True):
        for value, factor in vector.terms.items() if weight else ():
            terms[value] = terms.get(value, 0) + weight * factor
    return Vector(vectors[0].size, {value: w for value, w in terms.items() if w})


def summed(*vectors: Vector) -> Vector:
    return combined([1] * len(vectors), vectors)


class _Call(NamedTuple):
    place: Array | int
    """An array, or the number of an argument."""
    action: Callable[[Array], None]

    def __call__(self, arguments: Sequence[Array]) -> None:
        self.action(arguments[self.place] if isinstance(self.place, int) else self.place)


class Program:
    """Each entry of its arrays is written at most once in a run, and read no more after a change.

    ``entries`` ascend. None stands for all.
    """

    def __init__(self) -> None:
        self._arrays: list[Array | None] = []
        self._shapes: dict[int, tuple[int, ...]] = {}
        self._phases: list[list[Instruction]] = [[]]
        self._written: set[Row] = set()
        self._sums: dict[Hashable, Vector] = {}
        self._tables: dict[int, tuple[Array, Array]] = {}
        self._breaks: dict[int, object] = {}
        self.own(1)  # which unused operands point to

    def argument(self, *shape: int) -> list[Row]:
        """The rows of the next array that a run is given."""
        self._shapes[len(self._arrays)] = shape
        return self._rows(None, shape)

    def constant(self, array: Array) -> list[Row]:
        """The rows of an array that all runs share."""
        return self._rows(np.ascontiguousarray(array, SCALAR), array.shape)

    def own(self, *shape: int) -> tuple[Array, list[Row]]:
        """A new array of zeros, and its rows."""
        array = aligned_zeros(*shape)
        return array, self._rows(array, shape)

    def read(self, row: Row, entries: Array | None = None) -> Vector:
        self._await(row)
        if entries is None or len(entries) == row.size:
            return Vector(row.size, {Value(row.size, row): 1})
        return self._new(Code.GATHER, len(entries), [row], tables=self._indices(entries))

    def write(self, row: Row, vector: Vector, entries: Array | None = None) -> Vector:
        """Returns the vector as it was written."""
        [(value, _)] = (vector := self.evaluated(vector)).terms.items()
        if entries is not None and len(entries) < row.size:
            self._add(Instruction(Code.SCATTER, row, [value], tables=self._indices(entries)))
        elif value.home:
            self._add(Instruction(Code.MIX, Value(row.size, row), [value], [1]))
        else:
            value.home = row
        self._written.add(row)
        return vector

    def evaluated(self, vector: Vector) -> Vector:
        """The same, summed once for all its uses."""
        key = vector.size, *(terms := list(vector.terms.items()))
        if known := self._sums.get(key):
            return known
        while [weight for _, weight in terms] != [1]:
            some, terms = terms[:MOST_SOURCES], terms[MOST_SOURCES:]
            total = self._new(Code.MIX, vector.size, [x for x, _ in some], [w for _, w in some])
            terms[:0] = total.terms.items()
        return self._sums.setdefault(key, Vector(vector.size, dict(terms)))

    def times(self, first: Vector, second: Vector) -> Vector:
        """Entry by entry."""
        if not (first.terms and second.terms):
            return Vector.zero(first.size)
        return self._new(Code.TIMES, first.size, *self._factors(first, second))

    def add_dot(self, row: Row, first: Vector, second: Vector) -> None:
        """Add a sum of products to a row of ``PARTIAL_SUMS``."""
        self._add(Instruction(Code.ADD_DOT, row, *self._factors(first, second)))

    def product(self, matrix: Sliced, row: Row) -> Vector:
        assert matrix.shape[1] == row.size
        self._await(row)
        tables = matrix.starts, matrix.columns, matrix.values
        return self._new(Code.PRODUCT, matrix.shape[0], [row], tables=tables)

    def pause(self, reason: object) -> None:
        """Once all so far is done, let the run yield something."""
        self._breaks[len(self._phases)] = reason
        self._begin_phase()

    def show(self, row: Row, action: Callable[[Array], None]) -> None:
        """Once all so far is done, call an action on a row that is an array of its own."""
        array = self._arrays[row.array]
        self.pause(_Call([*self._shapes].index(row.array) if array is None else array, action))

    def run(self, *arguments: Array) -> Iterator[Any]:
        """The arguments are contiguous. It yields at each pause."""
        for passes, after in self._bound(arguments):
            passes()
            if isinstance(after, _Call):
                after(arguments)
            elif after is not None:
                yield after

    def __call__(self, *arguments: Array) -> None:
        """Run one that has no pause."""
        for passes, after in self._bound(arguments):
            passes()
            if after is not None:
                after(arguments)

    def _bound(self, arguments: tuple[Array, ...]) -> list[tuple[Passes, Any]]:
        parts, count = self._parts, self._bind(arguments)
        assert count == len(arguments) == len(self._shapes)
        return parts

    @cached_property
    def _parts(self) -> list[tuple[Passes, Any]]:
        phases = passes_of(self._phases)
        registers = place_values(
            (one for phase in phases for one in phase), lambda size: self.own(size)[1][0]
        )
        addresses = np.array([0 if x is None else address(x) for x in self._arrays], np.uintp)
        self._bind = binder({i: prod(shape) for i, shape in self._shapes.items()}, addresses)
        parts, first = [], 0
        for stop, after in {**self._breaks, len(phases): None}.items():
            passes = [one for phase in phases[first:stop] for one in phase]
            parts.append((Passes(passes, registers, addresses), after))
            first = stop
        return parts

    def _rows(self, array: Array | None, shape: Sequence[int]) -> list[Row]:
        self._arrays.append(array)
        return [
            Row(len(self._arrays) - 1, i * shape[-1], shape[-1]) for i in range(prod(shape[:-1]))
        ]

    def _factors(self, *vectors: Vector) -> tuple[list[Value], list[float]]:
        single = (v if len(v.terms) == 1 else self.evaluated(v) for v in vectors)
        values, weights = zip(*(term for v in single for term in v.terms.items()), strict=True)
        return list(values), [prod(weights)]

    def _new(
        self,
        code: Code,
        size: int,
        sources: Sequence[Value | Row],
        weights: Sequence[float] = (),
        tables: Sequence[Array | None] = (None, None, None),
    ) -> Vector:
        self._add(Instruction(code, value := Value(size), sources, weights, tables))
        return Vector(size, {value: 1})

    def _add(self, instruction: Instruction) -> None:
        self._phases[-1].append(instruction)

    def _await(self, row: Row) -> None:
        if row in self._written:
            self._begin_phase()

    def _begin_phase(self) -> None:
        self._phases.append([])
        self._written.clear()
        self._sums.clear()  # to keep one for a later phase costs more than to sum it again

    def _indices(self, entries: Array) -> tuple[None, Array, None]:
        if id(entries) not in self._tables:
            self._tables[id(entries)] = entries, np.pad(entries.astype(np.int32), (0, AHEAD))
        return None, self._tables[id(entries)][1], None
