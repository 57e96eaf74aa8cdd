"""Named groups of cells, facets, edges or vertices on a distributed mesh.

DOLFINx takes one `MeshTags` for each integral type of a form, with one tag for each entity, while
groups may overlap. So the entities are cut into disjoint parts, one for each combination of groups
that occurs, and a group is a set of tags. A part that lies in one group only keeps that group's
number as its tag.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from numbers import Integral
from typing import NamedTuple

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, meshtags
from numpy.typing import NDArray

from ..._parallel import comm_of
from ...assembly.entities import Entities
from ._exchange import on_all_ranks
from ._raw_mesh import Integers, Label

type GroupKey = str | int | Sequence[str | int]


class Group(NamedTuple):
    name: str
    number: int | None
    tags: tuple[int, ...]


@dataclass(frozen=True)
class Groups:
    """The groups of one dimension. All but `tags` is the same on every rank."""

    noun: str
    tags: MeshTags
    listed: list[Group]

    def find(self, key: GroupKey) -> list[Group]:
        """The groups that a name, a number or several of them stand for."""
        if isinstance(key, tuple | list) and key:
            return [group for part in key for group in self.find(part)]
        if isinstance(key, Integral) and (found := [g for g in self.listed if g.number == key]):
            return found
        if isinstance(key, str | Integral) and (
            found := [group for group in self.listed if group.name == str(key)]
        ):
            return found
        known = ", ".join(
            repr(name) + f" ({number})" * (number is not None) for name, number, _ in self.listed
        )
        advice = (
            f"Known names (and numbers): {known}."
            if known
            else "It has none at all. If they are in a second file, give that to read_mesh as "
            "tags=. Otherwise define physical groups or sets in the mesher, or name them with "
            "Domain(mesh, regions=, boundaries=, edges=, points=)."
        )
        raise ValueError(f"The mesh has no {self.noun} {key!r}. {advice}")

    def tag_values(self, key: GroupKey) -> tuple[int, ...]:
        return tuple(sorted({tag for group in self.find(key) for tag in group.tags}))

    def entities(self, key: GroupKey) -> Entities:
        indices = self.tags.indices[np.isin(self.tags.values, self.tag_values(key))]
        return Entities(indices, self.tags.dim)

    def names_among(self, mesh: Mesh, entities: NDArray[np.integer]) -> tuple[str, ...]:
        """The groups that hold any of some rank's entities. Collective."""
        here = np.unique(self.tags.values[np.isin(self.tags.indices, entities)]).tolist()
        tags = set(on_all_ranks(comm_of(mesh), here))
        return names_of(group for group in self.listed if tags.intersection(group.tags))


def names_of(groups: Iterable[Group]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(group.name for group in groups))


def tag_groups(mesh: Mesh, dim: int, noun: str, members: dict[Label, Integers]) -> Groups:
    """Every rank passes the same labels, and its distinct entities of each. Collective."""
    if not members:  # The mesh need not have numbered such entities.
        none = np.empty(0, dtype=np.int32)
        return Groups(noun, meshtags(mesh, dim, none, none), [])
    labels = sorted(members, key=lambda label: (label.number is None, label.number or 0))
    index_map = mesh.topology.index_map(dim)
    parts = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    combinations: list[tuple[int, ...]] = [()]
    for i, label in enumerate(labels):
        earlier, which = np.unique(parts[members[label]], return_inverse=True)
        parts[members[label]] = len(combinations) + which
        combinations += [(*combinations[part], i) for part in earlier]
    indices = np.flatnonzero(parts)
    used, which = np.unique(parts[indices], return_inverse=True)
    here = [combinations[part] for part in used]

    numbers = {label.number for label in labels}
    spare = (tag for tag in count(1) if tag not in numbers)
    tag_of: dict[tuple[int, ...], int] = {}
    tags_by_group: list[list[int]] = [[] for _ in labels]
    for combination in sorted(on_all_ranks(comm_of(mesh), here)):
        number = labels[combination[0]].number
        if len(combination) > 1 or number is None or not 0 <= number < 2**31:
            number = next(spare)
        tag_of[combination] = number
        for i in combination:
            tags_by_group[i].append(number)
    values = np.array([tag_of[combination] for combination in here], dtype=np.int32)[which]

    given = {label.name for label in labels}
    listed = [
        # A group with no name goes by its number, unless another has that as its name.
        Group(label.name or "#" * (label.title in given) + label.title, label.number, tuple(tags))
        for label, tags in zip(labels, tags_by_group, strict=True)
    ]
    return Groups(noun, meshtags(mesh, dim, indices.astype(np.int32), values), listed)
