"""A new mesh of the same body."""

from numbers import Real

import numpy as np
import ufl

from .._arguments import require_positive
from ..io.meshes.domain import Domain
from ..variables.expressions import Expr
from ._mmg import improved, library
from ._simplices import Simplices, at_points, distributed, faces_of, gathered, split

_DEVIATION = 0.05
"""How far a boundary may move, as a part of the least size."""


def remesh(domain: Domain, size: float | Expr | None = None) -> Domain:
    """A new mesh of straight triangles or tetrahedra, of the body as it stands now. Collective.

    It has the same groups, and the same sharp edges and corners. Between those it takes the
    boundary to be smooth, and leaves it by about a twentieth of the least size. Rank 0 runs Mmg.
    ``Transfer`` brings a field across.

    Args:
        domain: A plane or a solid one.
        size: The edges' length: a number, or UFL on the domain. By default it is as it is now.

    Example:
        >>> finer = meshing.remesh(domain, 0.1 + 0.1 * x[0])
        >>> af.integrate(1 * finer.ds("right"))
        1.0
    """
    library()
    whole = gathered(domain, "remesh")
    if isinstance(size, Real):
        require_positive(size, "size")
    given = None if size is None else at_points(domain, ufl.as_ufl(size))

    def make(_: list[str]) -> Simplices:
        mesh, used = split(whole)
        sizes = present_sizes(mesh) if given is None else given[used]
        if not sizes.min() > 0:
            raise ValueError(f"size must be positive everywhere, but it falls to {sizes.min():g}.")
        require_room(mesh, sizes)
        return improved(mesh, sizes, hausd=_DEVIATION * sizes.min())

    return distributed(domain, make)


def present_sizes(mesh: Simplices) -> np.ndarray:
    """The mean length of the edges at each point."""
    edges = faces_of(mesh.cells.nodes, 2).reshape(-1, 2)
    lengths = np.linalg.norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]], axis=1)
    sizes: np.ndarray = np.bincount(edges.ravel(), lengths.repeat(2)) / np.bincount(edges.ravel())
    return sizes


def require_room(mesh: Simplices, sizes: np.ndarray) -> None:
    """A size in the wrong units would fill the memory, after hours."""
    dim = mesh.points.shape[1]
    each = [0.43, 0.12][dim - 2] * sizes[mesh.cells.nodes].mean(axis=1) ** dim
    if (count := np.sum(mesh.volumes() / each)) > 1e8:
        raise ValueError(f"That size would give some {count:.0e} cells. Check its units.")
