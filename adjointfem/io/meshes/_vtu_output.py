"""Write a VTU file for looking at the groups: facets, edges and points are cells of it too."""

import base64
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from ._gathering import UNTAGGED, WholeMesh
from ._tags import LEGEND, legend_text
from ._vtu import TYPES

_MAX_SHOWN = 100  # groups of each kind that get an array of their own
_TYPE_NAMES = {"uint8": "UInt8", "int64": "Int64", "float64": "Float64"}


def write_vtu(path: Path, mesh: WholeMesh) -> None:
    parts = {
        "region": mesh.cells,
        "facets": mesh.facets,
        "edges": mesh.edges,
        "points": mesh.vertices,
    }
    blocks = [tagged.block for tagged in parts.values()]
    counts = [len(block.nodes) for block in blocks]
    part_of_cell = np.repeat(list(parts), counts)

    root = Element("VTKFile", type="UnstructuredGrid", version="1.0")
    root.attrib |= {"byte_order": "LittleEndian", "header_type": "UInt64"}
    grid = SubElement(root, "UnstructuredGrid")
    legend = legend_text({tagged.name: tagged.groups for tagged in mesh.grouped}).encode()
    stored = _add_array(SubElement(grid, "FieldData"), LEGEND, np.frombuffer(legend, np.uint8))
    stored.set("NumberOfTuples", str(len(legend)))
    sizes = {"NumberOfPoints": str(len(mesh.points)), "NumberOfCells": str(sum(counts))}
    piece = SubElement(grid, "Piece", sizes)
    _add_array(SubElement(piece, "Points"), "Points", mesh.points).set("NumberOfComponents", "3")

    cells = SubElement(piece, "Cells")
    types = [TYPES[shape][nodes.shape[1] > shape.corners] for shape, nodes in blocks]
    _add_array(cells, "connectivity", np.concatenate([block.nodes.ravel() for block in blocks]))
    _add_array(cells, "offsets", np.repeat([b.nodes.shape[1] for b in blocks], counts).cumsum())
    _add_array(cells, "types", np.repeat(types, counts).astype(np.uint8))

    data = SubElement(piece, "CellData")
    _add_array(data, "dimension", np.repeat([b.shape.dim for b in blocks], counts).astype(np.uint8))
    for kind, tagged in parts.items():
        tags = np.full(sum(counts), UNTAGGED)
        tags[part_of_cell == kind] = tagged.tags
        if tagged.groups:
            _add_array(data, tagged.name, tags)
        for name in list(dict.fromkeys(group.name for group in tagged.groups))[:_MAX_SHOWN]:
            own = [tag for group in tagged.groups if group.name == name for tag in group.tags]
            shown = name if name.isprintable() else ascii(name)
            _add_array(data, f"{kind}: {shown}", np.isin(tags, own).astype(np.uint8))
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _add_array(parent: Element, name: str, values: NDArray[Any]) -> Element:
    vtk_type = _TYPE_NAMES[values.dtype.name]
    array = SubElement(parent, "DataArray", Name=name, type=vtk_type, format="binary")
    data = values.astype(values.dtype.newbyteorder("<")).tobytes()
    array.text = base64.b64encode(len(data).to_bytes(8, "little") + data).decode()
    return array
