"""Call FFCx's kernels on a few cells, where DOLFINx would take longer to pack their inputs.

The sums are DOLFINx's own, in the same order. Nothing communicates.
"""

from collections.abc import Sequence
from functools import cache
from math import prod
from pathlib import Path

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._native import Native, address, function_of
from ..variables.spaces import unrolled
from .binding import BoundForm
from .cache import ffi
from .entries import petsc_function
from .integrals import Nodes, UnsuitedError, entities_of

_MOST_NUMBERS = 100_000
"""That an integral reads, or that its tensor holds."""


class DirectIntegral:
    """One kernel of a form. Making one raises ``UnsuitedError`` if it does not fit."""

    def __init__(self, form: BoundForm, index: int, entities: Array) -> None:
        native, geometry, cells = form._cpp_object, form.mesh.geometry, entities[..., 0]
        fields = [(f.x.array, Nodes.of(f.function_space)) for f in native.coefficients]
        arguments = [Nodes.of(space) for space in form.function_spaces]
        sizes = [cells.shape[1] * nodes.per_cell * nodes.block for nodes in arguments]
        read = cells.size * sum(nodes.per_cell * nodes.block for _, nodes in fields)
        self._set = petsc_function("MatSetValuesLocal") if len(arguments) == 2 else 0
        if max(read, prod(sizes)) > _MOST_NUMBERS or self._set is None:
            raise UnsuitedError
        constants = [_addresses(c.value, np.arange(c.value.size)[None]) for c in form.constants]
        inputs = [_addresses(x, unrolled(nodes.on(cells), nodes.block)) for x, nodes in fields]
        corners = _addresses(geometry.x, unrolled(Nodes(geometry.dofmaps[0], 3).on(cells), 3))
        places = _joined(
            [unrolled(a.on(cells), a.block) for a in arguments] or [0 * cells[:, :1]], 0
        )
        self._least_size, self._error = places.max(initial=-1) + 1, np.zeros(1, np.intc)
        kernel = getattr(
            form.ufcx_form.form_integrals[index], f"tabulate_tensor_{np.dtype(SCALAR)}"
        )
        tables = _joined(constants, 1), _joined(inputs, len(cells)), corners
        self._assemble = _driver().given(
            int(ffi().cast("uintptr_t", kernel)),
            *cells.shape,
            entities,
            *(x for table in tables for x in (table.shape[1], table)),
            *[*sizes, *[1, 0][len(sizes) :]],
            places.astype(PETSc.IntType),
            self._error,
            self._set,
        )

    @classmethod
    def all_of(cls, parts: Sequence[BoundForm]) -> list["DirectIntegral"]:
        return [
            cls(form, index, entities)
            for form in parts
            for index, (entities, _) in enumerate(entities_of(form))
            if len(entities)
        ]

    def add_to(self, out: Array | PETSc.Mat) -> None:
        if isinstance(out, np.ndarray):
            assert out.size >= self._least_size
            assert out.dtype == SCALAR
        self._assemble(address(out) if isinstance(out, np.ndarray) else out.handle)
        if self._error[0]:
            raise PETSc.Error(int(self._error[0]))


def _addresses(array: Array, entries: Array) -> Array:
    return np.ascontiguousarray(array.ctypes.data + array.itemsize * entries.astype(np.intp))


def _joined(tables: Sequence[Array], rows: int) -> Array:
    return np.ascontiguousarray(np.hstack(tables) if tables else np.zeros((rows, 0), np.intp))


@cache
def _driver() -> Native:
    integer = f"typedef {np.dtype(PETSc.IntType)}_t integer;"
    return function_of(integer + Path(__file__).with_suffix(".c").read_text(), "assemble", ["-O1"])
