"""Named groups of cells or facets on a distributed mesh.

DOLFINx takes one `MeshTags` for each integral type of a form, with one tag for each entity, while
groups may overlap. So the entities are cut into disjoint parts, one for each combination of groups
that occurs, and a group is a set of tags. A part that lies in one group only keeps that group's
number as its tag.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, exterior_facet_indices, meshtags
from numpy.typing import NDArray

from ._checked_mesh import Group

type GroupKey = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Groups:
    """The groups of one dimension. All but `tags` is the same on every rank."""

    noun: str
    tags: MeshTags
    names: dict[int, str]  # by group number
    parts: dict[int, frozenset[int]]  # each group's tags, by group number
    exterior: frozenset[int] = frozenset()  # the groups with facets on the boundary
    interior: frozenset[int] = frozenset()  # the groups with facets between cells

    def names_of(self, numbers: Collection[int]) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.names[number] for number in sorted(numbers)))

    def numbers(self, key: GroupKey) -> set[int]:
        """The numbers of the groups that a name, a number or several of them stand for."""
        if isinstance(key, tuple | list) and key:
            return set().union(*map(self.numbers, key))
        if isinstance(key, str) and key in self.names.values():
            return {number for number, name in self.names.items() if name == key}
        if isinstance(key, Integral) and int(key) in self.names:
            return {int(key)}
        known = ", ".join(f"{name!r} ({number})" for number, name in self.names.items())
        advice = (
            f"Known names (and numbers): {known}."
            if known
            else "It has none at all: define physical groups in Gmsh and save it again."
        )
        raise ValueError(f"The mesh has no {self.noun} {key!r}. {advice}")

    def tag_values(self, key: GroupKey) -> tuple[int, ...]:
        return tuple(sorted({tag for number in self.numbers(key) for tag in self.parts[number]}))

    def entities(self, key: GroupKey) -> NDArray[np.int32]:
        return self.tags.indices[np.isin(self.tags.values, self.tag_values(key))]


def distribute_regions(mesh: Mesh, groups: list[Group]) -> Groups:
    """Every rank passes the same groups."""
    original = mesh.topology.original_cell_index
    return _distribute(
        "region", mesh, mesh.topology.dim, groups, np.arange(len(original)), original
    )


def distribute_facet_groups(mesh: Mesh, groups: list[Group]) -> Groups:
    """Every rank passes the same groups. Collective."""
    topology, dim = mesh.topology, mesh.topology.dim - 1
    topology.create_connectivity(dim + 1, dim)
    topology.create_connectivity(dim, dim + 1)
    per_cell = mesh.ufl_cell().num_facets
    sides = topology.original_cell_index[:, None] * per_cell + np.arange(per_cell)
    facets = topology.connectivity(dim + 1, dim).array
    result = _distribute("boundary", mesh, dim, groups, facets, sides.ravel())

    owned = result.tags.indices < topology.index_map(dim).size_local
    on_boundary = np.isin(result.tags.indices, exterior_facet_indices(topology))

    def groups_among(chosen: NDArray[np.bool_]) -> frozenset[int]:
        tags = set().union(*mesh.comm.allgather(set(result.tags.values[chosen].tolist())))
        return frozenset(number for number, parts in result.parts.items() if parts & tags)

    return replace(
        result, exterior=groups_among(on_boundary), interior=groups_among(owned & ~on_boundary)
    )


def _distribute(
    noun: str,
    mesh: Mesh,
    dim: int,
    groups: list[Group],
    entities: NDArray[np.integer],
    ids: NDArray[np.integer],
) -> Groups:
    """Tag the local `entities`, which the groups know by the `ids` at the same places."""
    members, member_tags, parts = _disjoint_parts(groups)
    tagged = np.isin(ids, members)
    indices, first = np.unique(entities[tagged], return_index=True)
    values = member_tags[np.searchsorted(members, ids[tagged][first])]
    tags = meshtags(mesh, dim, indices.astype(np.int32), values)

    given = {group.name for group in groups}
    names = {
        # A group with no name goes by its number, unless another has that as its name.
        group.number: group.name or "#" * (str(group.number) in given) + str(group.number)
        for group in groups
    }
    return Groups(noun, tags, names, parts)


def _disjoint_parts(
    groups: list[Group],
) -> tuple[NDArray[np.int64], NDArray[np.int32], dict[int, frozenset[int]]]:
    """The sorted members of all groups, the tag of each, and the tags of each group."""
    members = np.unique(np.concatenate([np.empty(0, np.int64), *(g.members for g in groups)]))
    places = {group.number: np.searchsorted(members, group.members) for group in groups}
    tags = np.zeros(len(members), dtype=np.int32)
    spare = max(places, default=0) + 1
    for number, place in places.items():
        earlier, which = np.unique(tags[place], return_inverse=True)
        tags[place] = np.where(earlier == 0, number, spare + np.arange(len(earlier)))[which]
        spare += len(earlier)
    parts = {number: frozenset(np.unique(tags[place]).tolist()) for number, place in places.items()}
    return members, tags, parts
