"""FFCx's own kernels, compiled for vectors of cells, with their gather and scatter.

No operation is fused or reordered, so a cell's tensor is FFCx's to the last bit on any processor.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from math import prod
from pathlib import Path
from typing import Self
from weakref import WeakValueDictionary

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from scipy import sparse

from .._arrays import SCALAR, Array
from .._machine import vector_width
from .._native import CompilerError, Native, address, function_of
from .._parallel import comm_of, root_first
from ..variables.watch import fingerprint
from .binding import BoundForm
from .entries import Insertion, is_open, stored_count, values_of
from .integrals import Nodes, UnsuitedError, cell_count, entities_of
from .lanes import in_lanes, kernel_bodies

LEAST_TO_VECTORISE = 1000
"""In cells."""
_DRIVER = Path(__file__).with_suffix(".c")
_FLAGS = ["-O2", "-ftree-vectorize", "-fpeel-loops", "-ffp-contract=off", "-fno-math-errno"]
_FLAGS_BY_WIDTH = {2: [], 4: ["-mavx2"], 8: ["-mavx512f"]}
_MOST_NUMBERS = 20_000
"""In a tensor, or in a kernel's lines. Each takes a vector on the stack."""
_OFTEN = 20
_NEIGHBOURHOOD = 4096
"""Facets are sorted into batches within runs of this many, whose data stay in the cache."""
_TABLES: WeakValueDictionary[Hashable, Array] = WeakValueDictionary()
_MOST_PLACES = 10**7
"""Making a table takes 60 bytes for each, five times what the matrix does."""


class VectorisedKernel:
    """That of some compiled forms, which sum to one. Making one is collective.

    That raises ``UnsuitedError`` if they do not fit.
    """

    def __init__(self, parts: Sequence[BoundForm]) -> None:
        self.parts = parts
        self._integrals = [integral for part in parts for integral in _integrals_of(part)]

    def add_to(self, out: Array | PETSc.Mat) -> None:
        for integral in self._integrals:
            integral.add_to(out)


class PackedKernel:
    """That of a form over cells, whose coefficients come packed as DOLFINx does it."""

    def __init__(self, form: BoundForm) -> None:
        self._integrals = [*_integrals_of(form, is_packed=True)]

    @classmethod
    def of(cls, form: BoundForm) -> Self | None:
        """None if it does not fit, or does not repay. Collective."""
        with suppress(UnsuitedError):
            return cls(form) if repays(form.mesh) else None
        return None

    def add_to(self, out: Array, packed: Mapping[tuple[fem.IntegralType, int], Array]) -> None:
        for index, integral in enumerate(self._integrals):
            integral.add_to(out, packed[fem.IntegralType.cell, index])


def repays(mesh: Mesh) -> bool:
    """Whether it has enough cells to compile a kernel once more."""
    return cell_count(mesh) >= LEAST_TO_VECTORISE


class _Integral:
    """One of FFCx's kernels on its ``entities``: a cell, facet and permutation for each side."""

    def __init__(
        self,
        form: BoundForm,
        index: int,
        body: str,
        entities: Array,
        on_facets: bool,
        is_packed: bool,
    ) -> None:
        self._form, self._entities, sides = form, _shared(entities), entities.shape[1]
        arguments = [Nodes.of(space) for space in form.function_spaces]
        one, none = Nodes(np.zeros((1, 1)), 1), Nodes(np.zeros((1, 0)), 1)
        rows, columns = [*arguments, *[one, none][len(arguments) :]]
        self._arrays, inputs, size = _inputs(form, index, sides)
        if is_packed:  # as one more field, with a single node in each cell
            cells, first = entities[:, 0, 0], inputs[0][1] * inputs[0][2]
            positions = np.zeros(cells.max(initial=0) + 1, np.int32)
            positions[cells] = np.arange(len(cells))
            self._arrays[2:] = np.zeros(0), _shared(positions)
            inputs[1:] = [np.array([first, 1, size - first, size - first])]
        macros = {
            "LANES": vector_width(),
            "SIDES": sides,
            "ON_FACETS": int(on_facets),
            "INPUTS": ", ".join("{{{}, {}, {}, {}}}".format(*row) for row in inputs),
            "INPUT_SIZE": size,
            "ROWS": sides * rows.per_cell if arguments else 1,
            "HEIGHT": rows.block,
            "COLUMNS": sides * columns.per_cell,
            "WIDTH": columns.block,
        }
        tensor = prod(sides * nodes.per_cell * nodes.block for nodes in arguments)
        if max(tensor, size, body.count("\n")) > _MOST_NUMBERS:
            raise UnsuitedError
        assemble = root_first(comm_of(form.mesh), lambda: _compile(macros, body))
        places, pattern = _places(arguments, entities[..., 0])
        places, self._pattern = _shared(places), [*map(_shared, pattern)]
        self._addresses = np.array([array.ctypes.data for array in self._arrays], dtype=np.uintp)
        self._assemble = assemble.given(len(entities), self._entities, self._addresses, places)
        self._least_size = int(places.max(initial=-1)) + rows.block
        self._calls, self._insertions = 0, dict[int, Insertion]()

    def add_to(self, out: Array | PETSc.Mat, packed: Array | None = None) -> None:
        if not len(self._entities):
            return
        if packed is not None:
            assert len(packed) == len(self._entities)
            self._addresses[2] = address(packed)
        constants = fem.pack_constants(self._form)
        if not isinstance(out, PETSc.Mat):
            assert out.size >= self._least_size
            self._assemble(constants, out)
        elif is_open(out) and stored_count(out) == len(self._pattern[1]):
            with values_of(out) as values:  # it has room for our pattern, so it has no other
                self._assemble(constants, values)
        else:
            self._assemble(constants, values := np.zeros(len(self._pattern[1]) + 1))
            self._insert(out, values)

    def _insert(self, matrix: PETSc.Mat, values: Array) -> None:
        """One that is filled again and again repays a table of its places."""
        self._calls += 1
        if self._calls < _OFTEN or len(values) > _MOST_PLACES or not Insertion.suits(matrix):
            matrix.setValuesLocalCSR(*self._pattern, values[:-1], addv=True)
            return
        # A form goes only in matrices of its own pattern, or of its equation's.
        if (count := stored_count(matrix)) not in self._insertions:
            self._insertions[count] = Insertion(matrix, *self._pattern)
        self._insertions[count].add(matrix, values)


