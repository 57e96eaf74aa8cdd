"""A mesh as its cells' corners, by which it is known again on any number of ranks."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._parallel import comm_of
from ...variables.shape import Shape
from ...variables.spaces import owned_cells
from .._cells import label_vertex_sets
from ._archive import MismatchError

_ROUND_OFF = 1e-10
"""Of a mesh's size, for one that was built again."""


@dataclass(frozen=True)
class Outline:
    """Its names are those in the file."""

    cell: str
    degree: int
    numbers: Array
    """The vertices' numbers in the mesh's input, in increasing order."""
    places: list[Array]
    """Their coordinates as they are, and then before any shapes moved them."""
    corners: Array
    """Each cell's vertices, as rows of the two above. The cells are in their global order."""


@dataclass(frozen=True)
class Match:
    """Corner k of a mesh's cell c is corner ``corners[c, k]`` of the saved cell ``cells[c]``."""

    cells: Array
    corners: Array


def gather_outline(mesh: Mesh, shapes: Sequence[Shape]) -> Outline:
    """The whole outline on rank 0, and an empty one elsewhere. Collective."""
    geometry = mesh.geometry
    nodes = geometry.dofmaps[0][owned_cells(mesh), : mesh.ufl_cell().num_vertices]
    numbers, used = np.asarray(geometry.input_global_indices), np.unique(nodes)
    present = geometry.x[:, : geometry.dim]
    unmoved = present - sum(shape._moved - shape._unmoved for shape in shapes)

    def gathered(rows: Array) -> Array:
        return np.concatenate(comm_of(mesh).gather(rows) or [rows[:0]])

    distinct, first = np.unique(gathered(numbers[used]), return_index=True)
    return Outline(
        mesh.topology.cell_name(),
        geometry.cmaps[0].degree,
        distinct,
        [gathered(place[used])[first] for place in (present, unmoved)],
        np.searchsorted(distinct, gathered(numbers[nodes])),
    )


def match(saved: Outline, here: Outline, name: str, moved: bool) -> Match:
    """Pair the cells by their vertices' numbers, or else by their places.

    Numbers survive any motion. Places survive a numbering that depends on the ranks, as that of a
    refined mesh does.
    """
    if _described(saved) != _described(here):
        raise MismatchError(
            f"{name!r} was saved on another mesh, of {_described(saved)}. This one has "
            f"{_described(here)}. Load it on its own mesh, and interpolate from there."
        )
    places = list(product(saved.places, here.places))
    tolerance = _tolerance(here.places[0])
    by_numbers = _paired(saved.numbers[saved.corners], here.numbers[here.corners])
    distance = min(np.abs(old - new).max() for old, new in places)
    if by_numbers and (moved or distance <= tolerance):
        return by_numbers
    for old, new in places:
        if by_places := _paired_by_places(saved, old, here, new, tolerance):
            return by_places
    if by_numbers:
        raise MismatchError(
            f"{name!r} was saved on a mesh with these cells, but with nodes up to {distance:.3g} "
            "from these. If it is this mesh and one of them has been moved, pass moved=True."
        )
    raise MismatchError(
        f"{name!r} was saved on another mesh, with as many cells but different ones. Load it on "
        "its own mesh, and interpolate from there."
    )


def _described(outline: Outline) -> str:
    count, dim = outline.places[0].shape
    return (
        f"{len(outline.corners):,} {outline.cell} cells of degree {outline.degree} "
        f"and {count:,} vertices in {dim}-D"
    )


def _tolerance(points: Array) -> float:
    resolution = np.finfo(points.dtype).eps * np.abs(points).max()
    return float(_ROUND_OFF * np.ptp(points, axis=0).max() + 16 * resolution)


def _paired_by_places(
    saved: Outline, old: Array, here: Outline, new: Array, tolerance: float
) -> Match | None:
    from scipy.spatial import KDTree  # which is slow to import

    distinct, labels = np.unique(old, axis=0, return_inverse=True)  # a crack has two at one place
    distances, nearest = KDTree(distinct).query(new, p=np.inf)
    if distances.max() > tolerance:
        return None
    return _paired(labels.ravel()[saved.corners], nearest[here.corners])


def _paired(old: Array, new: Array) -> Match | None:
    """From the labels of both meshes' corners; None unless each cell has one partner."""
    old_sets, new_sets = np.split(label_vertex_sets(np.vstack([old, new])), 2)
    if not all(np.array_equal(np.sort(s), np.arange(len(old))) for s in (old_sets, new_sets)):
        return None
    cells = np.argsort(old_sets)[new_sets]
    return Match(cells, (new[:, :, None] == old[cells][:, None, :]).argmax(axis=2))
