"""A whole mesh of straight simplices with its groups, which rank 0 holds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from math import factorial
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._arrays import Array
from .._machine import notify
from .._parallel import comm_of, fail_together
from ..design._links import Field
from ..io.meshes._building import build_domain
from ..io.meshes._gathering import UNTAGGED, WholeMesh, gather
from ..io.meshes._groups import Group
from ..io.meshes._raw_mesh import Block, Label, RawMesh
from ..io.meshes._shapes import SIMPLICES, Shape, facet_shape
from ..io.meshes.domain import Domain
from ..variables.expressions import Expr


class Elements(NamedTuple):
    """Those of one dimension: a row of vertices and a tag for each, and the groups of the tags."""

    nodes: Array
    tags: Array
    groups: list[Group]

    def rows(self, chosen: Array) -> "Elements":
        return Elements(self.nodes[chosen], self.tags[chosen], self.groups)

    def including(self, others: Array) -> "Elements":
        """With those of some more rows that it lacks, untagged."""
        new = others[~are_faces(others, self.nodes)]
        tags = np.append(self.tags, np.full(len(new), UNTAGGED))
        return Elements(np.vstack([self.nodes, new]), tags, self.groups)


@dataclass(frozen=True)
class Simplices:
    """``parts`` has the tagged elements of each lower dimension, from 0, and then all cells."""

    points: Array
    parts: list[Elements]

    @property
    def cells(self) -> Elements:
        return self.parts[-1]

    @property
    def facets(self) -> Elements:
        return self.parts[-2]

    def volumes(self) -> Array:
        """The cells', with their signs."""
        sides = self.points[self.cells.nodes[:, 1:]] - self.points[self.cells.nodes[:, :1]]
        volumes: Array = np.linalg.det(sides) / factorial(sides.shape[1])
        return volumes

    def oriented(self) -> "Simplices":
        """With positive volumes."""
        nodes, is_turned = self.cells.nodes.copy(), self.volumes() < 0
        nodes[is_turned, :2] = nodes[is_turned, 1::-1]
        return replace(self, parts=[*self.parts[:-1], self.cells._replace(nodes=nodes)])

    def with_cells(self, chosen: Array) -> "Simplices":
        """Some cells, with the points and the tagged elements that are theirs."""
        cells = self.cells.rows(chosen)
        used, numbers = np.unique(cells.nodes), np.full(len(self.points), -1)
        numbers[used] = np.arange(len(used))
        parts = [
            *(part.rows(are_faces(part.nodes, cells.nodes)) for part in self.parts[:-1]),
            cells,
        ]
        return Simplices(self.points[used], [p._replace(nodes=numbers[p.nodes]) for p in parts])

    def sides(self) -> tuple[Array, Array, Array]:
        """Every cell's facets, which face outward if it is oriented; their cells; their labels."""
        count, corners = self.cells.nodes.shape
        local = np.array(SIMPLICES[corners - 1].facets)[:, :: -1 if corners == 4 else 1]
        nodes = self.cells.nodes[:, local].reshape(-1, corners - 1)
        return nodes, np.arange(count).repeat(corners), labels_of(nodes)

    def boundary(self) -> Array:
        """The outer facets."""
        nodes, _, labels = self.sides()
        outer: Array = nodes[np.bincount(labels)[labels] == 1]
        return outer

    def borders(self) -> Array:
        """The facets on the boundary or between two regions."""
        nodes, cells, labels = self.sides()
        tags, is_outer = self.cells.tags[cells], np.bincount(labels)[labels] == 1
        borders: Array = nodes[is_outer | (np.bincount(labels, tags)[labels] > 2 * tags)]
        return borders

    def bodies(self) -> Array:
        """A label for each cell, which those that are joined by facets share."""
        _, cells, labels = self.sides()
        incidence = sparse.csr_array((np.ones(len(cells)), (cells, labels)))
        found: Array = connected_components(incidence @ incidence.T)[1]
        return found


def faces_of(nodes: Array, corners: int) -> Array:
    """Each simplex's faces of so many corners, along a second axis."""
    return nodes[:, list(combinations(range(nodes.shape[1]), corners))]


def halved(part: Elements, edges: Array, first: int) -> Elements:
    """Each simplex is halved at one of some edges after another, in their order, so neighbours fit.

    The edges' new vertices are numbered from ``first``, which is past all old ones.
    """
    nodes, tags, groups = part
    if nodes.shape[1] < 2 or not len(edges):
        return part
    base, done = first + len(edges), [(nodes[:0], tags[:0])]
    keys = edges.min(axis=1) * base + edges.max(axis=1)
    order = np.argsort(keys)
    while len(nodes):
        pairs = faces_of(nodes, 2)
        own = pairs.min(axis=2) * base + pairs.max(axis=2)
        found = order[np.minimum(np.searchsorted(keys, own, sorter=order), len(keys) - 1)]
        earliest = np.where(keys[found] == own, found, len(keys)).min(axis=1)
        is_cut = earliest < len(keys)
        done.append((nodes[~is_cut], tags[~is_cut]))
        nodes, at = nodes[is_cut], earliest[is_cut, None]
        halves = [np.where(nodes == edges[at, end], first + at, nodes) for end in (0, 1)]
        nodes, tags = np.vstack(halves), np.tile(tags[is_cut], 2)
    nodes, tags = map(np.concatenate, zip(*done, strict=True))
    return Elements(nodes, tags, groups)