def _integrals_of(form: BoundForm, is_packed: bool = False) -> Iterator[_Integral]:
    bodies, found = kernel_bodies(form.source.read_text()), entities_of(form)
    if len(bodies) != len(found) or np.dtype(SCALAR) != np.float64:
        raise UnsuitedError
    if is_packed and any(on_facets for _, on_facets in found):
        raise UnsuitedError
    for index, ((entities, on_facets), body) in enumerate(zip(found, bodies, strict=True)):
        ordered = _batched(entities) if on_facets else entities
        yield _Integral(form, index, body, ordered, on_facets, is_packed)


def _batched(entities: Array) -> Array:
    """Facets in an order that puts like ones together."""
    _, facets, permutations = entities.T
    order = np.lexsort([*facets, *permutations, np.arange(len(entities)) // _NEIGHBOURHOOD])
    return np.ascontiguousarray(entities[order])


def _inputs(form: BoundForm, index: int, sides: int) -> tuple[list[Array], list[Array], int]:
    """Each input's values and dofmap; its row of the driver's ``inputs``; and their whole size."""
    geometry = form.mesh.geometry
    corners = Nodes(_shared(geometry.dofmaps[0]), 3)
    arrays, rows = [geometry.x, corners.by_cell], [np.array([0, corners.per_cell, 3, geometry.dim])]
    offset = sides * corners.per_cell * 3
    is_used = form.ufcx_form.form_integrals[index].enabled_coefficients
    for i, function in enumerate(form._cpp_object.coefficients):
        nodes = Nodes.of(function.function_space)
        if is_used[i]:
            arrays += [function.x.array, nodes.by_cell]
            rows.append(np.array([offset, nodes.per_cell, nodes.block, nodes.block]))
        offset += sides * nodes.per_cell * nodes.block
    return arrays, rows, offset


def _places(arguments: Sequence[Nodes], cells: Array) -> tuple[Array, tuple[Array, ...]]:
    """The driver's ``places``; and for a matrix, the compressed rows that they are in."""
    if len(arguments) < 2 or not len(cells):
        places = arguments[0].on(cells) * arguments[0].block if arguments else 0 * cells[:, 0]
        return places, ()
    (rows, columns), (height, width) = zip(
        *((a.on(cells), a.block) for a in arguments), strict=True
    )
    blocks = (_incidence(rows).T @ _incidence(columns)).tocsr().sorted_indices()
    lengths = np.diff(blocks.indptr)
    firsts = np.repeat(blocks.indptr[:-1], lengths)
    starts = width * (np.arange(blocks.nnz, dtype=np.int32) + (height - 1) * firsts)
    table = sparse.csr_array((starts, blocks.indices, blocks.indptr), blocks.shape)
    places = np.empty((*rows.shape, columns.shape[1] + 1), dtype=np.int32)
    places[..., -1] = width * lengths[rows]
    for j, column in enumerate(columns.T):
        places[..., j] = table[rows.ravel(), np.repeat(column, rows.shape[1])].reshape(rows.shape)
    wide = (width * blocks.indices[:, None] + np.arange(width, dtype=np.int32)).ravel()
    by_node = sparse.csr_array((np.ones(len(wide), dtype=bool), wide, width * blocks.indptr))
    whole = by_node[np.repeat(np.arange(len(lengths)), height)]
    return places, (whole.indptr.astype(PETSc.IntType), whole.indices.astype(PETSc.IntType))


def _shared(table: Array) -> Array:
    """It, or an equal one that is in use. Most of a problem's kernels have the same."""
    return _TABLES.setdefault((table.shape, table.dtype, fingerprint([table])), table)


def _incidence(nodes: Array) -> sparse.csr_array:
    starts = nodes.shape[1] * np.arange(len(nodes) + 1, dtype=np.int32)
    entries = np.ones(nodes.size, dtype=bool), nodes.ravel(), starts
    return sparse.csr_array(entries, (len(nodes), nodes.max(initial=0) + 1))


def _compile(macros: dict[str, object], body: str) -> Native:
    defines = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    code = f"{defines}{_DRIVER.read_text()}{{\n{in_lanes(body)}\n}}\n"
    try:
        return function_of(code, "assemble", [*_FLAGS, *_FLAGS_BY_WIDTH[vector_width()]])
    except CompilerError as error:
        raise UnsuitedError from error
