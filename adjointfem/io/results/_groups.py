"""Draw a domain that one rank holds, with its groups by name. Cells are drawn straight."""

from itertools import cycle
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, entities_to_geometry, exterior_facet_indices
from matplotlib import colormaps
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from ..._arrays import Array
from ..meshes.domain import Domain

_MOST_GROUPS, _MOST_OUTLINED = 10, 20_000


def draw_groups(domain: Domain) -> Figure:
    """Regions and facets; of a solid, the facets on its surface."""
    mesh, dim = domain.mesh, domain.mesh.topology.dim
    in_space = mesh.geometry.dim == 3
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes: Any = figure.add_subplot(projection="3d" if in_space else None)
    mesh.topology.create_connectivity(dim - 1, dim)
    names = (*domain.boundary_names, *domain.interface_names)[:_MOST_GROUPS]
    facets = {name: domain.facets(name) for name in names}
    if dim == 3:
        shown, filled, facets = exterior_facet_indices(mesh.topology), facets, {}
    else:
        shown = np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32)
        filled = {name: domain.cells(name) for name in domain.region_names[:_MOST_GROUPS]}

    palette: Any = colormaps["tab20"]
    colours, keys = np.tile([0.85, 0.85, 0.85], (len(shown), 1)), []
    # The smallest groups last, so that they show where groups overlap.
    by_size = sorted(filled.items(), key=lambda item: -len(item[1]))
    for (name, members), colour in zip(by_size, cycle(palette.colors[1::2])):
        colours[np.isin(shown, members)] = colour
        keys.append((name, colour))
    _add(axes, _corners(mesh, min(dim, 2), shown), colours, in_space)
    for (name, members), colour in zip(facets.items(), cycle(palette.colors[2::2])):
        _add(axes, _corners(mesh, dim - 1, members), [colour], in_space)
        keys.append((name, colour))

    low, high = mesh.geometry.x.min(axis=0), mesh.geometry.x.max(axis=0)
    margin = 0.03 * (high - low).max()
    for i, name in enumerate("xyz"[: 2 + in_space]):
        axes.set(**{f"{name}lim": (low[i] - margin, high[i] + margin)})
    axes.set_aspect("equal")
    if keys:
        patches = [Patch(color=colour) for _, colour in keys]
        legend = figure.legend(patches, [name for name, _ in keys], loc="outside right center")
        for text in legend.get_texts():
            text.set_parse_math(False)
    return figure


def _corners(mesh: Mesh, dim: int, entities: Array) -> Array:
    """In order round each entity."""
    mesh.topology.create_connectivity(dim, mesh.topology.dim)
    mesh.topology.create_connectivity(mesh.topology.dim, dim)
    is_square = dim == 2 and mesh.topology.cell_name() in ("quadrilateral", "hexahedron")
    nodes = entities_to_geometry(mesh, dim, np.asarray(entities, dtype=np.int32))
    corners: Array = mesh.geometry.x[nodes[:, [0, 1, 3, 2] if is_square else list(range(dim + 1))]]
    return corners


def _add(axes: Any, corners: Array, colours: Any, in_space: bool) -> None:
    x: Any = corners if in_space else corners[..., :2]
    if x.shape[1] == 1:
        axes.scatter(*x[:, 0].T, color=colours, zorder=3)
    elif x.shape[1] == 2:
        lines = Line3DCollection if in_space else LineCollection
        axes.add_collection(lines(x, colors=colours, linewidths=2))
    else:
        faces, width = Poly3DCollection if in_space else PolyCollection, len(x) < _MOST_OUTLINED
        axes.add_collection(faces(x, facecolors=colours, edgecolors="0.4", linewidths=0.2 * width))