def labels_of(nodes: Array) -> Array:
    """Numbers from 0, which are equal for rows of the same vertices."""
    labels, base = np.zeros(len(nodes), dtype=np.int64), nodes.max(initial=0) + 1
    for column in np.sort(nodes, axis=1).T:
        labels = np.unique(labels * base + column, return_inverse=True)[1]
    return labels


def are_faces(nodes: Array, simplices: Array) -> Array:
    """Whether each row is a face of one of some simplices."""
    near = simplices[np.isin(simplices, nodes).sum(axis=1) >= nodes.shape[1]]
    labels = labels_of(np.vstack([nodes, *faces_of(near, nodes.shape[1]).swapaxes(0, 1)]))
    return np.isin(labels[: len(nodes)], labels[len(nodes) :])


def gathered(domain: Domain, user: str, least_dimension: int = 2) -> WholeMesh:
    """Collective."""
    if not isinstance(domain, Domain):
        raise TypeError(f"{user} takes a Domain. For a bare mesh, give Domain(mesh).")
    if not least_dimension <= domain.mesh.topology.dim == domain.mesh.geometry.dim:
        raise ValueError(f"{user} takes a plane mesh or a solid one, and no curve or shell.")
    return gather(domain)


def at_points(domain: Domain, expression: Expr) -> Array:
    """A scalar at the gathered corners; where it jumps, its cells' mean. Collective."""
    mesh, V = domain.mesh, fem.functionspace(domain.mesh, ("Lagrange", 1))
    values, corners = np.zeros(len(mesh.geometry.x)), V.dofmap.list
    values[mesh.geometry.dofmaps[0][:, : corners.shape[1]]] = Field(V, expression).x.array.real[
        corners
    ]
    own = values[: mesh.geometry.index_map().size_local]
    return np.concatenate(comm_of(mesh).gather(own) or [own[:0]])


def split(whole: WholeMesh) -> tuple[Simplices, Array]:
    """Its simplices, and where their points were. Neither rests on how the ranks shared it."""
    dim, used = whole.cells.block.shape.dim, np.unique(whole.cells.block.corners)
    used = used[np.lexsort(whole.points[used].T)]
    numbers = np.zeros(len(whole.points), dtype=np.int64)
    numbers[used] = np.arange(len(used))
    parts = []
    lower = [whole.vertices, whole.edges][: dim - 1]
    for size, part in enumerate([*lower, whole.facets, whole.cells], 1):
        nodes, parents = _cones(part.block.shape, numbers[part.block.corners])
        nodes = np.sort(nodes.reshape(-1, size), axis=1)
        parts.append(Elements(nodes, part.tags[parents], part.groups).rows(np.lexsort(nodes.T)))
    return Simplices(whole.points[used, :dim], parts).oriented(), used


def _cones(shape: Shape, nodes: Array) -> tuple[Array, Array]:
    """Simplices and their parents. Each joins the lowest vertex to a facet, so neighbours fit."""
    if shape in SIMPLICES:
        return nodes, np.arange(len(nodes))
    apexes, facets = nodes.min(axis=1), nodes[:, shape.facets]
    parents, far = np.nonzero((facets != apexes[:, None, None]).all(axis=2))
    bases, which = _cones(facet_shape(facets.shape[2]), facets[parents, far])
    return np.column_stack([bases, apexes[parents[which]]]), parents[which]


def distributed(like: Domain, make: Callable[[list[str]], Simplices]) -> Domain:
    """What rank 0 makes, with the notices that it lists, on another domain's ranks. Collective."""
    comm, raw = comm_of(like.mesh), RawMesh()
    with fail_together(comm):
        if comm.rank == 0:
            mesh = make(raw.notices)
            raw.points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
            raw.elements = [Block(SIMPLICES[len(mesh.parts) - 1], mesh.cells.nodes)]
            for dim, part in enumerate(mesh.parts):
                for name, number, tags in part.groups:
                    if len(nodes := part.nodes[np.isin(part.tags, tags)]):
                        raw.groups[Label(dim, name, number)].append(Block(SIMPLICES[dim], nodes))
                    else:
                        raw.notices.append(f"the new mesh has nothing left of the group {name!r}.")
    domain = build_domain(comm, raw, like.mesh.geometry.dim)
    for notice in raw.notices:
        notify(comm, notice)
    return like._alike(domain)
