"""A recurrence over layers of cells: ``y_i = smooth min or max of x_i and m_i(y)``.

For a minimum, m is Langelaar's smooth maximum ``(sum_j y_j^p)^(1/q)`` over the cells that i rests
on, which is exact where they are all 1/2. For a maximum it is their mean. Each layer needs the
last, so every rank sweeps all cells: that costs less than a message for each layer.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem
from scipy import sparse

from .._arrays import Array
from ..laws.operation import Operation
from ..terms.term import Term
from ._neighbours import Midpoints

_POWER, _STEEPNESS, _LEAST = 40, 25.0, 1e-3
_STEP = 1e-30


class Layers:
    """Methods are collective.

    Args:
        cells: The mesh's.
        numbers: For each own cell, a row of others.
        rests: Marks those that it rests on.
        is_first: Marks the own cells that keep their source's value.
        is_minimum: Whether a cell is the lesser of its source and m, or the greater.
    """

    def __init__(
        self, cells: Midpoints, numbers: Array, rests: Array, is_first: Array, *, is_minimum: bool
    ) -> None:
        self._comm, self._own, self._sign = cells.comm, cells.numbers, -1 if is_minimum else 1
        counts = self._whole(rests.sum(axis=1))
        weights = np.ones(len(counts)) if is_minimum else 1 / np.maximum(counts, 1)
        entries = weights.repeat(counts), self._whole(numbers[rests]), np.append(0, counts.cumsum())
        below = sparse.csr_array(entries, (len(counts),) * 2)
        self._power = _POWER if is_minimum else 1
        self._roots = 1 / (self._power - is_minimum * np.log2(np.maximum(counts, 1)))
        self._layers = []
        is_done, above = self._whole(is_first), below.T.tocsr()
        waiting = counts - np.bincount(
            above[np.flatnonzero(is_done)].indices, minlength=len(counts)
        )
        while len(rows := np.flatnonzero(~is_done & (waiting == 0))):
            # Only the columns that a layer reads are kept, so its work is in proportion to it.
            read = np.unique(below[rows].indices)
            self._layers.append((rows, read, below[rows][:, read]))
            is_done[rows] = True
            np.subtract.at(waiting, above[rows].indices, 1)

    def term(self, source: fem.Function) -> Term:
        """That of a source. The sweeps are analytic, so a complex step differentiates them."""

        def change(sweep: Callable[..., Array]) -> Callable[..., Array]:
            return lambda x, dx, *others: sweep(x + 1j * _STEP * dx, *others).imag / _STEP

        operation = Operation(
            self._value, change(self._value), self._adjoint, change(self._adjoint)
        )
        return operation._term(source.function_space, [source])

    def _value(self, x: Array) -> Array:
        own: Array = self._forward(self._whole(x))[self._own]
        return own

    def _adjoint(self, x: Array, weights: Array) -> Array:
        y = self._forward(x := self._whole(x))
        seeds = self._whole(weights).astype(y.dtype)
        for rows, read, matrix in reversed(self._layers):
            sums, m = self._gathered(rows, y[read], matrix)
            step = np.tanh(z := self._sign * _STEEPNESS * (m - x[rows]))
            by_m = seeds[rows] * (1 + step + z * (1 - step**2)) / 2
            by_sums = by_m * self._roots[rows] * (m / sums if self._power > 1 else 1)
            seeds[read] += self._power * y[read] ** (self._power - 1) * (matrix.T @ by_sums)
            seeds[rows] -= by_m
        own: Array = seeds[self._own]
        return own

    def _forward(self, x: Array) -> Array:
        y = x.copy()
        for rows, read, matrix in self._layers:
            gaps = self._gathered(rows, y[read], matrix)[1] - x[rows]
            y[rows] += gaps * (1 + np.tanh(self._sign * _STEEPNESS * gaps)) / 2
        return y

    def _gathered(self, rows: Array, values: Array, matrix: Any) -> tuple[Array, Array]:
        """The sums, and m."""
        if self._power == 1:
            return (means := matrix @ values), means
        return (sums := matrix @ values**self._power + _LEAST**_POWER), sums ** self._roots[rows]

    def _whole(self, own: Array) -> Array:
        return np.concatenate(self._comm.allgather(own))
