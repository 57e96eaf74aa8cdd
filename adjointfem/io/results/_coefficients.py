"""A function's coefficients in each cell's reference basis, which no partition changes.

A *part* is a space that is not mixed. Its numbers are ``values[dofs[c, i], k, b]`` for cell c,
basis function i, knot k and component b of a block. A plain function has one knot.
"""

from collections.abc import Callable

import numpy as np
from dolfinx import fem

from ...forms.spaces import cell_dofs, owned_cells
from ...forms.symbolic import Array, values_of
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
        values = _transformed(part, part.element.Tt_apply, np.moveaxis(rows[:, entries], 0, 2))
        values = values.reshape(-1, *values.shape[2:])
        dofs = np.arange(len(values))
    else:
        _, first, dofs = np.unique(entries[:, :, 0], return_index=True, return_inverse=True)
        values = np.moveaxis(rows[:, entries.reshape(-1, entries.shape[2])[first]], 0, 1)
    comm = part.mesh.comm
    dofs = dofs.reshape(entries.shape[:2]) + (comm.exscan(len(values)) or 0)
    all_dofs, all_values = comm.gather(dofs), comm.gather(values)
    if comm.rank != 0:
        return {}
    values = np.concatenate(all_values)
    dofs = np.concatenate(all_dofs).astype(np.min_scalar_type(len(values)))
    return {"element": record_of(part.ufl_element()), "dofs": dofs, "values": values}


def cut_out(part: fem.FunctionSpace, record: Record, match: Match, cells: Array) -> Record:
    """What the rank with these global cells needs of a record, for their order of corners."""
    dofs, values = record["dofs"][match.cells[cells]], record["values"]
    corners = match.corners[cells]
    if (corners == np.arange(corners.shape[1])).all() or part.ufl_element().is_real:
        used, dofs_among_used = np.unique(dofs, return_inverse=True)
        return {"dofs": dofs_among_used.reshape(dofs.shape), "values": values[used]}
    by_cell = values[dofs]
    orders, order_of_cell = np.unique(corners, axis=0, return_inverse=True)
    for number, order in enumerate(orders):
        if (order != np.arange(len(order))).any():
            chosen = order_of_cell.ravel() == number
            old = by_cell[chosen].swapaxes(0, 1)
            new = turning(part.ufl_element(), order) @ old.reshape(len(old), -1)
            by_cell[chosen] = new.reshape(old.shape).swapaxes(0, 1)
    return {
        "dofs": np.arange(dofs.size).reshape(dofs.shape),
        "values": by_cell.reshape(dofs.size, *values.shape[1:]),
    }


def assign_part(part: fem.FunctionSpace, rows: Array, own: Record) -> None:
    """Write what ``cut_out`` gave this rank, for all its cells, into the whole function's rows."""
    dofs, values = own["dofs"], own["values"]
    entries = _entries(part, np.arange(len(dofs)))
    for knot, row in enumerate(rows):
        by_cell = values[dofs, knot].astype(row.dtype)
        if part.element.needs_dof_transformations:
            by_cell = _transformed(part, part.element.Tt_inv_apply, by_cell)
        row[entries] = by_cell


def _entries(part: fem.FunctionSpace, cells: Array) -> Array:
    """Of shape (cells, basis functions, block)."""
    entries, block = cell_dofs(part, cells), part.ufl_element().block_size
    return entries.reshape(len(cells), entries.shape[1] // block, block)


def _transformed(part: fem.FunctionSpace, apply: Callable[..., None], by_cell: Array) -> Array:
    """Between the reference basis and DOLFINx's, which follows this run's numbers of vertices."""
    by_cell = np.ascontiguousarray(by_cell)
    if len(by_cell):
        orientations = part.mesh.topology.get_cell_permutation_info()[: len(by_cell)]
        apply(by_cell.reshape(-1), orientations, by_cell[0, 0].size)
    return by_cell
