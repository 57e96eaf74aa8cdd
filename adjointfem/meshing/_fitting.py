"""The body that a density or a level set stands for, as a mesh."""

from dataclasses import replace

import numpy as np
import ufl
from scipy import sparse
from scipy.optimize import brentq

from .._arguments import require_finite_number, require_positive
from .._arrays import Array
from .._errors import SolverError
from ..design._arguments import mesh_of
from ..functionals import integrate
from ..io.meshes._gathering import WholeMesh
from ..io.meshes._groups import Group
from ..io.meshes.domain import Domain
from ..variables.expressions import Expr
from ..variables.spaces import same_mesh
from ._mmg import improved, library
from ._remeshing import require_room
from ._simplices import (
    Elements,
    Simplices,
    at_points,
    distributed,
    faces_of,
    gathered,
    halved,
    split,
)

_NEAREST = 0.05
"""How near to its end an edge may be cut, as a part of it."""
_CRUMB = 0.01
"""A loose body of less than this part of the volume is left out."""


def fit(
    field: Expr,
    domain: Domain | None = None,
    *,
    level: float | None = None,
    size: float | None = None,
    smoothing: int = 1,
    surface: str = "surface",
) -> Domain:
    """A mesh of triangles or tetrahedra that fills a design's solid. Collective.

    The field is smoothed, and cut where that keeps the volume. Rank 0 has Mmg mesh the solid and
    round its surface, which is then moved along its normal until the volume is right to round-off.
    Loose bodies of under 1 % of it are left out, with a notice.

    Args:
        field: A density, whose integral is the volume, or a level set. It may be UFL.
        domain: That of the field's mesh. The result has its groups, as far as they are solid.
        level: For a level set: the solid is where it is over this.
        size: The longest edges' length, by default that of two of the field's cells. They are
            shorter where the surface is curved.
        smoothing: How many times each vertex takes the mean of its cells.
        surface: The name of the new boundary.

    Example:
        >>> half = meshing.fit(0.5 - x[0], domain, level=0)
        >>> af.integrate(1 * half.dx), half.boundary_names
        (0.5, ('left', 'surface'))
    """
    library()
    mesh = mesh_of(field)
    domain = Domain(mesh) if domain is None else domain
    whole = gathered(domain, "fit")
    _check(field, domain, level, size, smoothing, surface)
    values = at_points(domain, field)
    mass = integrate(field * ufl.dx(mesh)) if level is None else None

    def make(notices: list[str]) -> Simplices:
        simplices, used = split(whole)
        if mass is not None and not -0.1 < values[used].min() <= values[used].max() < 1.1:
            raise ValueError("A density lies between 0 and 1. For a level set, give level=0.")
        volume = _volume_over(simplices, values[used] - level) if mass is None else mass
        smooth = _smoothed(whole, values, smoothing)[used]
        tag = max((max(g.tags, default=0) for g in whole.facets.groups), default=0) + 1
        body = _cut(simplices, smooth - _level_for(simplices, smooth, volume), tag, surface)
        cell = (simplices.volumes().sum() / len(whole.cells.tags)) ** (1 / mesh.topology.dim)
        longest = 2 * cell if size is None else size
        require_room(body := _without_crumbs(body, notices), np.full(len(body.points), longest))
        body = improved(
            body, smooth=tag, hmax=longest, hmin=longest / 4, hausd=longest / 25, hgrad=1.5
        )
        return _inflated(body, tag, volume)

    return distributed(domain, make)


def _check(
    field: Expr, domain: Domain, level: object, size: object, smoothing: object, surface: object
) -> None:
    if field.ufl_shape or not same_mesh(mesh_of(field), domain.mesh):
        raise ValueError("fit takes a scalar, and then the Domain of that one's own mesh.")
    if level is not None:
        require_finite_number(level, "level")
    if size is not None:
        require_positive(size, "size")
    if not isinstance(smoothing, int) or smoothing < 0:
        raise ValueError(f"smoothing must be a whole number, 0 or more, not {smoothing!r}.")
    taken = (*domain.boundary_names, *domain.interface_names)
    if not (isinstance(surface, str) and surface) or surface in taken:
        raise ValueError(f"surface must be a name that the domain does not have, not {surface!r}.")


def _smoothed(whole: WholeMesh, values: Array, passes: int) -> Array:
    nodes = whole.cells.block.corners
    starts = np.arange(len(nodes) + 1) * nodes.shape[1]
    cells = sparse.csr_array(
        (np.ones(nodes.size), nodes.ravel(), starts), (len(nodes), len(values))
    )
    weights = np.maximum(cells.T @ cells.sum(axis=1), 1)
    for _ in range(passes):
        values = cells.T @ (cells @ values) / weights
    return values


def _level_for(mesh: Simplices, values: Array, volume: float) -> float:
    """That over which the values have a volume."""
    volumes, spread = mesh.volumes(), np.ptp(values)
    if spread <= 1e-9 * np.abs(values).max() or not 1e-9 < volume / volumes.sum() < 1 - 1e-9:
        raise ValueError(
            "The field has no surface: it is uniform, or all solid, or all void. Check the level, "
            "or use remesh for the whole domain."
        )
    ends = values.min() - 1e-3 * spread, values.max()

    def excess(level: float) -> float:
        return _volume_over(mesh, values - level, volumes) - volume

    return float(brentq(excess, *ends, xtol=1e-4 * spread))


