"""Notice when the numbers behind a form change, so that no result goes stale."""

import hashlib
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from .expressions import Terminal, Timed, values_of
from .inversion import require_untangled
from .submeshes import has_strayed, is_submesh, move_submeshes, root_of


def fingerprint(arrays: Iterable[Array]) -> bytes:
    """A digest of this rank's part of some arrays."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(np.ascontiguousarray(array).data)
    return digest.digest()


def current_values(inputs: Sequence[Terminal], *meshes: Mesh) -> list[Array]:
    """Some terminals' arrays, with ghosts updated, and digests of meshes' nodes. Collective."""
    for terminal in inputs:
        if isinstance(terminal, fem.Function) and not isinstance(terminal, Timed):
            terminal.x.scatter_forward()
    return [*map(values_of, inputs), *map(checked_nodes, meshes)]


def checked_nodes(mesh: Mesh) -> Array:
    """Their digest. It is taken, and tangled cells are refused, after one moves. Collective."""
    if is_submesh(mesh):
        whole = checked_nodes(root_of(mesh))
        if on_any_rank(comm_of(mesh), has_strayed(mesh)):
            raise ValueError(
                "A submesh's nodes were moved. Move the whole mesh's, which it follows."
            )
        return whole
    known, x = vars(mesh.ufl_domain()), mesh.geometry.x
    if on_any_rank(comm_of(mesh), not np.array_equal(x, known.get("_nodes"))):
        require_untangled(mesh)
        move_submeshes(mesh)
        known["_nodes"], known["_digest"] = x.copy(), np.frombuffer(fingerprint([x]), np.uint8)
    digest: Array = known["_digest"]
    return digest


class Watched[T]:
    """A result that is computed again only after one of its inputs, or the mesh, has changed."""

    value: T

    def __init__(self, compute: Callable[[], T], inputs: Sequence[Terminal], *meshes: Mesh) -> None:
        self._compute, self._inputs, self._meshes = compute, inputs, meshes
        self._seen: bytes | None = None
        self.version = 0

    def refresh(self) -> None:
        """Bring ``value`` up to date. Collective."""
        now = fingerprint(current_values(self._inputs, *self._meshes))
        if on_any_rank(comm_of(self._meshes[0]), now != self._seen):
            self._seen = None  # in case the computation is interrupted
            self.version += 1
            self.value = self._compute()
            self._seen = now
