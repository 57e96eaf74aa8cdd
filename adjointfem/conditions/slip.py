"""A wall along which a vector field slides."""

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from .._arguments import require_positive
from .._arrays import Array
from .._repr import counted, described
from ..terms.data import as_expression
from ..terms.ties import Rows
from .faces import OfVectors, Trace, gathered, on_entries

_SLACK, _TOLERANCE = 0.5, 0.3
"""Where a wall meets another condition, its normal is known from one side only."""
_NEAR_THE_MEAN = np.cos(0.3)


class SlipBC(OfVectors):
    """The condition ``n . (u - value) = 0`` on some facets, flat or curved. Collective.

    A node's normal is the integral of the facets' against its basis function, so nothing flows
    through the wall as a whole. The normals are those of the mesh as it is now.

    Args:
        space: That of a vector state, or of a vector part of one, of Lagrange elements.
        facets: This rank's indices of facets.
        value: The wall's own velocity or displacement, like a ``DirichletBC``'s value.
        corner_degrees: A node whose facets' normals differ by more is held along each of them.

    Example:
        >>> af.SlipBC(fem.functionspace(mesh, ("Lagrange", 1, (2,))), right)
        SlipBC(5 nodes)
    """

    def __init__(
        self,
        space: fem.FunctionSpace,
        facets: ArrayLike,
        value: object = 0,
        *,
        corner_degrees: float = 40.0,
    ) -> None:
        require_positive(corner_degrees, "corner_degrees", below=90)
        trace = self._take_face(space, facets)
        self.value = as_expression(value, space, "A SlipBC's value")
        nodes, normals = _normals(trace, np.cos(np.radians(corner_degrees)))
        largest = np.abs(normals).argmax(axis=1)
        areas = np.abs(normals).max(axis=1)
        normals /= areas[:, None]
        normals[np.abs(normals) < 1e-12] = 0
        starts = normals.shape[1] * np.arange(len(nodes) + 1)
        rows = sparse.csr_array((normals.ravel(), np.arange(normals.size), starts))
        rows.eliminate_zeros()
        matrices = [(space, on_entries(rows, trace.numbers[nodes], space))]
        preferred = trace.numbers[nodes, largest]
        self._rows = [
            Rows(
                matrices, preferred, trace.x[nodes], slack=_SLACK, tolerance=_TOLERANCE, areas=areas
            )
        ]

    def __repr__(self) -> str:
        return described(self, counted(len(self._trace.x), "node"))


def _normals(trace: Trace, least_cosine: float) -> tuple[Array, Array]:
    """A node and an area vector for each group of its facets that make no corner. Collective."""
    face, dim = trace.face, trace.field.width
    degree = (
        face.mesh.geometry.cmaps[0].degree * face.dim + trace.field.element.embedded_superdegree
    )
    points, weights = face.rule(degree)
    reference = face.in_cells(points)
    shares = np.einsum(
        "q,fqi,fqd->fid", weights, trace.basis(reference), face.geometry(reference).normals
    )
    own = face.geometry(trace.reference).normals.reshape(-1, dim), shares.reshape(-1, dim)
    nodes, at_nodes, fluxes = (gathered(face, x) for x in (trace.nodes.ravel(), *own))
    order = np.lexsort([*_unit(at_nodes).round(6).T, nodes])
    nodes, at_nodes, fluxes, found = nodes[order], at_nodes[order], fluxes[order], []
    while len(nodes):
        distinct, firsts, which = np.unique(nodes, return_index=True, return_inverse=True)
        is_alike = np.sum(_unit(at_nodes) * _unit(at_nodes)[firsts[which]], axis=1) >= least_cosine
        mean, flux = (np.add.reduceat(x * is_alike[:, None], firsts) for x in (at_nodes, fluxes))
        # The function of a quadratic triangle's vertex has no integral, and so no flux.
        has_flux = np.sum(flux * _unit(mean), axis=1) > np.maximum(
            _NEAR_THE_MEAN * np.linalg.norm(flux, axis=1), 1e-3 * np.linalg.norm(mean, axis=1)
        )
        found.append((distinct, np.where(has_flux[:, None], flux, mean)))
        nodes, at_nodes, fluxes = nodes[~is_alike], at_nodes[~is_alike], fluxes[~is_alike]
    nodes, normals = map(np.concatenate, zip(*found, strict=True))
    return nodes, normals


def _unit(vectors: Array) -> Array:
    units: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return units
