"""Split cells of any shapes into simplices that fit together.

A solid is split by cutting its four-sided faces in two and joining the triangles to one apex. Both
cells at a face choose the same diagonal, so they fit.
"""

from itertools import combinations

from mpi4py import MPI
import numpy as np
from numpy.typing import NDArray

from ._exchange import count_before, look_up, vertex_keys
from ._located_cells import Cells
from ._raw_mesh import Integers, Reals, joined
from ._shapes import SIMPLICES, Shape

# The triangles of a four-sided face, for the diagonal 02 and for the diagonal 13.
HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def split(comm: MPI.Intracomm, located: list[Cells], point_count: int) -> Cells:
    """New vertices are numbered from `point_count`. Collective."""
    pieces = []
    for cells in located:
        if cells.shape in SIMPLICES:
            pieces.append(cells)
        elif cells.shape.dim == 2:
            pieces.append(_split_quadrilaterals(cells))
        else:
            first_centre = point_count + count_before(comm, len(cells.x))
            point_count += comm.allreduce(len(cells.x))
            pieces.append(_split_solids(cells, _diagonals(comm, cells, located), first_centre))
    return Cells(
        pieces[0].shape,
        np.concatenate([piece.vertices for piece in pieces]),
        np.concatenate([piece.x for piece in pieces]),
        np.concatenate([piece.origins for piece in pieces]),
    )


def _split_quadrilaterals(cells: Cells) -> Cells:
    """Along the diagonal whose worse triangle is better: the inner one, if a cell is not convex."""
    corners = cells.laid_flat()[:, HALVES]
    sides = np.roll(corners, -1, axis=-2) - corners
    areas = np.linalg.det(sides[..., :2, :])
    areas *= np.sign(areas.sum(axis=-1, keepdims=True))
    quality = areas / np.maximum((sides**2).sum(axis=(-2, -1)), np.finfo(float).tiny)
    halves = HALVES[quality.min(axis=-1).argmax(axis=-1)]
    return _pieces(cells, np.repeat(np.arange(len(halves)), 2), halves.reshape(-1, 3))


def _diagonals(comm: MPI.Intracomm, cells: Cells, located: list[Cells]) -> Integers:
    """0 or 1 for each cell and four-sided face: the diagonal through its lowest vertex.

    But where two triangles lie against a face, with no pyramid between, theirs is taken.
    """
    faces = cells.vertices[:, _facets(cells.shape, 4)]
    diagonals = faces.argmin(axis=-1) % 2
    others = np.take_along_axis(faces, HALVES[1 - diagonals, 0], axis=-1).reshape(-1, 3)
    triangles = joined([c.vertices[:, _facets(c.shape, 3)].reshape(-1, 3) for c in located], 3)
    keys = vertex_keys(others)
    *_, is_taken = look_up(comm, keys, np.arange(len(keys)), vertex_keys(triangles))
    chosen: Integers = diagonals ^ is_taken.reshape(diagonals.shape)
    return chosen


def _split_solids(cells: Cells, diagonals: Integers, first_centre: int) -> Cells:
    """The apex is a corner that the diagonals of all its faces meet, or else the centre."""
    shape, count = cells.shape, len(cells.x)
    is_apex = np.ones((count, shape.corners + 1), dtype=bool)
    triangles = [np.tile(_facets(shape, 3), (count, 1, 1))]
    sides = [set(face) for face in _facets(shape, 3)]
    for face, diagonal in zip(_facets(shape, 4), diagonals.T, strict=True):
        is_apex[:, face] &= np.arange(4) % 2 == diagonal[:, None]
        triangles.append(face[HALVES[diagonal]])
        sides += [set(face)] * 2
    # The lowest, so that a collapsed cell has the same apex at either copy of a vertex.
    vertices = np.column_stack([cells.vertices, first_centre + np.arange(count)])
    apex = np.where(is_apex, vertices, np.iinfo(np.int64).max).argmin(axis=1)
    faces_apex = np.array([[c not in side for side in sides] for c in range(shape.corners + 1)])
    parents, bases = np.nonzero(faces_apex[apex])
    corners = np.column_stack([np.concatenate(triangles, axis=1)[parents, bases], apex[parents]])
    return _pieces(Cells(shape, vertices, cells.x, cells.origins), parents, corners)


def _pieces(cells: Cells, parents: Integers, corners: Integers) -> Cells:
    """The simplices that have these corners of these cells. One past the last is the centre."""
    simplex = SIMPLICES[cells.shape.dim]
    is_curved = cells.kind.degree == 2
    x = np.concatenate([cells.x, _centres(cells)[:, None]], axis=1)
    ends = np.array([(min(node), max(node)) for node in simplex.nodes])
    ends = ends if is_curved else ends[: simplex.corners]
    nodes = _midpoints(cells.shape, is_curved)[corners[:, ends[:, 0]], corners[:, ends[:, 1]]]
    positions = (x[parents[:, None], nodes[..., 0]] + x[parents[:, None], nodes[..., 1]]) / 2
    vertices = cells.vertices[parents[:, None], corners]
    pieces = Cells(simplex, vertices, positions, cells.origins[parents])

    # A cell that repeats a vertex has some empty pieces. If all are, the checks must see them.
    is_empty = pieces.repeat_a_vertex()
    has_others = np.bincount(parents, ~is_empty)[parents] > 0
    return pieces.rows(~(is_empty & has_others))


def _centres(cells: Cells) -> Reals:
    is_a_node = len(cells.shape.nodes[cells.x.shape[1] - 1]) == cells.shape.corners
    return cells.x[:, -1] if is_a_node else cells.x.mean(axis=1)


def _midpoints(shape: Shape, is_curved: bool) -> Integers:
    """For two corners, two nodes whose mean is halfway between them. The centre is node -1."""
    corners = np.array([*range(shape.corners), -1])
    table = np.stack(np.meshgrid(corners, corners), axis=-1)
    for a, b in combinations(range(shape.corners), 2) if is_curved else ():
        # The nodes are ordered by their number of corners: this is the edge, face or body.
        table[a, b] = table[b, a] = next(i for i, node in enumerate(shape.nodes) if {a, b} <= node)
    return table


def _facets(shape: Shape, corners: int) -> NDArray[np.int64]:
    chosen = [facet for facet in shape.facets if len(facet) == corners]
    return np.array(chosen, dtype=np.int64).reshape(-1, corners)
