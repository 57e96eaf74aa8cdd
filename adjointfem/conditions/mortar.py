"""Project a field from elsewhere onto a face, by the mortar method with a dual basis.

Each facet takes the field's L2 projection, and a node the mean of its facets' values. That keeps
the field's integral, so a uniform flux crosses faces that do not match as if they did.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import NamedTuple

import basix
import numpy as np
from scipy import sparse

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..assembly.nodal import NodalField, Samples, place_of
from .faces import Face, Trace, gathered

_REACH = 0.4
"""How far from a cell a point may lie, as a part of it. Two meshes of a curved face differ."""
_INSIDE = 1e-5
"""How far into a piece its corners are probed."""
_MOST_HALVINGS = (0, 18, 2)
"""By the facets' dimension. The field has kinks between the other side's cells."""
_MATCHING = 1e-3
_NEGLIGIBLE = 1e-11


class Projection(NamedTuple):
    """Each of a face's nodes, as a combination of other nodes, the same on all ranks."""

    weights: sparse.csr_array
    numbers: Array
    """The other nodes' global entries."""
    matches: bool


type Sampler = Callable[[Array], Samples]


def sampler(
    field: NodalField, cells: Array, mapping: Callable[[Array], Array], lost: str
) -> Sampler:
    """What samples a field, in some cells, at the images of points. Collective."""

    def sample(points: Array) -> Samples:
        samples = field.sample(images := mapping(points), _REACH, cells)
        missed = np.hstack([points, images])[samples.cells < 0][:1]
        if len(missed := np.concatenate(comm_of(field.mesh).allgather(missed))):
            raise ValueError(lost.format(*map(place_of, np.split(missed[0], 2))))
        return samples

    return sample


def projection(trace: Trace, sample: Sampler, degree: int) -> Projection:
    """Of a field of some degree. Collective."""
    face, pieces = trace.face, [*_pieces(trace, sample, degree)]
    facets, reference, weights, numbers, theirs = map(np.concatenate, zip(*pieces, strict=True))
    ours = trace.basis(reference[:, None], facets)[:, 0]
    masses = np.zeros((len(face.cells), ours.shape[1], ours.shape[1]))
    np.add.at(masses, facets, weights[:, None, None] * ours[:, None] * ours[..., None])
    # A node whose function has no integral, as a quadratic triangle's vertex, goes by the areas.
    shares = np.abs(masses.sum(axis=2)) + 1e-6 * masses.sum(axis=(1, 2))[:, None]
    duals = shares[..., None] * np.linalg.inv(masses) / trace.summed(shares)[trace.nodes, None]
    tests = np.einsum("pij,pj->pi", duals[facets], weights[:, None] * ours)
    nodes, columns = _distinct(numbers)
    own = (
        _by_point(tests, trace.nodes[facets], len(trace.x)).T
        @ _by_point(theirs, columns, len(nodes))
    ).tocoo()
    rows, numbers, values = (gathered(face, x) for x in (own.row, nodes[own.col], own.data))
    nodes, columns = _distinct(numbers)
    return _snapped(sparse.csr_array((values, (rows, columns)), (len(trace.x), len(nodes))), nodes)


def _pieces(trace: Trace, sample: Sampler, degree: int) -> Iterator[tuple[Array, ...]]:
    """Quadrature points: their facets, places, weights, and the field's entries and basis there.

    A piece of a facet is halved for as long as it spans several cells of the other side.
    """
    face = trace.face
    points, weights = face.rule(2 * max(degree, trace.field.element.embedded_superdegree))
    corners = np.asarray(basix.geometry(face.kind)) if face.dim else points
    probes = np.vstack([points, corners + _INSIDE * (corners.mean(axis=0) - corners)])
    facets, own = np.arange(len(face.cells)), slice(len(points))
    origins, scales = np.zeros((len(facets), 1, face.dim)), np.ones(len(facets))
    for halvings in count():
        reference = face.in_cells(origins + scales[:, None, None] * probes, facets)
        geometry = face.geometry(reference, facets)
        found = sample(geometry.x.reshape(-1, geometry.x.shape[-1]))
        cells, numbers, basis = (x.reshape(len(facets), len(probes), *x.shape[1:]) for x in found)
        is_split = (cells != cells[:, :1]).any(axis=1) & (halvings < _MOST_HALVINGS[face.dim])
        sizes = np.abs(scales[:, None]) ** face.dim * weights * geometry.stretches[:, own]
        whole = np.broadcast_to(facets[:, None], cells.shape), reference, sizes, numbers, basis
        yield tuple(x[~is_split, own].reshape(-1, *x.shape[2:]) for x in whole)
        if not on_any_rank(face.comm, is_split.any()):
            return
        shifts, signs = _halves(face, corners)
        origins = origins[is_split] + scales[is_split, None, None] * shifts
        origins, scales = (
            origins.reshape(-1, 1, face.dim),
            np.outer(scales[is_split], signs / 2).ravel(),
        )
        facets = facets[is_split].repeat(len(signs))


def _halves(face: Face, corners: Array) -> tuple[Array, Array]:
    """Where each part of a halved facet has its origin, and -1 if it is turned about that."""
    if face.kind == basix.CellType.triangle:
        return np.vstack([corners / 2, [0.5, 0.5]]), np.array([1, 1, 1, -1])
    return corners / 2, np.ones(len(corners))


def _distinct(numbers: Array) -> tuple[Array, Array]:
    """Of some nodes' entries, along the last axis; and each node's place among them."""
    flat = numbers.reshape(-1, numbers.shape[-1])
    _, firsts, places = np.unique(flat[:, 0], return_index=True, return_inverse=True)
    return flat[firsts], places.reshape(numbers.shape[:-1])


def _by_point(values: Array, columns: Array, width: int) -> sparse.csr_array:
    starts = values.shape[1] * np.arange(len(values) + 1)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), (len(values), width))


def _snapped(weights: sparse.csr_array, numbers: Array) -> Projection:
    """If each node has its match, but for the digits of a mesh file, it takes that alone."""
    whole = weights.copy()
    whole.data = whole.data.round()
    is_single = (abs(whole).sum(axis=1) == 1) & (abs(weights - whole).sum(axis=1) < _MATCHING)
    weights = whole if is_single.all() else weights
    weights.data[np.abs(weights.data) < _NEGLIGIBLE] = 0
    weights.eliminate_zeros()
    return Projection(weights, numbers, bool(is_single.all()))
