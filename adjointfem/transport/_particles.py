"""Where in a cell the particles start, and what each one weighs."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import comb

import numpy as np
from scipy.spatial.distance import cdist

from .._arguments import require_count
from .._arrays import Array
from ._polynomials import modes, quadrature

_INSET = 0.35
"""From a lattice to its simplex's faces, in spacings: the best for kinks at random places."""
_MOST_IN_A_LATTICE = 3000


class Particles(ABC):
    """A family of quadrature rules on the reference simplices."""

    @abstractmethod
    def _rule(self, dim: int, degree: int, density: float = 1) -> tuple[Array, Array]:
        """Points and weights that are exact to a degree, with more or fewer along a line."""


@dataclass(frozen=True)
class GaussPoints(Particles):
    """Particles at the points of a Gauss rule.

    They crowd toward a cell's faces, so they feel a flow that barely crosses one.

    Args:
        degree: That of the polynomials which the rule integrates exactly.

    Example:
        >>> particles = transport.GaussPoints(8)
    """

    degree: int

    def __post_init__(self) -> None:
        require_count(self.degree, "The degree of GaussPoints")

    def _rule(self, dim: int, degree: int, density: float = 1) -> tuple[Array, Array]:
        return quadrature(dim, max(int(density * self.degree), degree))


@dataclass(frozen=True)
class Lattice(Particles):
    """Evenly spaced particles.

    Their weights make the mean square error least, over functions with a kink at a random place and
    angle. Where the flow crosses cells at all angles, half as many as of ``GaussPoints`` leave the
    same noise. Where it follows the mesh's lines or barely moves, they leave more.

    Args:
        per_edge: How many lie along a cell's edge.

    Example:
        >>> particles = transport.Lattice(6)
    """

    per_edge: int

    def __post_init__(self) -> None:
        require_count(self.per_edge, "The per_edge of a Lattice")

    def _rule(self, dim: int, degree: int, density: float = 1) -> tuple[Array, Array]:
        if dim == 0:
            return quadrature(dim, degree)
        per_edge = max(round(density * self.per_edge), degree + 1)
        if comb(per_edge + dim - 1, dim) > _MOST_IN_A_LATTICE:
            raise ValueError(
                f"{self} puts over {_MOST_IN_A_LATTICE} particles in a cell or on a facet. Take "
                "fewer, or a finer mesh."
            )
        counts = np.indices((per_edge,) * dim).reshape(dim, -1).T
        counts = counts[counts.sum(axis=1) < per_edge]
        points = (counts + _INSET) / (per_edge - 1 + (dim + 1) * _INSET)
        return points, _best_weights(points, degree, max(3 * per_edge, 20))


def _best_weights(points: Array, degree: int, fine_degree: int) -> Array:
    """Those that integrate the cubic polyharmonic spline through the points.

    Its kernel, |x - y|^3 on the regular simplex, is the covariance of random kinks.
    """
    dim = points.shape[1]
    regular = np.linalg.cholesky((np.eye(dim) + 1) / 2)
    fine, weights = quadrature(dim, fine_degree * (8 if dim == 1 else 1))
    kernel, to_fine = (cdist(points @ regular, x @ regular) ** 3 for x in (points, fine))
    exact = modes(points, degree)
    matrix = np.block([[kernel, exact], [exact.T, np.zeros((exact.shape[1],) * 2)]])
    integrals = np.concatenate([to_fine @ weights, weights @ modes(fine, degree)])
    best: Array = np.linalg.solve(matrix, integrals)[: len(points)]
    return best
