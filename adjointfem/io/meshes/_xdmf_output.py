"""Write XDMF in DOLFINx's layout, with a legend of the groups."""

from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, SubElement, indent

import numpy as np
from numpy.typing import NDArray

from ._gathering import UNTAGGED, WholeMesh
from ._hdf5 import write_datasets
from ._raw_mesh import Block
from ._tags import LEGEND, legend_text

_TOPOLOGIES = {"point": "PolyVertex", "interval": "PolyLine"}


def write_xdmf(path: Path, mesh: WholeMesh) -> None:
    """The arrays go to a file of the same name that ends in .h5."""
    data_file, datasets = path.with_suffix(".h5"), dict[str, NDArray[Any]]()
    if not path.name.isprintable() or path.name.startswith(" ") or {":", "\\"} & {*path.name}:
        raise ValueError(
            f"XDMF cannot refer to {data_file.name!r}. Choose a name of printable text without a "
            "colon, a backslash or a leading space."
        )

    def add_array(parent: Element, name: str, values: NDArray[Any]) -> None:
        datasets[name] = values
        SubElement(
            parent,
            "DataItem",
            Dimensions=" ".join(map(str, values.shape)),
            NumberType="Float" if values.dtype.kind == "f" else "Int",
            Precision=str(values.itemsize),
            Format="HDF",
        ).text = f"{data_file.name}:/{name}"

    def add_grid(name: str, block: Block) -> Element:
        grid = SubElement(domain, "Grid", Name=name, GridType="Uniform")
        count, width = block.nodes.shape
        sizes = {"NumberOfElements": str(count), "NodesPerElement": str(width)}
        topology = SubElement(grid, "Topology", sizes, TopologyType=_topology(block))
        add_array(topology, f"{name}_topology", block.nodes)
        is_flat = mesh.cells.block.shape.dim < 3 and not mesh.points[:, 2].any()
        geometry = SubElement(grid, "Geometry", GeometryType="XY" if is_flat else "XYZ")
        add_array(geometry, "geometry", mesh.points[:, : 2 if is_flat else 3])
        return grid

    root = Element("Xdmf", Version="3.0")
    domain = SubElement(root, "Domain")
    add_grid("mesh", mesh.cells.block)
    for name, block, tags, _ in mesh.grouped:
        grid = add_grid(name, block.rows(tags != UNTAGGED))
        attribute = SubElement(grid, "Attribute", Name=name, AttributeType="Scalar", Center="Cell")
        add_array(attribute, f"{name}_values", tags[tags != UNTAGGED, None].astype(np.int32))
    legend = legend_text({tagged.name: tagged.groups for tagged in mesh.grouped})
    SubElement(domain, "Information", Name=LEGEND, Value=legend)
    write_datasets(data_file, datasets)
    indent(root)
    ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _topology(block: Block) -> str:
    name, width = block.shape.name, block.nodes.shape[1]
    if width == block.shape.corners:
        return _TOPOLOGIES.get(name, name.capitalize())
    return f"{'Edge' if name == 'interval' else name.capitalize()}_{width}"
