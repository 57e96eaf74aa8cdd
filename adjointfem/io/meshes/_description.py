"""A domain in words and numbers. It compiles no form, so it is quick on a first run too."""

from collections import Counter

import basix
import numpy as np
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import NDArray

from ..._parallel import comm_of
from ._groups import Groups
from ._raw_mesh import Integers, Reals, places_by_value

_MEASURES = ("count", "length", "area", "volume")
_CHUNK = 2**15  # entities at a time, to bound the memory


def describe(mesh: Mesh, regions: Groups, facets: Groups, edges: Groups, points: Groups) -> str:
    """Collective."""
    comm, topology, dim = comm_of(mesh), mesh.topology, mesh.topology.dim
    x = mesh.geometry.x[:, : mesh.geometry.dim]
    low = np.min(comm.allgather(x.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(comm.allgather(x.max(axis=0, initial=-np.inf)), axis=0)
    cells, outer = np.arange(topology.index_map(dim).size_local), exterior_facet_indices(topology)
    inner = np.delete(np.arange(topology.index_map(dim - 1).size_local), outer)
    order = mesh.ufl_domain().ufl_coordinate_element().degree

    def owned(dim: int) -> Integers:
        return np.arange(topology.index_map(dim).size_local)

    def count(entities: NDArray[np.integer]) -> str:
        return f"{comm.allreduce(len(entities)):,}"

    def size(dim: int, entities: NDArray[np.integer]) -> str:
        return f"{comm.allreduce(measures(mesh, dim, entities).sum()):.9g}"

    summary = {
        "Cells": f"{count(cells)} ({topology.cell_name()}, order {order}, in {x.shape[1]}-D)",
        "Vertices": count(owned(0)),
        "Bounding box": " x ".join(f"[{a:.6g}, {b:.6g}]" for a, b in zip(low, high, strict=True)),
        _MEASURES[dim].capitalize(): size(dim, cells),
        "Boundary": f"{count(outer)} facets"
        + f", {_MEASURES[dim - 1]} {size(dim - 1, outer)}" * (dim > 1),
    }
    if comm.allreduce(len(branching := junctions(mesh))):
        summary["Junctions"] = f"{count(branching)} facets with three cells or more"
    tables = [
        _table(mesh, "Region", "cells", regions, cells),
        _table(mesh, "Boundary", "facets", facets, outer),
        _table(mesh, "Interface", "facets", facets, inner),
        _table(mesh, "Edges", "edges", edges, owned(1)) if edges.listed else "",
        _table(mesh, "Points", "vertices", points, owned(0)),
    ]
    head = "\n".join(f"{key + ':':14}{value}" for key, value in summary.items())
    return "\n\n".join([head, *([table for table in tables if table] or ["It has no groups."])])


def junctions(mesh: Mesh) -> Integers:
    """This rank's own facets at which a surface or a curve branches."""
    topology, dim = mesh.topology, mesh.topology.dim
    counts = np.diff(topology.connectivity(dim - 1, dim).offsets)
    return np.flatnonzero(counts[: topology.index_map(dim - 1).size_local] > 2)


def cells_at(mesh: Mesh, dim: int, entities: NDArray[np.integer]) -> tuple[Integers, Integers]:
    """A cell of each entity, and which of that cell's entities it is."""
    topology = mesh.topology
    if dim == topology.dim:
        return entities.astype(np.int64), np.zeros(len(entities), dtype=np.int64)
    upward = topology.connectivity(dim, topology.dim)
    cells = upward.array[upward.offsets[entities]]
    per_cell = mesh.ufl_cell().num_sub_entities(dim)
    candidates = topology.connectivity(topology.dim, dim).array.reshape(-1, per_cell)[cells]
    return cells, (candidates == entities[:, None]).argmax(axis=1)


def measures(mesh: Mesh, dim: int, entities: NDArray[np.integer]) -> Reals:
    """The length, area or volume of each entity, or 1 for a vertex."""
    sizes = np.ones(len(entities))
    if dim == 0:
        return sizes
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    reference, is_affine = element.cell_type, element.dim == mesh.topology.dim + 1
    degree = 1 if is_affine else 8 * element.degree if dim == 1 else 4 * element.degree
    samples, weights = basix.make_quadrature(basix.cell.subentity_types(reference)[dim][0], degree)
    cells, local = cells_at(mesh, dim, entities)
    for entity, places in places_by_value(local):
        corners = basix.geometry(reference)[basix.topology(reference)[dim][entity]]
        axes = corners[[1, 2, 4] if len(corners) == 8 else slice(1, dim + 1)] - corners[0]
        gradients = element.tabulate(1, corners[0] + samples @ axes)[1:, ..., 0]
        slopes = np.einsum("ar,rqn->qan", axes, gradients)
        for some in np.array_split(places, len(places) // _CHUNK + 1):
            x = mesh.geometry.x[mesh.geometry.dofmaps[0][cells[some]], : mesh.geometry.dim]
            sizes[some] = sum(
                w * _spanned(s @ (x - x[:, :1])) for w, s in zip(weights, slopes, strict=True)
            )
    return sizes


def _spanned(tangents: Reals) -> Reals:
    """The measure of the parallelepiped between each set of vectors."""
    if tangents.shape[1] == tangents.shape[2]:
        return abs(np.linalg.det(tangents))
    return np.sqrt(abs(np.linalg.det(tangents @ tangents.transpose(0, 2, 1))))


def _table(mesh: Mesh, title: str, noun: str, groups: Groups, among: NDArray[np.integer]) -> str:
    tags, dim = groups.tags, groups.tags.dim
    chosen = np.isin(tags.indices, among)
    own = measures(mesh, dim, tags.indices[chosen])
    here = [(tag, len(at), own[at].sum()) for tag, at in places_by_value(tags.values[chosen])]
    counts: Counter[int] = Counter()
    sizes: dict[int, float] = {}
    for tag, count, size in (part for parts in comm_of(mesh).allgather(here) for part in parts):
        counts[tag] += count
        sizes[tag] = sizes.get(tag, 0.0) + size

    rows = [[title, "number", noun, _MEASURES[dim]]]
    for name, number, parts in groups.listed:
        if count := sum(counts[tag] for tag in parts):
            size = sum(sizes.get(tag, 0.0) for tag in parts)
            shown = name if name.isprintable() else repr(name)
            rows.append(
                [shown, "-" if number is None else str(number), f"{count:,}", f"{size:.9g}"]
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    columns = range(1, 4 if dim else 3)
    lines = [
        "  ".join([row[0].ljust(widths[0]), *(row[i].rjust(widths[i]) for i in columns)])
        for row in rows
    ]
    return "\n".join(lines) if len(lines) > 1 else ""
