"""The controls as blocks of distributed vectors, with a row for each vector."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from dolfinx import fem, la
from scipy.special import ndtri

from .._arrays import SCALAR, Array
from ..sensitivity.controls import Controls
from ..sensitivity.flat import Flat
from ..sensitivity.reduced import ReducedFunctional
from ..variables.expressions import Terminal, values_of
from ..variables.gradient import twin_of
from ..variables.series import TimeSeries
from ..variables.spaces import cell_dofs, cell_labels, owned_cells, owned_size

_BLOCK = 2**22
"""Entries, in the rows that are worked on together."""


class Parameters(Flat):
    """Every method is collective."""

    def __init__(self, controls: Terminal | Sequence[Terminal]) -> None:
        if np.iscomplexobj(SCALAR()):
            raise ValueError("Inference needs the real build of DOLFINx.")
        super().__init__(Controls(controls))
        self.offset = self.comm.scan(self.size) - self.size
        self.rows_at_once = int(np.clip(_BLOCK // self.global_size, 4, 256))

    def shaped(self, vector: Array, name: str) -> Any:
        """New functions and series, and arrays for constants, in the controls' structure."""
        pairs = zip(self.controls.terminals, self.unpack(vector), strict=True)
        return self.controls.shaped(
            [
                twin_of(c, a, name) if isinstance(c, fem.Function | TimeSeries) else a
                for c, a in pairs
            ]
        )

    def assign(self, vector: Array) -> None:
        self.controls.assign(self.unpack(vector))

    @contextmanager
    def at(self, vector: Array) -> Iterator[None]:
        """Give the controls some values for a while."""
        before = [values_of(control).copy() for control in self.controls.terminals]
        self.assign(vector)
        try:
            yield
        finally:
            self.controls.assign(before)

    def require_controls_of(self, J: object, user: str) -> None:
        if not isinstance(J, ReducedFunctional):
            raise TypeError(f"{user} takes a ReducedFunctional, not a {type(J).__name__}.")
        if [*map(id, J._controls.terminals)] != [*map(id, self.controls.terminals)]:
            raise ValueError(f"{user} takes a ReducedFunctional of the same controls, in order.")

    def slopes(self, J: ReducedFunctional) -> Array:
        """A row for each of its functionals."""
        found = J.derivative()
        return np.array([self.join(J._controls.arrays(d)) for d in (found if J._many else [found])])

    def curvatures(self, J: ReducedFunctional, rows: Array, gauss_newton: bool) -> Array:
        """Its Hessian on each row."""
        product, controls = J.gauss_newton if gauss_newton else J.hessian, J._controls
        found = [controls.arrays(product(controls.shaped(self.unpack(row)))) for row in rows]
        return np.reshape([*map(self.join, found)], rows.shape)

    def products(self, a: Array, b: Array) -> Array:
        return self.total(a @ b.T)

    def orthonormal(self, rows: Array, others: Array | None = None, scale: float = 0) -> Array:
        """A basis of what the rows add to some orthonormal ones, beyond round-off of a scale."""
        scale = max(scale, np.sqrt(self.total((rows**2).sum(axis=1)).max(initial=0)))
        for floor in (1e-10 * scale, 0.5):
            if others is not None:
                rows = rows - self.products(rows, others) @ others
            squares, vectors = np.linalg.eigh(self.products(rows, rows))
            is_kept = squares > max(floor**2, 1e-13 * squares.max(initial=0))
            rows = (vectors[:, is_kept] / np.sqrt(squares[is_kept])).T @ rows
        return rows

    def units(self) -> Iterator[Array]:
        """The identity's rows, block by block."""
        for first in range(0, self.global_size, self.rows_at_once):
            count = min(self.rows_at_once, self.global_size - first)
            yield np.eye(count, self.size, first - self.offset)

    def whole(self, rows: Array) -> Array:
        """With all ranks' columns."""
        return np.concatenate(self.comm.allgather(rows), axis=-1)

    def own(self, rows: Array) -> Array:
        """The inverse of ``whole``."""
        return rows[..., self.offset : self.offset + self.size]

    def noise(self, seed: int, first: int, count: int) -> Array:
        """Rows of standard normal numbers, which do not rest on how ranks share the mesh."""
        streams = _mixed(
            _mixed(np.array([seed])) + np.arange(first, first + count, dtype=np.uint64)
        )
        bits = _mixed(streams[:, None] ^ self._keys) >> np.uint64(12)
        numbers: Array = ndtri((bits + 0.5) / 2.0**52)
        return numbers

    @cached_property
    def _keys(self) -> Array:
        parts = []
        for i, (control, block) in enumerate(
            zip(self.controls.terminals, self.blocks, strict=True)
        ):
            keys = np.arange(block.stop - block.start, dtype=np.uint64)
            if isinstance(control, fem.Function) and self.comm.allreduce(len(keys)):
                labels = _labels(control.function_space)
                knots = np.arange(len(keys) // max(len(labels), 1))
                keys = (_mixed(knots)[:, None] + labels).ravel()
            parts.append(_mixed(_mixed(keys) + np.uint64(i)))
        return np.concatenate(parts)


def _labels(V: fem.FunctionSpace) -> Array:
    """A number for each owned entry, from its places in the input's cells. Collective."""
    cells = owned_cells(V.mesh)
    entries, sums = cell_dofs(V, cells), fem.create_vector(V)
    places = _mixed(cell_labels(V.mesh)[cells])[:, None] + np.arange(
        entries.shape[1], dtype=np.uint64
    )
    np.add.at(
        sums.array, entries, _mixed(places) >> np.uint64(20)
    )  # few enough bits to add exactly
    sums.scatter_reverse(la.InsertMode.add)
    labels: Array = sums.array[: owned_size(V)].astype(np.uint64)
    return labels


def _mixed(numbers: Array) -> Array:
    """SplitMix64's scrambling of whole numbers."""
    z = numbers.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        z = (z ^ (z >> np.uint64(shift))) * np.uint64(factor)
    mixed: Array = z ^ (z >> np.uint64(31))
    return mixed
