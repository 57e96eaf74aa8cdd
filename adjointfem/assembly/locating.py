"""Find the cells of a distributed mesh that hold some points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mpi4py import MPI
import basix
import numpy as np
from dolfinx import geometry
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of
from ..variables.spaces import cell_labels, owned_cells

_TOLERANCE = 1e-8
"""How far outside its cell a point may lie, as a part of the cell."""
_BULGE = 0.25
"""How far a curved cell may reach past its nodes, as a part of it."""
_POINTS_AT_ONCE = 1 << 14
_MOST_ITERATIONS = 30


@dataclass(frozen=True)
class Places:
    """For each point: the rank that owns its cell, the cell's index there, and its place in it."""

    ranks: Array
    """-1 for a point that was not found."""
    cells: Array
    reference: Array

    @property
    def found(self) -> Array:
        return self.ranks >= 0

    def fetch(self, table: Array, comm: MPI.Intracomm) -> Array:
        """Each point's row of a table that every rank has for its cells, or zeros. Collective."""
        asked = comm.alltoall([self.cells[self.ranks == rank] for rank in range(comm.size)])
        rows = np.zeros((len(self.cells), *table.shape[1:]), dtype=table.dtype)
        for rank, answer in enumerate(comm.alltoall([table[cells] for cells in asked])):
            rows[self.ranks == rank] = answer
        return rows


def locate(mesh: Mesh, points: Array, reach: float = 0.0, among: Array | None = None) -> Places:
    """Find this rank's points, one in each row, wherever in the mesh they are. Collective.

    A point that no cell holds takes the nearest place in any cell that is no further from it than
    ``reach`` times that cell's size. Among equals the first cell in the mesh's input wins, so the
    result is the same on any number of ranks. It looks ``among`` some of the owned cells, or all.
    """
    cells, everyone = _Cells(mesh, among), np.arange(len(points))
    hits = _search(cells, points, everyone, 0.0)
    if reach:
        lost = np.setdiff1d(everyone, hits["point"])
        hits = np.concatenate([hits, _search(cells, points, lost, reach)])

    least = np.full(len(points), np.inf)
    np.minimum.at(least, hits["point"], hits["distance"])
    hits = hits[hits["distance"] <= least[hits["point"]] + hits["slack"]]
    hits = hits[np.lexsort((hits["label"], hits["point"]))]
    found, first = np.unique(hits["point"], return_index=True)
    winners = np.zeros(len(points), dtype=hits.dtype)
    winners["rank"] = -1
    winners[found] = hits[first]
    return Places(*(winners[name].copy() for name in ("rank", "cell", "reference")))


def _search(cells: "_Cells", points: Array, wanted: Array, reach: float) -> Array:
    """All ranks' hits for the wanted points. A rank is asked only about those in its box."""
    comm, x = comm_of(cells.mesh), points[wanted]
    lower, upper = cells.boxes(reach)
    boxes = comm.allgather((lower.min(axis=0, initial=np.inf), upper.max(axis=0, initial=-np.inf)))
    sent = [wanted[_within(x, *box)] for box in boxes]
    questions = comm.alltoall([points[numbers] for numbers in sent])
    answers = comm.alltoall(cells.hits(questions, reach))
    for numbers, hits in zip(sent, answers, strict=True):
        hits["point"] = numbers[hits["point"]]
    return np.concatenate(answers)


def _within(points: Array, lower: Array, upper: Array) -> Array:
    inside: Array = ((lower <= points) & (points <= upper)).all(axis=1)
    return inside


class _Cells:
    """This rank's own cells. A *hit* is a pair of a point and a cell that may have it."""

    def __init__(self, mesh: Mesh, among: Array | None) -> None:
        self.mesh, dim = mesh, mesh.topology.dim
        self._candidates = owned_cells(mesh) if among is None else np.unique(among)
        self._map, self._labels = _CellMap(mesh), cell_labels(mesh)
        self._x = mesh.geometry.x[:, : mesh.geometry.dim]
        self._nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
        nodes = self._x[self._nodes]
        self._lower, self._upper = nodes.min(axis=1), nodes.max(axis=1)
        self._sizes = (self._upper - self._lower).max(axis=1)
        # Far from the origin, the coordinates' round-off is a larger part of a cell.
        round_off = 16 * np.spacing(np.abs(self._lower).max(axis=1))
        self._tolerances = _TOLERANCE + round_off / self._sizes
        self._slacks = 2 * dim * self._tolerances * self._sizes
        self._bulge = _BULGE if mesh.geometry.cmaps[0].degree > 1 else 0.0
        numbers = [("point", np.int64), ("rank", np.int32), ("cell", np.int32), ("label", np.int64)]
        self._hit = np.dtype(
            [*numbers, ("distance", float), ("slack", float), ("reference", float, (dim,))]
        )

    def boxes(self, reach: float) -> tuple[Array, Array]:
        """The corners of a box around all that each cell reaches."""
        padding = self._padding(reach)[:, None]
        return self._lower - padding, self._upper + padding

    def hits(self, questions: Sequence[Array], reach: float) -> list[Array]:
        """The hits for each array of points."""
        trees, (lower, upper) = list(self._trees(reach)), self.boxes(reach)
        answers = []
        for points in questions:
            found = [np.zeros(0, dtype=self._hit)]
            for numbers, cells in _collisions(trees, points):
                near = _within(points[numbers], lower[cells], upper[cells])
                found.append(self._tested(points, numbers[near], cells[near], reach))
            answers.append(np.concatenate(found))
        return answers

    def _padding(self, reach: float) -> Array:
        padding: Array = (self._bulge + reach) * self._sizes + self._slacks
        return padding

    def _trees(self, reach: float) -> Iterator[geometry.BoundingBoxTree]:
        """A tree pads all its cells alike, so a graded mesh needs one for each size."""
        padding = self._padding(reach)
        classes = np.floor(np.log2(padding[self._candidates]) / 2)
        for size in np.unique(classes):
            cells = self._candidates[classes == size].astype(np.int32)
            # DOLFINx reads out of bounds if a point misses a tree of one cell.
            cells = cells.repeat(2) if len(cells) == 1 else cells
            yield geometry.bb_tree(
                self.mesh, self.mesh.topology.dim, padding=padding[cells].max(), entities=cells
            )

    def _tested(self, points: Array, numbers: Array, cells: Array, reach: float) -> Array:
        hits = np.zeros(len(cells), dtype=self._hit)
        hits["point"], hits["rank"], hits["cell"] = numbers, comm_of(self.mesh).rank, cells
        hits["label"] = self._labels[cells]
        hits["slack"] = self._slacks[cells]
        nodes = self._x[self._nodes[cells]] - points[numbers, None]
        if reach:
            hits["reference"], hits["distance"] = self._map.nearest(nodes)
            return hits[hits["distance"] <= reach * self._sizes[cells] + hits["slack"]]
        hits["reference"], distances, overshoots = self._map.invert(nodes)
        return hits[(overshoots <= self._tolerances[cells]) & (distances <= hits["slack"])]


