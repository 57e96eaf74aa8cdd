"""Turn a file's elements into a mesh that DOLFINx can take, or say why they are none."""

from collections import defaultdict
from dataclasses import dataclass

import basix
import numpy as np
from numpy.typing import NDArray

from ._cells import CELL_KINDS, CellKind, from_vtk_order, label_vertex_sets
from ._raw_mesh import Block, MeshError, RawMesh

_FLATNESS = 1e-10  # of the mesh's size; CAD kernels leave round-off in z


@dataclass(frozen=True)
class Group:
    """Cells, or facets given as sides: `cell * facets per cell + local facet`, from both sides."""

    number: int
    name: str | None
    members: NDArray[np.int64]


@dataclass(frozen=True)
class CheckedMesh:
    """A whole mesh of one cell type, in DOLFINx's node order, with no repeats and no strays."""

    kind: CellKind
    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    regions: list[Group]
    facet_groups: list[Group]


def check_mesh(raw: RawMesh) -> CheckedMesh:
    blocks = [block for block in raw.blocks if len(block.nodes)]
    dim = max((block.dim for block in blocks), default=0)
    if dim == 0:
        raise MeshError("it has no cells. Mesh the geometry before you save it.")
    if any(block.nodes.min() < 0 for block in blocks):
        raise MeshError("an element uses a node that the file does not list. Save the mesh again.")
    cell_blocks = [block for block in blocks if block.dim == dim]
    facet_blocks = [block for block in blocks if block.dim == dim - 1 and block.groups]
    kind = _common_kind(cell_blocks)

    listed = np.vstack([block.nodes for block in cell_blocks]).astype(np.int64)
    cell_of_element = label_vertex_sets(listed[:, : len(kind.topology[0])])
    _, first = np.unique(cell_of_element, return_index=True)
    points, cells = from_vtk_order(kind, raw.points, listed[first])
    regions = [
        Group(number, raw.names.get((dim, number)), np.unique(cell_of_element[elements]))
        for number, elements in _elements_by_group(cell_blocks).items()
    ]
    facet_groups = _facet_groups(kind, cells, facet_blocks, raw.names)

    used, renumbered = np.unique(cells, return_inverse=True)
    points, cells = _flatten(points[used], dim), renumbered.reshape(cells.shape)
    _check_jacobians(kind, points, cells)
    return CheckedMesh(kind, points, cells, regions, facet_groups)


def _common_kind(blocks: list[Block]) -> CellKind:
    types = sorted({block.type for block in blocks})
    if len(types) > 1:
        raise MeshError(
            f"it mixes cell types ({', '.join(types)}). Mesh it again with one type of cell."
        )
    if types[0] not in CELL_KINDS:
        raise MeshError(
            f"cells of type {types[0]} are not supported. Mesh it again with lines, triangles, "
            "quadrilaterals, tetrahedra or hexahedra of order 1 or 2."
        )
    return CELL_KINDS[types[0]]


def _elements_by_group(blocks: list[Block]) -> dict[int, NDArray[np.int64]]:
    """Each group's rows in the stacked blocks."""
    rows, start = defaultdict(list), 0
    for block in blocks:
        for number in block.groups:
            rows[number].append(start + np.arange(len(block.nodes)))
        start += len(block.nodes)
    return {number: np.concatenate(rows[number]) for number in sorted(rows)}


def _facet_groups(
    kind: CellKind, cells: NDArray[np.int64], blocks: list[Block], names: dict[tuple[int, int], str]
) -> list[Group]:
    local_facets = np.array(kind.topology[-2])
    width = local_facets.shape[1]
    sides = cells[:, local_facets].reshape(-1, width)
    for block in blocks:
        corners = len(CELL_KINDS[block.type].topology[0]) if block.type in CELL_KINDS else 1
        if corners != width:
            raise MeshError(
                f"a group holds {block.type} elements, which are not facets of its {kind.shape} "
                "cells. Remove the group, or mesh it again."
            )
    labels = label_vertex_sets(np.vstack([sides, *(block.nodes[:, :width] for block in blocks)]))
    facet_of_side, facet_of_element = labels[: len(sides)], labels[len(sides) :]
    cells_at_facet = np.bincount(facet_of_side, minlength=labels.max() + 1)
    if cells_at_facet.max() > 2:
        raise MeshError(
            "more than two cells meet at a facet, so cells overlap or branch. "
            "Remove the overlap (in Gmsh: BooleanFragments) and mesh it again."
        )

    groups = []
    for number, elements in _elements_by_group(blocks).items():
        name, facets = names.get((len(kind.topology) - 2, number)), facet_of_element[elements]
        if not cells_at_facet[facets].all():
            raise MeshError(
                f"group {name or number!r} holds elements that are no facet of any cell. Embed it "
                "in the domain, put every part of the domain in a group, or remove the group."
            )
        groups.append(Group(number, name, np.flatnonzero(np.isin(facet_of_side, facets))))
    return groups


def _flatten(points: NDArray[np.float64], dim: int) -> NDArray[np.float64]:
    """Drop the coordinates that a 1-D or 2-D mesh does not use."""
    if not np.isfinite(points).all():
        raise MeshError("a node's coordinates are not finite. Mesh it again.")
    extent = np.ptp(points, axis=0)
    if (extent[dim:] > _FLATNESS * extent.max()).any():
        place = "along the x axis" if dim == 1 else "in the x-y plane"
        raise MeshError(
            f"its cells are {dim}-D but do not lie {place}. If they are only the boundary, put the "
            "domain itself in a physical group: Gmsh saves only the elements of groups. "
            f"Otherwise move the mesh {place}; curves and shells are not supported."
        )
    return points[:, :dim]


def _check_jacobians(kind: CellKind, points: NDArray[np.float64], cells: NDArray[np.int64]) -> None:
    """Either orientation is fine, since forms use |det J|, but a cell must keep to one."""
    # Inner points only: quarter-point cells are singular at a corner by design.
    samples, _ = basix.make_quadrature(basix.CellType[kind.shape], 2)
    gradients = kind.element().tabulate(1, samples)[1:].transpose(1, 0, 2)
    nodes = points[cells] - points[cells[:, :1]]
    determinants = np.array([np.linalg.det(gradient @ nodes) for gradient in gradients])
    round_off = 1e-14 * np.abs(nodes).max(axis=(1, 2)) ** points.shape[1]
    sound = (determinants > round_off).all(axis=0) | (determinants < -round_off).all(axis=0)
    if not sound.all():
        where = ", ".join(f"{x:.6g}" for x in points[cells[np.argmin(sound)]].mean(axis=0))
        raise MeshError(
            f"it has collapsed or tangled cells ({np.count_nonzero(~sound)}, the first near "
            f"({where})). Mesh it again, finer there."
        )
