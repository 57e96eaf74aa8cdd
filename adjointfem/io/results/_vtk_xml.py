"""VTK's XML files: .vtu for one grid, .pvd for a list of them in time."""

import base64
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, ParseError, SubElement, indent, parse

import numpy as np
from numpy.typing import NDArray

from .._cells import CellKind
from ._files import replacing

# Linear, quadratic, and Lagrange of any higher degree.
_CELL_TYPES = {
    "interval": (3, 21, 68),
    "triangle": (5, 22, 69),
    "quadrilateral": (9, 28, 70),
    "tetrahedron": (10, 24, 71),
    "hexahedron": (12, 29, 72),
}
_DTYPES = {"Float64": "<f8", "Int64": "<i8", "UInt8": "u1"}


@dataclass(frozen=True)
class Grid:
    """A mesh with data. The cells' nodes are in DOLFINx's order."""

    kind: CellKind
    points: NDArray[np.float64]
    cells: NDArray[np.int64]
    point_data: dict[str, NDArray[np.float64]]
    cell_data: dict[str, NDArray[np.float64]]


def write_vtu(path: Path, grid: Grid) -> None:
    count, nodes_per_cell = grid.cells.shape
    # The version tells VTK which node order a Lagrange hexahedron has. Nothing else needs it.
    lagrange_hexahedra = grid.kind.shape == "hexahedron" and grid.kind.degree > 2
    root = _vtk_file("UnstructuredGrid", "2.2" if lagrange_hexahedra else "1.0")
    piece = SubElement(
        root[0], "Piece", NumberOfPoints=str(len(grid.points)), NumberOfCells=str(count)
    )
    _add_array(SubElement(piece, "Points"), "Points", "Float64", grid.points)

    cells = SubElement(piece, "Cells")
    connectivity = grid.cells[:, np.argsort(grid.kind.vtk_positions)].ravel()
    cell_type = _CELL_TYPES[grid.kind.shape][min(grid.kind.degree, 3) - 1]
    _add_array(cells, "connectivity", "Int64", connectivity)
    _add_array(cells, "offsets", "Int64", nodes_per_cell * np.arange(1, count + 1))
    _add_array(cells, "types", "UInt8", np.full(count, cell_type))

    for tag, data in (("PointData", grid.point_data), ("CellData", grid.cell_data)):
        parent = SubElement(piece, tag)
        for name, values in data.items():
            _add_array(parent, name, "Float64", _in_three_dimensions(values))
    _save(path, root)


def write_pvd(path: Path, files: Mapping[float, str]) -> None:
    """`files` holds each time's .vtu, relative to the folder of `path`."""
    root = _vtk_file("Collection", "1.0")
    for time, file in sorted(files.items()):
        SubElement(root[0], "DataSet", timestep=repr(time), file=file)
    _save(path, root)


def read_pvd(path: Path) -> dict[float, str] | None:
    """The `files` that `write_pvd` was given, or None if it is no such file."""
    try:
        (collection,) = parse(path).findall("Collection")
        return {float(entry.attrib["timestep"]): entry.attrib["file"] for entry in collection}
    except (ParseError, KeyError, ValueError):
        return None


def _in_three_dimensions(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """ParaView takes only 3 components as a vector, and 3 x 3 as a tensor."""
    shape = values.shape[1:]
    if len(shape) in (1, 2) and max(shape) <= 3:
        return np.pad(values, [(0, 0), *((0, 3 - length) for length in shape)])
    return values


def _vtk_file(kind: str, version: str) -> Element:
    root = Element(
        "VTKFile", type=kind, version=version, byte_order="LittleEndian", header_type="UInt64"
    )
    SubElement(root, kind)
    return root


def _add_array(parent: Element, name: str, vtk_type: str, values: NDArray[np.number]) -> None:
    array = SubElement(parent, "DataArray", Name=name, type=vtk_type, format="binary")
    if values.ndim > 1:
        array.set("NumberOfComponents", str(values[0].size))
    data = values.astype(_DTYPES[vtk_type]).tobytes()
    array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()


def _save(path: Path, root: Element) -> None:
    indent(root)
    with replacing(path) as file:
        ElementTree(root).write(file, encoding="utf-8", xml_declaration=True)
