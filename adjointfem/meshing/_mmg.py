"""Mmg, which splits, collapses, swaps and moves until a mesh has the sizes asked for."""

from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from ._simplices import Elements, Simplices, are_faces, faces_of, labels_of

_SHARP = np.radians(45)
"""A boundary that turns by more has an edge or a corner there."""


def library() -> Any:
    try:
        import mmgpy
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            'Making a mesh needs Mmg: pip install "adjointfem[mmg]".', name=error.name
        ) from error
    return mmgpy


def improved(
    mesh: Simplices, sizes: Array | None = None, smooth: int | None = None, **options: float
) -> Simplices:
    """A new mesh of the same body, with the same groups.

    Args:
        mesh: An oriented one.
        sizes: The edges' length near each of its points.
        smooth: A tag whose facets have no sharp edge or corner, however they lie.
        options: Mmg's own.
    """
    dim, corners = mesh.points.shape[1], mesh.parts[0]
    kinds = ["edges", "triangles", "tetrahedra"][:dim]
    # Mmg would give an untagged facet the tag of its cell.
    skin = mesh.facets.including(borders := mesh.borders())
    sharp = _sharp(mesh.points, skin, smooth)
    listed = [mesh.parts[1].including(sharp), skin, mesh.cells] if dim == 3 else [skin, mesh.cells]
    made = library().MmgMesh3D() if dim == 3 else library().MmgMesh2D()
    counts = {kind: len(part.nodes) for kind, part in zip(kinds, listed, strict=True)}
    made.set_mesh_size(vertices=len(mesh.points), **counts)
    # Mmg's reference is a tag plus 2, as it takes 0 for none.
    made.set_vertices(np.ascontiguousarray(mesh.points), np.zeros(len(mesh.points), np.int64))
    for kind, part in zip(kinds, listed, strict=True):
        if len(part.nodes):
            getattr(made, f"set_{kind}")(_indices(part.nodes), (part.tags + 2).astype(np.int64))
    if dim == 3:
        made.set_ridge_edges(_indices(np.flatnonzero(are_faces(listed[0].nodes, sharp))))
    kept = _indices(np.union1d(corners.nodes, sharp if dim == 2 else _bends(mesh.points, sharp)))
    made.set_corners(kept)
    made.set_required_vertices(kept)
    if sizes is not None:
        made.set_field("metric", sizes[:, None].copy())
    slits = np.flatnonzero(~are_faces(mesh.facets.nodes, borders))
    if dim == 2:  # or they would be lost
        made.set_required_edges(_indices(slits))
    try:
        made.remesh(verbose=-1, angle=0, opnbdy=int(len(slits) > 0), **options)
    except RuntimeError as error:
        raise SolverError(
            f"Mmg could not mesh it: {error}. Look for a boundary that touches itself, or take "
            "another size."
        ) from error

    points, parts = made.get_vertices(), []
    for kind, part in zip(kinds, listed, strict=True):
        nodes, references = getattr(made, f"get_{kind}_with_refs")()
        parts.append(Elements(nodes.astype(np.int64), references.astype(np.int64) - 2, part.groups))
    parts[:-1] = [part.rows(part.tags >= 0) for part in parts[:-1]]
    places = [np.abs(points - x).sum(axis=1).argmin() for x in mesh.points[corners.nodes[:, 0]]]
    corners = corners._replace(nodes=np.array(places, dtype=np.int64).reshape(-1, 1))
    return Simplices(points, [corners, *parts]).oriented()


def _sharp(points: Array, skin: Elements, smooth: int | None) -> Array:
    """A skin's ridges in 3-D, and its corners in 2-D."""
    is_smooth = skin.tags == smooth
    joints, turns, counts, labels = _turns(points, skin.nodes)
    smooth_sides = np.bincount(labels, is_smooth.repeat(skin.nodes.shape[1]))
    is_sharp = (counts != 2) | np.where(smooth_sides, smooth_sides == 1, turns > _SHARP)
    if points.shape[1] == 2:  # where two groups meet
        tags = skin.tags.repeat(2)
        is_sharp[labels[np.bincount(labels, tags)[labels] != 2 * tags]] = True
    sharp: Array = joints[is_sharp]
    return sharp


def _bends(points: Array, ridges: Array) -> Array:
    """The vertices at which ridges end, branch or turn sharply."""
    joints, turns, counts, _ = _turns(points, ridges)
    bends: Array = joints[(counts != 2) | (turns > 1.5 * _SHARP)]
    return bends


def _turns(points: Array, nodes: Array) -> tuple[Array, Array, Array, Array]:
    """Where segments or triangles join, their turn and number there, and each side's joint."""
    joints = faces_of(nodes, nodes.shape[1] - 1).reshape(-1, nodes.shape[1] - 1)
    away = points[nodes[:, ::-1].ravel()] - points[joints[:, 0]]
    if joints.shape[1] == 2:
        along = _unit(points[joints[:, 1]] - points[joints[:, 0]])
        away -= along * (away * along).sum(axis=1, keepdims=True)
    labels = labels_of(joints)
    sums = np.array([np.bincount(labels, component) for component in _unit(away).T])
    turns = 2 * np.arcsin(np.minimum(np.linalg.norm(sums, axis=0) / 2, 1))
    return joints[np.unique(labels, return_index=True)[1]], turns, np.bincount(labels), labels


def _unit(vectors: Array) -> Array:
    units: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units


def _indices(numbers: Array) -> Array:
    return np.ascontiguousarray(numbers, dtype=np.int32)
