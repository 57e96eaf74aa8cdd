"""Indices of a mesh's cells, facets or vertices."""

from collections.abc import Callable
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .symbolic import Array


class Entities(np.ndarray):
    """Indices that know their entities' dimension, and keep it when sliced, joined or sorted."""

    dim: int
    _KEEPING = (
        *(np.append, np.concatenate, np.copy, np.delete, np.hstack, np.sort),
        *(np.intersect1d, np.setdiff1d, np.setxor1d, np.union1d, np.unique),
    )

    def __new__(cls, indices: ArrayLike, dim: int) -> "Entities":
        entities = np.asarray(indices).view(cls)
        entities.dim = dim
        return entities

    def __array_finalize__(self, source: object) -> None:
        self.dim = getattr(source, "dim", -1)

    def __reduce__(self) -> tuple[Any, ...]:
        return Entities, (np.asarray(self), self.dim)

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
            raise ValueError("Indices of cells, facets and vertices cannot be mixed in one array.")
        return Entities(result, self.dim)


def checked_entities(indices: object, mesh: Mesh, dim: int, role: str = "A condition") -> Array:
    """The distinct indices, sorted, if they are this rank's. It may raise on some ranks only."""
    if isinstance(indices, Entities) and indices.dim != dim:
        raise ValueError(
            f"{role} needs entities of dimension {dim}, but these are of dimension "
            f"{indices.dim}. Check which of domain.cells, facets and vertices they came from."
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
