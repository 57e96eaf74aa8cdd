"""Cells that carry their nodes' positions, so that each rank can work on its own."""

from dataclasses import dataclass

from mpi4py import MPI
import numpy as np
from numpy.typing import NDArray

from ..._parallel import on_any_rank
from .._cells import CellKind
from ._exchange import Meeting, fetch, on_all_ranks, vertex_keys
from ._raw_mesh import ABSENT, Block, Integers, MeshError, RawMesh, Reals, joined
from ._shapes import INTERVAL, SHAPES, Shape

# By the number of corners around a node: their weight and that of the edges' nodes. These put the
# node where the serendipity map has it, so the cell's shape is kept.
_WEIGHTS = {2: (1 / 2, 0.0), 4: (-1 / 4, 1 / 2), 8: (-1 / 4, 1 / 4)}


@dataclass(frozen=True)
class Cells:
    """One rank's cells of one shape, with a row for each."""

    shape: Shape
    vertices: Integers  # as the file's points are numbered
    x: Reals  # by cell, node and axis
    origins: Integers  # the key of the file's element that the cell is, or is a piece of

    @property
    def kind(self) -> CellKind:
        return CellKind(self.shape.name, 1 if self.x.shape[1] == self.shape.corners else 2)

    @property
    def is_embedded(self) -> bool:
        """Whether they are a surface or a curve in a space of more dimensions."""
        return self.x.shape[2] > self.shape.dim

    def laid_flat(self) -> Reals:
        """`x`, or for embedded cells its projection on the tangents at each cell's centre."""
        if not self.is_embedded:
            return self.x
        kind, x = self.kind, self.x - self.x[:, :1]
        slopes = kind.element().tabulate(1, kind.reference_nodes.mean(axis=0, keepdims=True))[1:, 0]
        tangents = slopes @ x[:, kind.vtk_positions]
        flat: Reals = x @ np.linalg.qr(tangents.transpose(0, 2, 1)).Q
        return flat

    def node_keys(self, corner_count: int) -> Integers:
        """A key for each node that is the centre of so many corners, cell after cell."""
        around = [sorted(node) for node in self.shape.nodes if len(node) == corner_count]
        vertices = self.vertices[:, np.array(around, dtype=int).reshape(-1, corner_count)]
        return vertex_keys(vertices.reshape(-1, corner_count))

    def repeat_a_vertex(self) -> NDArray[np.bool_]:
        repeats: NDArray[np.bool_] = (np.diff(np.sort(self.vertices)) == 0).any(axis=1)
        return repeats

    def rows(self, chosen: NDArray[np.bool_]) -> "Cells":
        return Cells(self.shape, self.vertices[chosen], self.x[chosen], self.origins[chosen])


def locate_cells(comm: MPI.Intracomm, raw: RawMesh) -> list[Cells]:
    """The distinct elements of the highest dimension, all of one order. Collective.

    Every rank gets the same list of shapes.
    """
    blocks = [block for block in raw.elements if len(block.nodes)]
    types = on_all_ranks(comm, [(block.shape, block.nodes.shape[1]) for block in blocks])
    dim = max((shape.dim for shape, _ in types), default=0)
    if dim == 0:
        raise MeshError("it has no cells. It is cut short, or was saved before meshing.")
    _check_indices(comm, raw)
    shapes = [shape for shape in SHAPES if shape.dim == dim and shape in dict(types)]
    is_curved = any(shape.dim == dim and count > shape.corners for shape, count in types)

    located = []
    for shape in shapes:
        count = len(shape.nodes) if is_curved else shape.corners
        nodes = joined([_widened(block, count) for block in blocks if block.shape == shape], count)
        origins = vertex_keys(nodes[:, : shape.corners], shapes[-1].corners)
        twins = Meeting(comm, origins)
        if is_curved and shape == INTERVAL:
            _check_twin_lines(comm, raw, nodes, twins)
        is_first = twins.is_first()
        del twins
        nodes, origins = nodes[is_first], origins[is_first]
        x = fetch(comm, raw.points, np.where(nodes == ABSENT, nodes[:, :1], nodes))
        if on_any_rank(comm, not (abs(x) < 1e100).all()):
            raise MeshError(
                "a node's coordinates are not finite, or absurdly large. Mesh it again."
            )
        x[nodes == ABSENT] = np.nan
        located.append(Cells(shape, nodes[:, : shape.corners], x, origins))
    if is_curved:
        for corner_count in _WEIGHTS:
            _add_absent_nodes(comm, located, corner_count)
    return located


def _check_twin_lines(comm: MPI.Intracomm, raw: RawMesh, nodes: Integers, twins: Meeting) -> None:
    """Cells are known by their corners, so one of two arcs with the same ends would be lost."""
    x = fetch(comm, raw.points, np.where(nodes == ABSENT, nodes[:, :1], nodes))
    middles = np.where(nodes[:, 2:] == ABSENT, x[:, :2].mean(axis=1), x[:, 2])
    gaps = middles - twins.reply(twins.send(middles)[twins.first[twins.labels]])
    if on_any_rank(comm, (abs(gaps).max(axis=1) > 1e-4 * np.ptp(x, axis=1).max(axis=1)).any()):
        raise MeshError("two different lines join the same two nodes. Mesh it finer there.")


def _check_indices(comm: MPI.Intracomm, raw: RawMesh) -> None:
    count = comm.allreduce(len(raw.points))
    blocks = raw.elements + [block for members in raw.groups.values() for block in members]
    is_sound = all(
        block.corners.min() >= 0 and block.nodes.min() >= ABSENT and block.nodes.max() < count
        for block in blocks
        if len(block.nodes)
    )
    if on_any_rank(comm, not is_sound):
        raise MeshError(
            f"an element uses a point that the file does not list (it has {count}, counted from "
            "0). Save the mesh again, and its tags with it."
        )


def _widened(block: Block, count: int) -> Integers:
    return np.pad(block.nodes, ((0, 0), (0, count - block.nodes.shape[1])), constant_values=ABSENT)


def _add_absent_nodes(comm: MPI.Intracomm, located: list[Cells], corner_count: int) -> None:
    """Take an absent node from a neighbour that has it, or else place it. Collective."""
    columns = [cells.shape.nodes_among(corner_count) for cells in located]
    parts = [cells.x[:, some] for cells, some in zip(located, columns, strict=True)]
    x = np.vstack([part.reshape(-1, part.shape[2]) for part in parts])
    if not on_any_rank(comm, np.isnan(x).any()):
        return
    meeting = Meeting(comm, np.vstack([cells.node_keys(corner_count) for cells in located]))
    known = np.full((len(meeting.first), x.shape[1]), np.nan)
    np.fmax.at(known, meeting.labels, meeting.send(x))
    x = np.where(np.isnan(x), meeting.reply(known[meeting.labels]), x)

    corner_weight, edge_weight = _WEIGHTS[corner_count]
    for cells, some, part in zip(located, columns, parts, strict=True):
        taken, x = np.split(x, [len(part) * len(some)])
        cells.x[:, some] = taken.reshape(part.shape)
        nodes = cells.shape.nodes
        for column in some:
            corners = sorted(nodes[column])
            edges = [edge for edge in cells.shape.nodes_among(2) if nodes[edge] < nodes[column]]
            placed = corner_weight * cells.x[:, corners].sum(axis=1)
            placed += edge_weight * cells.x[:, edges].sum(axis=1)
            cells.x[:, column] = np.where(np.isnan(cells.x[:, column]), placed, cells.x[:, column])
