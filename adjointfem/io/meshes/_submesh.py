"""The groups that a submesh takes from its domain."""

import numpy as np
from dolfinx.mesh import Mesh, exterior_facet_indices

from ..._parallel import comm_of, on_any_rank
from ...variables.patches import marked_anywhere
from ...variables.submeshes import from_root, in_root, root_of
from ._groups import Groups
from ._raw_mesh import Integers, Label


def inherited(part: Mesh, mesh: Mesh, groups: Groups) -> dict[Label, Integers]:
    """The part's entities in each of a mesh's groups that has any. Collective."""
    dim = groups.tags.dim
    if dim > part.topology.dim or not groups.listed:
        return {}
    own = from_root(part, dim)[in_root(mesh, dim)]
    return _filled(part, {label: own[x] for label, x in _members(groups, dim).items()})


def rims(part: Mesh, mesh: Mesh, facets: Groups) -> dict[Label, Integers]:
    """Where a submesh of facets ends on each other group of them. Collective."""
    root, dim = root_of(mesh), part.topology.dim
    root.topology.create_connectivity(dim, dim - 1)
    part.topology.create_connectivity(dim - 1, dim)
    links = root.topology.connectivity(dim, dim - 1).array.reshape(-1, part.ufl_cell().num_facets)
    outer, found = exterior_facet_indices(part.topology), {}
    for label, members in _members(facets, dim - 1).items():
        beyond = np.setdiff1d(in_root(mesh, dim)[members], in_root(part, dim))
        is_touched = marked_anywhere(root, dim - 1, links[beyond].ravel())
        found[label] = outer[is_touched[in_root(part, dim - 1)[outer]]]
    return _filled(part, found)


def _members(groups: Groups, dim: int) -> dict[Label, Integers]:
    tags = groups.tags
    return {
        Label(dim, None if name.lstrip("#") == str(number) else name, number): tags.indices[
            np.isin(tags.values, values)
        ]
        for name, number, values in groups.listed
    }


def _filled(part: Mesh, members: dict[Label, Integers]) -> dict[Label, Integers]:
    kept = {label: entities[entities >= 0] for label, entities in members.items()}
    return {label: x for label, x in kept.items() if on_any_rank(comm_of(part), len(x))}