def _collisions(
    trees: Sequence[geometry.BoundingBoxTree], points: Array
) -> Iterator[tuple[Array, Array]]:
    """Points' numbers, and cells whose boxes in a tree hold them, in batches."""
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    for start in range(0, len(points), _POINTS_AT_ONCE):
        for tree in trees:
            found = geometry.compute_collisions_points(tree, padded[start:][:_POINTS_AT_ONCE])
            counts = np.diff(found.offsets)
            yield start + np.arange(len(counts)).repeat(counts), found.array


class _CellMap:
    """The map from the reference cell, for many cells at once.

    ``nodes`` are indexed by cell, node and axis, with the point that is looked for at the origin.
    """

    def __init__(self, mesh: Mesh) -> None:
        cell, self._dim = mesh.basix_cell(), mesh.topology.dim
        if cell in (basix.CellType.prism, basix.CellType.pyramid):
            raise ValueError("Points are located in simplices, quadrilaterals and hexahedra only.")
        self._element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._is_simplex, corners = mesh.ufl_cell().is_simplex, basix.geometry(cell)
        self._sides = [
            (corners[side[0]], corners[side[1 : dim + 1]] - corners[side[0]])
            for dim in range(1, self._dim)
            for side in basix.topology(cell)[dim]
        ]
        """The origin and the axes of each edge and face."""

    def invert(self, nodes: Array) -> tuple[Array, Array, Array]:
        """Places in the cells, their distances to the points, and those in reference units."""
        return self._approach(nodes, np.zeros(self._dim), np.eye(self._dim))

    def nearest(self, nodes: Array) -> tuple[Array, Array]:
        """The places in the cells that are nearest to the points, and their distances."""
        places, distances, _ = self.invert(nodes)
        for side in self._sides:
            on_side, from_side, _ = self._approach(nodes, *side)
            nearer = from_side < distances
            places[nearer], distances[nearer] = on_side[nearer], from_side[nearer]
        return places, distances

    def _approach(self, nodes: Array, origin: Array, axes: Array) -> tuple[Array, Array, Array]:
        """Gauss-Newton on ``origin + s axes``. It stays in the cell, where the map is regular."""
        s = np.full((len(nodes), len(axes)), 1 / (len(axes) + 1) if self._is_simplex else 0.5)
        distances, overshoots = np.zeros((2, len(nodes)))
        active = np.arange(len(nodes))
        for _ in range(_MOST_ITERATIONS):
            if len(active) == 0:
                break
            basis = self._element.tabulate(1, origin + s[active] @ axes)[..., 0]
            jets = basis.transpose(1, 0, 2) @ nodes[active]
            step = _least_squares(axes @ jets[:, 1:], -jets[:, 0])
            distances[active] = np.linalg.norm(jets[:, 0], axis=1)
            overshoots[active] = np.abs(step).max(axis=1)
            before, s[active] = s[active], self._clipped(s[active] + step)
            active = active[np.abs(s[active] - before).max(axis=1) > 1e-13]
        return origin + s @ axes, distances, overshoots

    def _clipped(self, s: Array) -> Array:
        if not self._is_simplex:
            return s.clip(0, 1)
        s = s.clip(min=0)
        inside: Array = s / s.sum(axis=1, keepdims=True).clip(min=1)
        return inside


def _least_squares(tangents: Array, offsets: Array) -> Array:
    """For each cell, the multiples of its tangents whose sum comes nearest to its offset."""
    matrices, rights = tangents.transpose(0, 2, 1), offsets[..., None]
    is_square = tangents.shape[1] == tangents.shape[2]
    if is_square and np.linalg.det(matrices).all():
        solutions: Array = np.linalg.solve(matrices, rights)
    else:
        solutions = np.linalg.pinv(matrices) @ rights
    return solutions[..., 0]
