"""A domain as a VTK grid, for looking at the groups: facets, edges and points are cells too."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._vtk import Cells, Grid, write_vtu
from ._gathering import UNTAGGED, WholeMesh
from ._tags import LEGEND, legend_text

_MAX_SHOWN = 100  # groups of each kind that get an array of their own


def write_groups(path: Path, mesh: WholeMesh) -> None:
    parts = {
        "region": mesh.cells,
        "facets": mesh.facets,
        "edges": mesh.edges,
        "points": mesh.vertices,
    }
    blocks = [tagged.block for tagged in parts.values()]
    counts = [len(block.nodes) for block in blocks]
    part_of_cell = np.repeat(list(parts), counts)

    dimensions = np.repeat([block.shape.dim for block in blocks], counts)
    data: dict[str, NDArray[Any]] = {"dimension": dimensions.astype(np.uint8)}
    for kind, tagged in parts.items():
        tags = np.full(sum(counts), UNTAGGED)
        tags[part_of_cell == kind] = tagged.tags
        if tagged.groups:
            data[tagged.name] = tags
        for name in list(dict.fromkeys(group.name for group in tagged.groups))[:_MAX_SHOWN]:
            own = [tag for group in tagged.groups if group.name == name for tag in group.tags]
            shown = name if name.isprintable() else ascii(name)
            data[f"{kind}: {shown}"] = np.isin(tags, own).astype(np.uint8)

    cells = [
        Cells(shape.name, 2 if nodes.shape[1] > shape.corners else 1, nodes)
        for shape, nodes in blocks
    ]
    legend = legend_text({tagged.name: tagged.groups for tagged in mesh.grouped}).encode()
    stored = {LEGEND: np.frombuffer(legend, np.uint8)}
    write_vtu(path, Grid(mesh.points, cells, cell_data=data, field_data=stored))
