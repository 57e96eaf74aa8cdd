"""Indices of a mesh's cells, facets, edges or vertices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._arrays import Array
from .._machine import notify
from .._parallel import comm_of, on_any_rank


class Entities(np.ndarray):
    """Indices that know their entities' dimension, and keep it when sliced, joined or sorted.

    Vertices also keep the ``edges`` of the groups that they came from. Each of those counts for as
    long as both its ends are among the indices.
    """

    dim: int
    edges: Array
    _KEEPING = (
        *(np.append, np.concatenate, np.copy, np.delete, np.hstack, np.sort),
        *(np.intersect1d, np.setdiff1d, np.setxor1d, np.union1d, np.unique),
    )

    def __new__(cls, indices: ArrayLike, dim: int, edges: ArrayLike = ()) -> "Entities":
        entities = np.asarray(indices).view(cls)
        entities.dim, entities.edges = dim, np.asarray(edges, dtype=np.int32)
        return entities

    def __array_finalize__(self, source: object) -> None:
        self.dim, self.edges = getattr(source, "dim", -1), _edges_of(source)

    def __reduce__(self) -> tuple[Any, ...]:
        return Entities, (np.asarray(self), self.dim, self.edges)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from indices is plain numbers."""
        return np.asarray(array)[()] if return_scalar else np.asarray(array)

    def __array_function__(
        self, function: Callable[..., Any], types: Any, args: Any, kwargs: Any
    ) -> Any:
        result = super().__array_function__(function, types, args, kwargs)
        if function not in self._KEEPING or not isinstance(result, np.ndarray):
            return result
        parts = args[0] if function in (np.concatenate, np.hstack) else args
        if any(isinstance(part, Entities) and part.dim != self.dim for part in parts):
            raise ValueError(
                "Indices of cells, facets, edges and vertices cannot be mixed in one array."
            )
        edges = np.concatenate([_edges_of(part) for part in (self, *parts)])
        return Entities(result, self.dim, np.unique(edges))


def _edges_of(indices: object) -> Array:
    return indices.edges if isinstance(indices, Entities) else np.empty(0, dtype=np.int32)


def checked_entities(indices: object, mesh: Mesh, dim: int, role: str = "A condition") -> Array:
    """The distinct indices, sorted, if they are this rank's. It may raise on some ranks only."""
    if isinstance(indices, Entities) and indices.dim != dim:
        raise ValueError(
            f"{role} needs entities of dimension {dim}, but these are of dimension "
            f"{indices.dim}. Check which of domain.cells, facets, edges and vertices gave them."
        )
    index_map, entities = mesh.topology.index_map(dim), np.asarray(indices)
    if entities.ndim != 1 or (entities.size and entities.dtype.kind not in "iu"):
        raise TypeError(
            f"{role} needs an array of indices, as domain.facets(name) and "
            "dolfinx.mesh.locate_entities return."
        )
    count = index_map.size_local + index_map.num_ghosts
    if (outside := entities[(entities < 0) | (entities >= count)]).size:
        noun = {0: "vertex", mesh.topology.dim - 1: "facet", mesh.topology.dim: "cell"}
        raise ValueError(
            f"{role} names {noun.get(dim, 'edge')} {outside[0]}, but this rank has only {count}. "
            "Take the indices from the same mesh."
        )
    return np.unique(entities).astype(np.int32)


def edges_kept_by(vertices: object, mesh: Mesh) -> Array:
    """The edges that some checked vertices stand for. Collective."""
    edges = _edges_of(vertices)
    if not on_any_rank(comm_of(mesh), len(edges)):
        return edges
    return np.intersect1d(edges, _edges_between(vertices, mesh)).astype(np.int32)


def dofs_between(vertices: object, space: fem.FunctionSpace) -> Array:
    """The blocks of a space on the edges that some checked vertices stand for. Collective.

    If they stand for none, but leave nodes free on edges between them, the user is told.
    """
    mesh, comm = space.mesh, comm_of(space.mesh)
    if mesh.topology.dim > 1 and len(space.dofmap.dof_layout.entity_dofs(1, 0)):
        if on_any_rank(comm, len(edges := edges_kept_by(vertices, mesh))):
            mesh.topology.create_connectivity(1, mesh.topology.dim)
            blocks: Array = fem.locate_dofs_topological(space, 1, edges)
            return blocks
        if on_any_rank(comm, len(_edges_between(vertices, mesh))):
            notify(
                comm,
                "a Dirichlet condition holds neighbouring vertices, but the nodes between them "
                "stay free. To hold a whole line or face, give it domain.edges(name) or "
                "domain.facets(name); Domain(mesh, edges=, boundaries=) names such groups.",
            )
    return np.empty(0, dtype=np.int32)


def _edges_between(vertices: object, mesh: Mesh) -> Array:
    """This rank's edges whose two ends some ranks name. Collective."""
    mesh.topology.create_connectivity(1, 0)
    marks = la.vector(mesh.topology.index_map(0))
    marks.array[np.asarray(vertices, dtype=np.int32)] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    ends = mesh.topology.connectivity(1, 0).array.reshape(-1, 2)
    return np.flatnonzero(marks.array[ends].all(axis=1))
