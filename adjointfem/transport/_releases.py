"""The mass that sets out along characteristics in a step, from cells and from facets."""

from dataclasses import dataclass, replace

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._arrays import Array
from ..terms.data import Data
from ..variables.expressions import Expr, lowered
from ..variables.gradient import Direction
from ..variables.spaces import owned_cells
from ._fields import Sampled
from ._halo import sides_of
from ._polynomials import Moments, in_time, modes, on_sides, quadrature

type Rule = tuple[Array, Array]
"""The particles' reference points, and their weights."""

_INSIDE = 1e-8
"""How far into its cell a facet's particle starts, so that round-off does not stop it at a wall."""


@dataclass(frozen=True, eq=False)
class Release:
    """A density on some *emitters*, as a polynomial on each, and the particles that carry it.

    The particles are the points of a fine quadrature rule. Those of a rate set out at two Gauss
    points in each of some equal pieces of the step, and those of stored mass at its start.
    """

    density: Sampled
    cells: Array
    variants: Array
    points: Array
    """By variant, particle and coordinate."""
    weights: Array
    """By particle and mode."""
    pieces_per_cell: int
    """For each cell that the flow passes in a step; 0 for stored mass."""

    def tangent(self, direction: Direction) -> "Release":
        return replace(self, density=self.density.tangent(direction))

    def particles(self, pieces: int) -> tuple[Array, Array]:
        """Their starts, with the time, and their weights in the modes of all time nodes."""
        times, shares = np.zeros(1), np.ones(1)
        if self.pieces_per_cell:
            pieces *= self.pieces_per_cell
            nodes, _ = quadrature(1, 3)
            times = (np.arange(pieces)[:, None] + nodes.T).ravel() / pieces
            shares = np.full(len(times), 1 / len(times))
        starts = np.empty(
            (len(self.points), len(times), len(self.weights), self.points.shape[2] + 1)
        )
        starts[..., :-1], starts[..., -1] = self.points[:, None], times[:, None]
        by_node = shares[:, None] * in_time(times, len(self.density.nodes))
        return starts, np.kron(by_node, self.weights)


def from_cells(
    mesh: Mesh, density: Expr, degree: int, rule: Rule, pieces_per_cell: int, sampling: int
) -> Release:
    """That of a density in the cells, which is projected with a rule of the degree ``sampling``."""
    dim, cells = mesh.topology.dim, owned_cells(mesh)
    samples, shares = quadrature(dim, sampling)
    projection = (modes(samples, degree).T * shares)[None, :, :, None]
    moments = Moments(mesh, cells, 0 * cells, samples, projection)
    data = Data(lowered(density * abs(ufl.JacobianDeterminant(mesh))), moments)
    points, weights = rule
    by_mode = weights[:, None] * modes(points, degree)
    return Release(Sampled(data), cells, 0 * cells, points[None], by_mode, pieces_per_cell)


def from_facets(
    mesh: Mesh, flux: Expr, facets: Array, degree: int, rule: Rule, pieces_per_cell: int
) -> Release:
    """That of a flux, which may hold the normal, through some of the boundary."""
    dim, (cells, sides) = mesh.topology.dim, sides_of(mesh, facets)
    K, volume, by_side = ufl.JacobianInverse(mesh), abs(ufl.JacobianDeterminant(mesh)), []
    for outward in (np.ones(dim), *-np.eye(dim)):
        area = volume * K.T * ufl.as_vector(outward.tolist())
        size = ufl.sqrt(ufl.dot(area, area))
        by_side.append(size * ufl.replace(flux, {ufl.FacetNormal(mesh): area / size}))

    samples, shares = quadrature(dim - 1, 2 * degree + 2)
    same_side, projection = np.eye(dim + 1), modes(samples, degree).T * shares
    weights = np.einsum("vs,mp,vc->vmspc", same_side, projection, same_side)
    weights = weights.reshape(dim + 1, len(projection), -1, dim + 1)
    moments = Moments(mesh, cells, sides, on_sides(samples).reshape(-1, dim), weights)
    data = Data(lowered(ufl.as_vector(by_side)), moments)

    points, shares = rule
    starts = (1 - _INSIDE) * on_sides(points) + _INSIDE / (dim + 1)
    by_mode = shares[:, None] * modes(points, degree)
    return Release(Sampled(data), cells, sides, starts, by_mode, pieces_per_cell)
