"""Sum a bilinear term over many stages at the cost of a few assemblies.

On one cell, a term that is linear in the multiplier and in the jets is ``sum_ab T_ab l_a x_b``,
where T does not change in time. Its sum over the stages needs only ``S_ab = sum l_a x_b``, which
is dense linear algebra, and then one assembly for each a, with ``l = e_a`` and ``x = S[a]``.

On a small cell a field's l_a are nearly equal, and a gradient of l would cancel the leading digits
of S. So l is expanded in the field's first entry and the differences from it, which keeps them.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from .._arrays import SCALAR, Array
from .._native import Native, aligned_zeros, kernel
from .._parallel import comm_of, root_first
from .._profile import timed
from ..variables.spaces import number_fields
from .binding import BoundForm
from .vectorised import PackedKernel

_STAGES_IN_A_BATCH, _TILE = 16, 8
_SOURCE = Path(__file__).with_suffix(".c")

type _Integral = tuple[fem.IntegralType, int]


class _Slots(NamedTuple):
    """Where some functions stand in an integral's packed coefficients."""

    columns: Array
    entries: Array
    """For each cell or facet and each column, the index into the functions' joined arrays."""


def _starts(functions: Sequence[fem.Function]) -> Array:
    """Those of the functions in their joined arrays, and the end. Each begins a tile."""
    return _TILE * np.cumsum([0, *(function.x.array.size // _TILE + 1 for function in functions)])


def _by_entity(packed: dict[_Integral, Array]) -> dict[_Integral, Array]:
    """Views with a row for each cell or facet; DOLFINx spreads an interior facet over two."""
    return {
        key: rows.reshape(-1, 2 * rows.shape[1])
        if key[0] == fem.IntegralType.interior_facet
        else rows
        for key, rows in packed.items()
        if rows.size
    }


def _fields_of(functions: Sequence[fem.Function]) -> Array:
    """A number for the field of each entry of the functions' joined arrays."""
    fields, first = np.zeros((starts := _starts(functions))[-1], int), 0
    for function, start in zip(functions, starts, strict=False):
        of_component, of_dof = number_fields(function.function_space, first)
        fields[start : start + len(of_dof)] = of_dof
        first = max(of_component) + 1
    return fields


def _first_alike(labels: Array) -> Array:
    _, firsts, which = np.unique(labels, return_index=True, return_inverse=True)
    positions: Array = firsts[which].astype(np.int32)
    return positions


class BilinearTerm:
    """A compiled linear form whose coefficients include two groups of functions, linearly.

    Finding their places overwrites the functions. Their elements must need no transformations.
    Collective.
    """

    def __init__(
        self, form: BoundForm, left: Sequence[fem.Function], right: Sequence[fem.Function]
    ) -> None:
        self.form = form
        self.groups = (left, right)
        for function in (*left, *right):
            function.x.array[:] = 0
        found = [self._locate(group) for group in self.groups]
        self.slots = {key: (found[0][key], found[1][key]) for key in found[0]}
        fields = _fields_of(left)
        self.bases = {
            key: _first_alike(fields[slots.entries[0]]) for key, slots in found[0].items()
        }
        """For each left column, the first that belongs to the same field."""
        self._packed = PackedKernel.of(form)
        root_first(comm_of(form.mesh), lambda: _kernel("put_stage"))

    def assemble(self, vector: Array, sums: dict[_Integral, Array]) -> None:
        """Add the form to a vector with ghosts, with each cell's sums in place of l_a x_b."""
        form = self.form
        constants, packed = fem.pack_constants(form), fem.pack_coefficients(form)
        views = _by_entity(packed)
        for row in range(max((len(left.columns) for left, _ in self.slots.values()), default=0)):
            for key, (left, right) in self.slots.items():
                own = np.arange(len(left.columns)) == row
                views[key][:, _run(left.columns)] = own | (self.bases[key] == row)
                if row < len(left.columns):
                    views[key][:, _run(right.columns)] = sums[key][:, row]
            if self._packed:
                self._packed.add_to(vector, packed)
            else:
                fem.assemble_vector(vector, form, constants, packed)

    def _locate(self, functions: Sequence[fem.Function]) -> dict[_Integral, _Slots]:
        blank = _by_entity(fem.pack_coefficients(self.form))
        for function, start in zip(functions, _starts(functions), strict=False):
            function.x.array[:] = 1 + start + np.arange(function.x.array.size)
        slots = {}
        for key, marked in _by_entity(fem.pack_coefficients(self.form)).items():
            changed = (blank[key] == 0) & (marked != 0)
            assert (changed == changed[0]).all(), "DOLFINx packs coefficients in an unknown way"
            columns = np.flatnonzero(changed[0])
            slots[key] = _Slots(columns, marked[:, columns].real.astype(np.int32, order="C") - 1)
        for function in functions:
            function.x.array[:] = 0
        return slots


class OuterProducts:
    """The running sums S of one term. Nothing here communicates."""

    def __init__(self, term: BilinearTerm) -> None:
        self._term, self.right, self._waiting = term, term.groups[1], 0
        self._batches, self._puts = list[Array](), list[Native]()
        self._sums = {
            key: np.zeros((*left.entries.shape, len(right.columns)), dtype=SCALAR)
            for key, (left, right) in term.slots.items()
        }

    def add(self) -> None:
        """Add the term at the functions' present values."""
        if not self._batches:
            self._make_room()
        for put in self._puts:
            put(self._waiting)
        self._waiting += 1
        if self._waiting == _STAGES_IN_A_BATCH:
            self._flush()

    @timed("assembly")
    def assemble(self, vector: Array) -> None:
        """Add the form, summed over the stages, to a vector with ghosts, and begin anew."""
        if self._waiting:
            self._flush()
        self._batches, self._puts = [], []  # the packed coefficients take their memory
        self._term.assemble(vector, self._sums)
        for sums in self._sums.values():
            sums[:] = 0

    def _make_room(self) -> None:
        for group in self._term.groups:
            starts = _starts(group)
            self._batches.append(batch := aligned_zeros(starts[-1], _STAGES_IN_A_BATCH))
            self._puts += [
                _kernel("put_stage").given(function.x.array.size, function.x.array, batch[start:])
                for function, start in zip(group, starts, strict=False)
            ]

    @timed("products")
    def _flush(self) -> None:
        for batch in self._batches:
            _kernel("turn_over")(len(batch) // _TILE, batch, self._waiting)
        for key, (left, right) in self._term.slots.items():
            sums, entries = self._sums[key], (self._term.bases[key], left.entries, right.entries)
            _kernel("add_outer_products")(*sums.shape, *entries, *self._batches, sums)
        self._waiting = 0


def _run(columns: Array) -> Array | slice:
    """An index for ascending columns, with which NumPy is quickest."""
    is_run = len(columns) and columns[-1] - columns[0] == len(columns) - 1
    return slice(columns[0], columns[-1] + 1) if is_run else columns


def _kernel(name: str) -> Native:
    is_complex = int(np.dtype(SCALAR).kind == "c")
    return kernel(_SOURCE, name, STAGES=_STAGES_IN_A_BATCH, TILE=_TILE, COMPLEX=is_complex)
