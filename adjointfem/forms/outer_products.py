"""Sum a bilinear term over many stages at the cost of a few assemblies.

On one cell, a term that is linear in the multiplier and in the jets is ``sum_ab T_ab l_a x_b``,
where T does not change in time. Its sum over the stages needs only ``S_ab = sum l_a x_b``, which
is dense linear algebra, and then one assembly for each a, with ``l = e_a`` and ``x = S[a]``.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem

from .symbolic import SCALAR, Array

_STAGES_IN_A_BATCH = 8
_ENTRIES_IN_CACHE = 1 << 17

type _Integral = tuple[fem.IntegralType, int]


class _Slots(NamedTuple):
    """Where some functions stand in an integral's packed coefficients."""

    columns: Array
    entries: Array
    """For each column and each cell or facet, the index into the functions' joined arrays."""


def _by_entity(packed: dict[_Integral, Array]) -> dict[_Integral, Array]:
    """Views with a row for each cell or facet; DOLFINx spreads an interior facet over two."""
    return {
        key: rows.reshape(-1, 2 * rows.shape[1])
        if key[0] == fem.IntegralType.interior_facet
        else rows
        for key, rows in packed.items()
        if rows.size
    }


class BilinearTerm:
    """A compiled linear form whose coefficients include two groups of functions, linearly.

    Finding their places overwrites the functions. Their elements must need no transformations.
    """

    def __init__(
        self, form: fem.Form, left: Sequence[fem.Function], right: Sequence[fem.Function]
    ) -> None:
        self.form = form
        self.groups = (left, right)
        for function in (*left, *right):
            function.x.array[:] = 0
        found = [self._locate(group) for group in self.groups]
        self.slots = {key: (found[0][key], found[1][key]) for key in found[0]}

    def _locate(self, functions: Sequence[fem.Function]) -> dict[_Integral, _Slots]:
        blank, start = _by_entity(fem.pack_coefficients(self.form)), 1
        for function in functions:
            size = function.x.array.size
            function.x.array[:] = np.arange(start, start + size)
            start += size
        slots = {}
        for key, marked in _by_entity(fem.pack_coefficients(self.form)).items():
            changed = (blank[key] == 0) & (marked != 0)
            assert (changed == changed[0]).all(), "DOLFINx packs coefficients in an unknown way"
            columns = np.flatnonzero(changed[0])
            slots[key] = _Slots(columns, marked[:, columns].T.real.astype(np.intp, order="C") - 1)
        for function in functions:
            function.x.array[:] = 0
        return slots


class OuterProducts:
    """The running sums S of one term. Nothing here communicates."""

    def __init__(self, term: BilinearTerm) -> None:
        self._term = term
        sizes = [sum(f.x.array.size for f in group) for group in term.groups]
        self._batches = [np.empty((_STAGES_IN_A_BATCH, size), dtype=SCALAR) for size in sizes]
        self._waiting = 0
        self._sums = {
            key: np.zeros((len(left.columns), *right.entries.shape), dtype=SCALAR)
            for key, (left, right) in term.slots.items()
        }

    def add(self) -> None:
        """Add the term at the functions' present values."""
        for batch, group in zip(self._batches, self._term.groups, strict=True):
            np.concatenate([function.x.array for function in group], out=batch[self._waiting])
        self._waiting += 1
        if self._waiting == _STAGES_IN_A_BATCH:
            self._flush()

    def assemble(self, vector: Array) -> None:
        """Add the form, summed over all stages, to a vector with ghosts."""
        if self._waiting:
            self._flush()
        form, slots = self._term.form, self._term.slots
        constants, packed = fem.pack_constants(form), fem.pack_coefficients(form)
        views = _by_entity(packed)
        for row in range(max((len(left.columns) for left, _ in slots.values()), default=0)):
            for key, (left, right) in slots.items():
                views[key][:, left.columns] = np.arange(len(left.columns)) == row
                if row < len(left.columns):
                    views[key][:, right.columns] = self._sums[key][row].T
            fem.assemble_vector(vector, form, constants, packed)

    def _flush(self) -> None:
        lefts, rights = (batch[: self._waiting] for batch in self._batches)
        for key, (left, right) in self._term.slots.items():
            width = _STAGES_IN_A_BATCH * (len(left.columns) + len(right.columns))
            count = max(_ENTRIES_IN_CACHE // max(width, 1), 1)
            for start in range(0, left.entries.shape[1], count):
                cells = slice(start, start + count)
                rows = lefts.take(left.entries[:, cells], axis=1, mode="clip")
                columns = rights.take(right.entries[:, cells], axis=1, mode="clip")
                self._sums[key][..., cells] += np.einsum("sac,sbc->abc", rows, columns)
        self._waiting = 0
