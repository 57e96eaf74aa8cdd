"""How the cells of a surface or a curve in space meet. They may branch, and face either way."""

from mpi4py import MPI
import basix
import numpy as np
from numpy.typing import NDArray

from ._checks import marked, refuse, turns_forward
from ._exchange import Meeting, vertex_keys
from ._located_cells import Cells
from ._raw_mesh import Integers, Reals

_SAME_WAY = 1e-5  # in radians
# Of the way to a cell's centre: near enough for thin curved cells, but tangent ones have parted.
_STEP = 0.05


def check_joints(comm: MPI.Intracomm, cells: Cells) -> list[str]:
    """Refuses cells that lie on one another, and returns notices. Collective."""
    facets = cells.vertices[:, cells.shape.facets]
    by_cell, is_curve = facets.shape[:2], cells.shape.dim == 1
    meeting = Meeting(comm, vertex_keys(facets.reshape(-1, facets.shape[2])))
    ways = meeting.send(_ways_in(cells).reshape(-1, cells.x.shape[2]))
    refuse(
        comm,
        cells,
        meeting.reply(_have_twins(meeting.labels, ways)).reshape(by_cell).any(axis=1),
        "cells overlap, or are folded over their neighbours {}. "
        "Remove the overlap (in Gmsh: BooleanFragments) and mesh it again.",
    )

    notices = []
    counts = meeting.total(np.ones(by_cell, dtype=np.int8).ravel())
    if junctions := comm.allreduce(int(np.count_nonzero(np.bincount(meeting.labels) > 2))):
        noun = "vertices" if is_curve else "edges"
        notices.append(
            f"three or more cells meet at {junctions:,} of its {noun}. Continuous fields are "
            "joined there, but ds and dS leave such junctions out."
        )
    if junctions and is_curve:  # The bars of a truss have no common direction.
        return notices
    balance = meeting.total(np.where(turns_forward(facets), 1, -1).astype(np.int8).ravel())
    is_opposed = ((counts == 2) & (balance != 0)).reshape(by_cell).any(axis=1)
    if opposed := marked(comm, cells, is_opposed):
        notices.append(
            f"some cells are oriented against a neighbour {opposed}, so the "
            f"{'tangent' if is_curve else 'normal'} flips there. If the forms depend on its sign, "
            "orient them alike in the mesher (in Gmsh: ReverseMesh)."
        )
    return notices


def _ways_in(cells: Cells) -> Reals:
    """For each cell and facet, the unit vector that leads from the facet squarely into the cell."""
    kind, facets = cells.kind, np.array(cells.shape.facets)
    order = np.argsort(kind.vtk_positions)
    corners = basix.geometry(basix.CellType[kind.shape])[order[: cells.shape.corners]]
    middles = corners[facets].mean(axis=1)
    inside = middles + _STEP * (corners.mean(axis=0) - middles)
    start, end = (kind.element().tabulate(0, points)[0][:, order] for points in (middles, inside))
    ways = (end - start) @ (cells.x - cells.x[:, :1])
    if cells.shape.dim == 2:
        along = _unit(cells.x[:, facets[:, 1]] - cells.x[:, facets[:, 0]])
        ways -= (ways * along).sum(axis=2, keepdims=True) * along
    return _unit(ways)


def _unit(vectors: Reals) -> Reals:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _have_twins(labels: Integers, ways: Reals) -> NDArray[np.bool_]:
    """Marks each vector that equals another of its label."""
    order, has_twin = np.argsort(labels, kind="stable"), np.zeros(len(labels), dtype=bool)
    in_order, places, gap = np.append(labels[order], -1), np.arange(len(labels)), 1
    while len(places := places[in_order[places] == in_order[places + gap]]):
        pairs = order[np.array([places, places + gap])]
        has_twin[pairs[:, np.linalg.norm(ways[pairs[0]] - ways[pairs[1]], axis=1) < _SAME_WAY]] = 1
        gap += 1
    return has_twin
