"""VTK's cell types, and its XML files for one grid: .vtu, or .pvtu if it is in pieces."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from ._files import replacing

# Linear, quadratic with all nodes, Lagrange of any degree, and then those that are only read.
CELL_TYPES = {
    "point": (1,),
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70, 23, 8),
    "tetrahedron": (10, 24, 71),
    "pyramid": (14, 27),
    "prism": (13, 32, 73, 26),
    "hexahedron": (12, 29, 72, 25, 11),
}


class Cells(NamedTuple):
    """Lagrange cells of one kind, each a row of nodes in VTK's order."""

    shape: str
    degree: int
    nodes: NDArray[np.int64]

    @property
    def number(self) -> int:
        """Their type."""
        return CELL_TYPES[self.shape][min(self.degree, 3) - 1]


@dataclass(frozen=True)
class Grid:
    """A mesh with arrays by name: a row for each point, for each cell, or of any length."""

    points: NDArray[np.float64]
    cells: Sequence[Cells]
    point_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    cell_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    field_data: Mapping[str, NDArray[Any]] = field(default_factory=dict)
    component_names: Mapping[str, Sequence[str]] = field(default_factory=dict)


def write_vtu(path: Path, grid: Grid) -> None:
    _save(path, _document(grid))


def write_pvtu(path: Path, like: Grid, pieces: Sequence[str]) -> None:
    """The list of some .vtu files with the arrays of a grid, relative to the folder of `path`."""
    at_points, at_cells = (
        {n: a[:0] for n, a in d.items()} for d in (like.point_data, like.cell_data)
    )
    cells = [block._replace(nodes=block.nodes[:0]) for block in like.cells]
    empty = _document(Grid(like.points[:0], cells, at_points, at_cells, {}, like.component_names))
    root = _vtk_file("PUnstructuredGrid", empty.attrib["version"])
    root[0].set("GhostLevel", "0")
    for group in empty[0][0]:
        if group.tag != "Cells":
            declared = SubElement(root[0], f"P{group.tag}")
            declared.extend([Element("PDataArray", array.attrib) for array in group])
    root[0].extend([Element("Piece", Source=piece) for piece in pieces])
    _save(path, root)


def _document(grid: Grid) -> Element:
    # The version tells VTK which node order a Lagrange hexahedron has. Nothing else needs it.
    lagrange_hexahedra = any(c.shape == "hexahedron" and c.degree > 2 for c in grid.cells)
    root = _vtk_file("UnstructuredGrid", "2.2" if lagrange_hexahedra else "1.0")
    if grid.field_data:
        _add_arrays(root[0], "FieldData", grid.field_data)

    counts, widths = zip(*(cells.nodes.shape for cells in grid.cells), strict=True)
    sizes = {"NumberOfPoints": str(len(grid.points)), "NumberOfCells": str(sum(counts))}
    piece = SubElement(root[0], "Piece", sizes)
    topology = {
        "connectivity": np.concatenate([cells.nodes.ravel() for cells in grid.cells]),
        "offsets": np.repeat(widths, counts).cumsum(),
        "types": np.repeat([cells.number for cells in grid.cells], counts).astype(np.uint8),
    }
    _add_arrays(piece, "Points", {"Points": grid.points})
    _add_arrays(piece, "Cells", topology)
    _add_arrays(piece, "PointData", grid.point_data)
    _add_arrays(piece, "CellData", grid.cell_data)
    for array in piece.iterfind("*/DataArray[@NumberOfComponents]"):
        names = grid.component_names.get(array.attrib["Name"], ())
        array.attrib |= {f"ComponentName{i}": name for i, name in enumerate(names)}
    return root


def _vtk_file(kind: str, version: str) -> Element:
    root = Element(
        "VTKFile", type=kind, version=version, byte_order="LittleEndian", header_type="UInt64"
    )
    SubElement(root, kind)
    return root


def _add_arrays(parent: Element, tag: str, arrays: Mapping[str, NDArray[Any]]) -> None:
    """Bytes stay bytes, and all other numbers take 64 bits."""
    group = SubElement(parent, tag)
    for name, given in arrays.items():
        values = _in_three_dimensions(given)
        wide = "Int64" if values.dtype.kind == "i" else "Float64"
        vtk_type = "UInt8" if values.dtype == np.uint8 else wide
        array = SubElement(group, "DataArray", Name=name, type=vtk_type, format="binary")
        if tag == "FieldData":
            array.set("NumberOfTuples", str(len(values)))
        if values.ndim > 1:
            array.set("NumberOfComponents", str(prod(values.shape[1:])))
        data = values.astype(np.dtype(vtk_type.lower()).newbyteorder("<")).tobytes()
        array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()


def _in_three_dimensions(values: NDArray[Any]) -> NDArray[Any]:
    """ParaView takes only 3 components as a vector, and 3 x 3 as a tensor."""
    shape = values.shape[1:]
    if len(shape) in (1, 2) and max(shape) <= 3:
        return np.pad(values, [(0, 0), *((0, 3 - length) for length in shape)])
    return values


def _save(path: Path, root: Element) -> None:
    indent(root)
    with replacing(path) as file:
        ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
