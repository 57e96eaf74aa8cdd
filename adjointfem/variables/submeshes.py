"""Meshes that are parts of another, their root."""

from dataclasses import dataclass
from weakref import WeakSet

import numpy as np
import ufl
from dolfinx.mesh import Mesh, create_submesh

from .._arrays import Array
from .patches import marked_anywhere, sides_of
from .spaces import cell_labels


@dataclass(frozen=True, eq=False)
class _Embedding:
    root: Mesh
    vertices: Array
    nodes: Array
    """The root's, for each of this rank's."""
    entities: dict[int, Array]
    """Likewise for the cells, and for those of other dimensions that have been asked for."""


def submesh_of(mesh: Mesh, dim: int, entities: Array) -> Mesh:
    """That of some cells or facets of a mesh, which may be a submesh itself. Collective."""
    root = root_of(mesh)
    if dim < max(root.topology.dim - 1, 1):
        raise ValueError(
            "A submesh is made of the whole mesh's cells or facets, and those must not be points."
        )
    named = np.flatnonzero(marked_anywhere(root, dim, in_root(mesh, dim)[entities]))
    part, *maps, nodes = create_submesh(root, dim, named.astype(np.int32))
    cells, vertices = (
        each.sub_topology_to_topology(every(part, own), False)
        for each, own in zip(maps, (dim, 0), strict=True)
    )
    _embed(part.ufl_domain(), _Embedding(root, vertices, np.array(nodes), {dim: cells}))
    sides = sides_of(root, cells)[:, 0] if dim < root.topology.dim else None
    labels = cell_labels(root)[cells if sides is None else sides[:, 0]]
    if sides is not None:
        labels = root.ufl_cell().num_facets * labels + sides[:, 1]
    part.topology._cpp_object.original_cell_index = labels.astype(np.int64)
    return part


def renamed(mesh: Mesh, domain: ufl.Mesh) -> Mesh:
    """The same cells as another mesh of UFL's, which is a part of the same root if this is one."""
    if embedding := _embedding_of(mesh):
        _embed(domain, embedding)
    return Mesh(mesh._cpp_object, domain)


def _embed(domain: ufl.Mesh, embedding: _Embedding) -> None:
    vars(domain)["_embedding"] = embedding
    vars(embedding.root.ufl_domain()).setdefault("_parts", WeakSet()).add(domain)


def root_of(mesh: Mesh) -> Mesh:
    """The whole mesh, or itself if it is that."""
    embedding = _embedding_of(mesh)
    return embedding.root if embedding else mesh


def are_related(a: Mesh, b: Mesh) -> bool:
    """Whether they have one root."""
    return bool(root_of(a).ufl_domain() == root_of(b).ufl_domain())


def is_submesh(mesh: Mesh) -> bool:
    return _embedding_of(mesh) is not None


def is_of_facets(mesh: Mesh) -> bool:
    """Whether its cells are its root's facets."""
    return bool(mesh.topology.dim < root_of(mesh).topology.dim)


def every(mesh: Mesh, dim: int) -> Array:
    """This rank's entities of a dimension, ghosts included. Collective."""
    mesh.topology.create_entities(dim)
    index_map = mesh.topology.index_map(dim)
    return np.arange(index_map.size_local + index_map.num_ghosts, dtype=np.int32)


def in_root(mesh: Mesh, dim: int) -> Array:
    """The root's index of each of those. Collective."""
    if (embedding := _embedding_of(mesh)) is None:
        return every(mesh, dim)
    if dim not in embedding.entities:
        ours, theirs = embedding.vertices[vertices_of(mesh, dim)], vertices_of(embedding.root, dim)
        near = np.flatnonzero(np.isin(theirs, embedding.vertices).all(axis=1))
        corners = np.sort(np.vstack([theirs[near], ours]), axis=1)
        _, firsts, which = np.unique(corners, return_index=True, return_inverse=True, axis=0)
        embedding.entities[dim] = near[firsts[which.ravel()[len(near) :]]].astype(np.int32)
    return embedding.entities[dim]


def from_root(mesh: Mesh, dim: int) -> Array:
    """The inverse of that, with -1 for what the mesh lacks. Collective."""
    own = np.full(len(every(root_of(mesh), dim)), -1, np.int32)
    own[in_root(mesh, dim)] = every(mesh, dim)
    return own


def vertices_of(mesh: Mesh, dim: int) -> Array:
    """Those of each entity of a dimension. Collective."""
    count = len(mesh.ufl_domain().ufl_coordinate_element().reference_topology[dim][0])
    mesh.topology.create_entities(dim)
    mesh.topology.create_connectivity(dim, 0)
    vertices: Array = mesh.topology.connectivity(dim, 0).array.reshape(-1, count)
    return vertices


def corners_in_root(mesh: Mesh, cells: Array) -> Array:
    """The root's nodes at some cells' vertices, in the order of the reference cell."""
    corners: Array = mesh.geometry.dofmaps[0][cells, : mesh.ufl_cell().num_vertices]
    return embedding.nodes[corners] if (embedding := _embedding_of(mesh)) else corners


def move_submeshes(root: Mesh) -> None:
    """Let them follow its nodes."""
    for domain in vars(root.ufl_domain()).get("_parts", ()):
        domain.ufl_cargo().geometry.x[:] = root.geometry.x[vars(domain)["_embedding"].nodes]


def has_strayed(mesh: Mesh) -> bool:
    """Whether this rank's nodes of a submesh differ from its root's."""
    found = _embedding_of(mesh)
    return bool(found and (mesh.geometry.x != found.root.geometry.x[found.nodes]).any())


def _embedding_of(mesh: Mesh) -> _Embedding | None:
    embedding: _Embedding | None = vars(mesh.ufl_domain()).get("_embedding")
    return embedding
