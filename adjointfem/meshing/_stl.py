"""A body's surface, as a binary STL file."""

import os

import numpy as np

from .._arguments import require_positive
from .._arrays import Array
from .._machine import notify
from .._parallel import comm_of, fail_together
from ..io._files import replacing, with_suffix
from ..io.meshes.domain import Domain
from ._simplices import Simplices, faces_of, gathered, labels_of, split

_HEADER = b"adjointfem STL, format 1".ljust(80)
_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("colour", "<u2")])


def write_stl(
    path: str | os.PathLike[str], domain: Domain, *, thickness: float | None = None
) -> None:
    """Write a body's closed surface as triangles that face outward, in its own units. Collective.

    Rank 0 writes, and makes the folder if it is missing. Curved cells are taken as straight. It
    gives a notice if the body touches itself along an edge, as some programs refuse that.

    Args:
        path: The .stl file.
        domain: A solid or a plane one, such as ``fit`` makes of a density or a level set.
        thickness: That of a plane one, which then reaches from z = 0 to it.

    Example:
        >>> meshing.write_stl("out/plate.stl", domain, thickness=0.1)
    """
    path, whole = with_suffix(path, (".stl",)), gathered(domain, "write_stl")
    if (thickness is None) != (domain.mesh.topology.dim == 3):
        raise ValueError("write_stl needs a thickness for a plane mesh, and none for a solid one.")
    if thickness is not None:
        require_positive(thickness, "thickness")
    with fail_together(comm := comm_of(domain.mesh)):
        if comm.rank == 0:
            mesh, _ = split(whole)
            points, nodes = (
                (mesh.points, mesh.boundary()) if thickness is None else _extruded(mesh, thickness)
            )
            triangles = np.zeros(len(nodes), _TRIANGLE)
            triangles["corners"] = corners = points[nodes]
            normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
            triangles["normal"] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
            used = np.unique(nodes)
            if len(np.unique(points[used].astype("<f4"), axis=0)) < len(
                np.unique(points[used], axis=0)
            ):
                raise ValueError(
                    "STL's seven digits would merge some of this mesh's vertices. Move it nearer "
                    "to the origin."
                )
            if (np.bincount(labels_of(faces_of(nodes, 2).reshape(-1, 2))) > 2).any():
                notify(comm, f"the body in {path} touches itself along an edge.")
            with replacing(path) as file:
                file.write(_HEADER + len(nodes).to_bytes(4, "little") + triangles.tobytes())


def _extruded(mesh: Simplices, thickness: float) -> tuple[Array, Array]:
    count, cells, (a, b) = len(mesh.points), mesh.cells.nodes, mesh.boundary().T
    points = np.vstack([np.insert(mesh.points, 2, z, axis=1) for z in (0, thickness)])
    walls = np.column_stack([a, b, b + count, a, b + count, a + count]).reshape(-1, 3)
    return points, np.vstack([cells[:, ::-1], cells + count, walls])
