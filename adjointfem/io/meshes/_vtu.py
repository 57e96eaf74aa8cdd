"""VTK's unstructured grids. Arrays of whole numbers on cells or points are tags."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

from mpi4py import MPI
import numpy as np
import scipy
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from .._vtk import CELL_TYPES
from . import _shapes as shapes
from ._raw_mesh import Block, Integers, MeshError, RawMesh, places_by_value
from ._scanning import whole
from ._tags import LEGEND, Tags, add_groups, may_be_tags, parse_legend, tag_values
from ._vtu_arrays import VtkFile

_SHAPES = {number: shape for shape in shapes.SHAPES for number in CELL_TYPES[shape.name]}
_PIXEL, _VOXEL, _POLYLINE, _POLYGON, _LAGRANGE_HEXAHEDRON = 8, 11, 4, 7, 72


def read_vtu(path: Path) -> RawMesh:
    file = VtkFile(path)
    if not (pieces := file.root.findall("UnstructuredGrid/Piece")):
        raise MeshError(
            f"it holds a VTK {file.root.get('type')} with no piece of an unstructured grid. "
            "In ParaView, apply Merge Blocks or Append Datasets, and save it as .vtu."
        )
    stored = file.root.find(f"UnstructuredGrid/FieldData/*[@Name='{LEGEND}']")
    legend = None if stored is None else parse_legend(file.read(stored).astype("u1").tobytes())

    raw, arrays, precision = RawMesh(may_have_shells=True), [], 0.0
    for piece in pieces:
        count, cell_count = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
        if cell_count == 0:
            continue
        start, points = len(raw.points), file.read(piece.findall("Points/DataArray")[0], 3 * count)
        raw.points = np.vstack([raw.points, points.reshape(-1, 3)])
        precision = max(precision, np.finfo(np.result_type(points, np.float32)).eps)
        elements = list(_elements(file, piece, cell_count, start, count))
        raw.elements += [block for block, _ in elements]
        nodes = [(Block.of_points(start + np.arange(count)), np.arange(count))]
        for tag, size, tagged in (("CellData", cell_count, elements), ("PointData", count, nodes)):
            for name, array in _tag_arrays(piece, tag).items():
                if legend is None or name in legend:
                    values, names = tag_values(file.read(array, size)), legend and legend[name]
                    arrays += [
                        Tags((name,), block, values[places], names or None, tagged is nodes)
                        for block, places in tagged
                        if legend is None or (values[places] >= 0).any()
                    ]
    if len(pieces) > 1 or (legend is None and _share_no_point(raw.elements)):
        _merge_points(raw, [*raw.elements, *(tags.block for tags in arrays)], precision)
    add_groups(MPI.COMM_SELF, raw, arrays)
    return raw


def _elements(
    file: VtkFile, piece: Element, count: int, first_point: int, point_count: int
) -> Iterator[tuple[Block, Integers]]:
    """The elements of each type, and their places."""
    arrays = {array.get("Name"): array for array in piece.findall("Cells/DataArray")}
    types, ends = (whole(file.read(arrays[name], count)) for name in ("types", "offsets"))
    nodes = whole(file.read(arrays["connectivity"], int(ends[-1])))
    if not 0 <= nodes.min() <= nodes.max() < point_count:
        raise ValueError("a cell uses a point that the file does not list")
    widths = np.diff(ends, prepend=0)
    version = tuple(map(int, file.root.get("version", "0.1").split(".")))
    for number, of_type in places_by_value(types):
        for width, some in places_by_value(widths[of_type]):
            shape, columns = _layout(number, width, version)
            places = of_type[some]
            rows, starts = np.empty((len(places), width), np.int64), ends[places] - width
            for column, offset in zip(rows.T, columns, strict=True):
                column[:] = first_point + nodes[starts + offset]
            yield Block(shape, rows), places


def _layout(number: int, width: int, version: tuple[int, ...]) -> tuple[shapes.Shape, Integers]:
    shape = _SHAPES.get(number)
    if (number, width) in ((_POLYLINE, 2), (_POLYGON, 3), (_POLYGON, 4)):
        shape = shapes.facet_shape(width)
    if shape is None or not shape.has_node_count(width):
        raise MeshError(
            f"cells of VTK's type {number} with {width} nodes are not supported. Save a mesh of "
            "order 1 or 2 without polyhedra; in ParaView, Tetrahedralize makes one."
        )
    columns = np.arange(width)
    if number in (_PIXEL, _VOXEL):
        columns = np.array([0, 1, 3, 2, 4, 5, 7, 6])[:width]
    if number == _LAGRANGE_HEXAHEDRON and width == 27 and version < (2, 1):
        columns[[18, 19]] = 19, 18  # VTK 9 swapped these two edges.
    return shape, columns


def _tag_arrays(piece: Element, tag: str) -> dict[str, Element]:
    arrays = {
        array.get("Name", ""): array
        for array in piece.findall(f"{tag}/DataArray")
        if "Int" in array.attrib["type"] and int(array.get("NumberOfComponents") or 1) == 1
    }
    return {name: array for name, array in arrays.items() if may_be_tags(name, list(arrays))}


def _share_no_point(elements: list[Block]) -> bool:
    """Programs write cells so, to show fields that jump."""
    dim = max((block.shape.dim for block in elements), default=0)
    nodes = [block.nodes.ravel() for block in elements if block.shape.dim == dim]
    if not nodes or sum(map(len, nodes)) > 1 + max(some.max() for some in nodes):
        return False
    return bool(np.bincount(np.concatenate(nodes)).max() == 1)


def _merge_points(raw: RawMesh, blocks: list[Block], precision: float) -> None:
    """Make the blocks use one of each set of points that coincide."""
    count, radius = len(raw.points), 8 * precision * abs(raw.points).max(initial=0)
    distinct, first, which = np.unique(raw.points, axis=0, return_index=True, return_inverse=True)
    pairs = scipy.spatial.KDTree(distinct).query_pairs(radius, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    kept, sets = connected_components(graph, directed=False)
    merged = first[np.unique(sets, return_index=True)[1]][sets][which.ravel()]
    for nodes in {id(block.nodes): block.nodes for block in blocks}.values():
        nodes[...] = merged[nodes]
    if kept < count:
        raw.notices.append(
            f"its pieces or cells were apart, and {count - kept:,} points were merged."
        )
