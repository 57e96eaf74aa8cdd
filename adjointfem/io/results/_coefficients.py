"""A function's coefficients in each cell's reference basis, which no partition changes.

A *part* is a space that is not mixed. Its numbers are ``values[dofs[c, i], k, b]`` for cell c,
basis function i, knot k and component b of a block. A plain function has one knot.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from dolfinx import fem
from scipy.sparse import csr_array

from ..._arrays import Array
from ..._parallel import comm_of
from ...variables.expressions import values_of
from ...variables.spaces import cell_dofs, owned_cells
from ._archive import Record
from ._elements import record_of, turning
from ._outline import Match


def knots_of(function: fem.Function) -> Array:
    """A view of its numbers, with a row for each knot."""
    return np.atleast_2d(values_of(function))


def with_ghosts(function: fem.Function) -> Array:
    """A copy of ``knots_of``, whose ghosts have their owners' values. Collective."""
    rows, present = knots_of(function).copy(), function.x.array.copy()
    for row in rows:
        function.x.array[:] = row
        function.x.scatter_forward()
        row[:] = function.x.array
    function.x.array[:] = present
    return rows


def gather_part(part: fem.FunctionSpace, rows: Array) -> Record:
    """The part's record on rank 0, from the whole function's rows. Collective."""
    entries = _entries(part, owned_cells(part.mesh))
    if part.element.needs_dof_transformations:
        # Neighbours disagree on the reference coefficients of an edge or face, so each has its own.
        by_cell = _oriented(part, part.element.Tt_apply, np.moveaxis(rows[:, entries], 0, 2))
        dofs, values = _cell_by_cell(by_cell).values()
    else:
        _, first, dofs = np.unique(entries[:, :, 0], return_index=True, return_inverse=True)
        values = np.moveaxis(rows[:, entries.reshape(-1, entries.shape[2])[first]], 0, 1)
    comm = comm_of(part.mesh)
    dofs = dofs.reshape(entries.shape[:2]) + (comm.exscan(len(values)) or 0)
    all_dofs, all_values = comm.gather(dofs), comm.gather(values)
    if all_dofs is None or all_values is None:
        return {}
    values = np.concatenate(all_values)
    dofs = np.concatenate(all_dofs).astype(np.min_scalar_type(len(values)))
    return {"element": record_of(part), "dofs": dofs, "values": values}


def cut_out(part: fem.FunctionSpace, record: Record, match: Match, cells: Array) -> Record:
    """What the rank with these global cells needs of a record, for their order of corners."""
    dofs, values = record["dofs"][match.cells[cells]], record["values"]
    corners = match.corners[cells]
    if (corners == np.arange(corners.shape[1])).all() or part.ufl_element().is_real:
        used, dofs_among_used = np.unique(dofs, return_inverse=True)
        return {"dofs": dofs_among_used.reshape(dofs.shape), "values": values[used]}
    is_embedded = part.mesh.topology.dim < part.mesh.geometry.dim
    turned = _multiplied(partial(turning, part.ufl_element(), is_embedded), corners, values[dofs])
    return _cell_by_cell(turned)


def assign_part(part: fem.FunctionSpace, rows: Array, own: Record) -> None:
    """Write what ``cut_out`` gave this rank into the whole function's rows. Collective."""
    if part.element.needs_dof_transformations:
        own = _cell_by_cell(_oriented(part, part.element.Tt_inv_apply, own["values"][own["dofs"]]))
    entries = _entries(part, np.arange(len(own["dofs"])))
    for knot, row in enumerate(rows):
        row[entries] = own["values"][own["dofs"], knot]


def _entries(part: fem.FunctionSpace, cells: Array) -> Array:
    """Of shape (cells, basis functions, block)."""
    entries, block = cell_dofs(part, cells), part.ufl_element().block_size
    return entries.reshape(len(cells), entries.shape[1] // block, block)


def _cell_by_cell(by_cell: Array) -> Record:
    """Dofs and values where no cells share any."""
    cells, size, *rest = by_cell.shape
    dofs = np.arange(cells * size).reshape(cells, size)
    return {"dofs": dofs, "values": by_cell.reshape(cells * size, *rest)}


def _oriented(part: fem.FunctionSpace, apply: Callable[..., None], by_cell: Array) -> Array:
    """Between the reference basis and DOLFINx's, which this run's numbering sets. Collective."""

    def matrix_of(orientation: Array) -> Array:
        matrix = np.eye(by_cell.shape[1], dtype=part.element.dtype)
        apply(matrix.reshape(-1), np.array([orientation]), len(matrix))
        return matrix

    topology = part.mesh.topology
    topology.create_entity_permutations()
    return _multiplied(matrix_of, topology.get_cell_permutation_info()[: len(by_cell)], by_cell)


def _multiplied(matrix_of: Callable[[Array], Array], kinds: Array, by_cell: Array) -> Array:
    """Each cell's coefficients, times the matrix for its kind."""
    result = np.empty_like(by_cell)
    distinct, labels, counts = np.unique(kinds, axis=0, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(labels.ravel()), np.cumsum(counts))[:-1]
    for kind, cells in zip(distinct, groups, strict=True):
        matrix, old = matrix_of(kind), by_cell[cells].swapaxes(0, 1)
        # Most are permutations with signs, which then lose no bit and spread no NaN.
        matrix = np.where(np.abs(matrix - matrix.round()) < 1e-12, matrix.round(), matrix)
        new = csr_array(matrix) @ old.reshape(len(old), -1)
        result[cells] = new.reshape(old.shape).swapaxes(0, 1)
    return result