def _volume_over(mesh: Simplices, values: Array, volumes: Array | None = None) -> float:
    """That where the values are positive."""
    is_inside = (values > 0)[mesh.cells.nodes]
    is_whole = is_inside.all(axis=1)
    points, [pieces] = _clipped(
        mesh.points, values, [mesh.cells.rows(is_inside.any(axis=1) & ~is_whole)], 0
    )
    wholes = (mesh.volumes() if volumes is None else volumes) @ is_whole
    return float(wholes + Simplices(points, [pieces]).volumes().sum())


def _cut(mesh: Simplices, values: Array, tag: int, name: str) -> Simplices:
    """The part where the values are positive. Its new facets have the tag."""
    points, parts = _clipped(mesh.points, values, mesh.parts, _NEAREST)
    sides = faces_of(parts[-1].nodes, points.shape[1]).reshape(-1, points.shape[1])
    new, old = sides[(sides >= len(values)).all(axis=1)], parts[-2]
    tags = np.append(old.tags, np.full(len(new), tag))
    parts[-2] = Elements(
        np.vstack([old.nodes, new]), tags, [*old.groups, Group(name, None, (tag,))]
    )
    return Simplices(points, parts)


def _clipped(
    points: Array, values: Array, parts: list[Elements], nearest: float
) -> tuple[Array, list[Elements]]:
    """The pieces where the values are positive, of which the last part's are the cells."""
    count, is_inside = len(values), values > 0
    cells = parts[-1].nodes
    edges = faces_of(cells[np.ptp(1 * is_inside[cells], axis=1) > 0], 2).reshape(-1, 2)
    edges = edges[is_inside[edges].sum(axis=1) == 1]
    edges = np.where(is_inside[edges[:, :1]], edges, edges[:, ::-1])
    inner, outer = np.divmod(np.unique(edges[:, 0] * count + edges[:, 1]), count)
    shares = np.clip(values[inner] / (values[inner] - values[outer]), nearest, 1 - nearest)[:, None]
    points = np.vstack([points, (1 - shares) * points[inner] + shares * points[outer]])
    is_inside = np.append(is_inside, np.zeros(len(inner), dtype=bool))
    pieces = [
        halved(part.rows(is_inside[part.nodes].any(axis=1)), np.column_stack([inner, outer]), count)
        for part in parts
    ]
    return points, [part.rows(is_inside[part.nodes].any(axis=1)) for part in pieces]


def _without_crumbs(mesh: Simplices, notices: list[str]) -> Simplices:
    labels = mesh.bodies()
    volumes = np.bincount(labels, mesh.volumes())
    is_kept = (volumes >= _CRUMB * volumes.sum()) | (volumes == volumes.max())
    if not is_kept.all():
        share = volumes[~is_kept].sum() / volumes.sum()
        notices.append(f"fit leaves out {np.sum(~is_kept)} loose bodies, of {share:.2%} in all.")
    if is_kept.sum() > 1:
        notices.append(f"the fitted mesh has {is_kept.sum()} bodies, which each need a support.")
    return mesh.with_cells(is_kept[labels])


def _inflated(mesh: Simplices, tag: int, volume: float) -> Simplices:
    """With the tag's facets moved along their normal, until it has the volume."""
    skin, cells, dim = mesh.facets.including(mesh.borders()), mesh.cells.nodes, mesh.points.shape[1]
    free = np.setdiff1d(skin.nodes[skin.tags == tag], skin.nodes[skin.tags != tag])
    start = mesh.volumes()
    # The gradients of the barycentric coordinates, whose lengths are 1 over the cells' heights.
    slopes = np.linalg.inv(np.dstack([mesh.points[cells], np.ones(cells.shape)]))[:, :dim]
    outward, steepest = np.zeros_like(mesh.points), np.zeros(len(mesh.points))
    np.add.at(outward, cells, start[:, None, None] * slopes.swapaxes(1, 2))
    np.maximum.at(steepest, cells, np.linalg.norm(slopes, axis=1).max(axis=1, keepdims=True))
    areas = np.linalg.norm(outward[free], axis=1)
    if len(free):
        # A vertex of a thin cell moves less.
        weights = np.minimum(np.median(steepest[free]) / steepest[free], 1)
        for _ in range(50):
            if abs(lack := volume - mesh.volumes().sum()) < 1e-13 * volume:
                break
            points = mesh.points.copy()
            points[free] += (lack / (weights @ areas) * weights / areas)[:, None] * outward[free]
            mesh = replace(mesh, points=points)
    if not (
        (mesh.volumes() > 0.1 * start).all() and np.isclose(mesh.volumes().sum(), volume, 1e-9, 0)
    ):
        raise SolverError(
            f"The fitted mesh has a volume of {start.sum():.6g}, too far from {volume:.6g} to be "
            "mended. Take a smaller size or less smoothing, or a design that is less grey."
        )
    return mesh
