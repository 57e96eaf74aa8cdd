"""The members of groups, from the ways that a user may give them."""

from collections.abc import Callable, Mapping
from numbers import Integral
from typing import Any

import numpy as np
from dolfinx.mesh import Mesh, MeshTags, entities_to_geometry, exterior_facet_indices
from numpy.typing import ArrayLike

from ..._parallel import comm_of, fail_together, on_any_rank
from ...assembly.entities import checked_entities, edges_kept_by
from ._edges import without_shortcuts
from ._exchange import look_up, on_all_ranks
from ._raw_mesh import Integers, Label, Reals, joined, places_by_value

type Locator = Callable[[Reals], ArrayLike]
type Selection = Mapping[Any, Locator | ArrayLike] | MeshTags | None

NO_EDGES = "Only a 3-D mesh has groups of edges: a surface's lines are facets, and a curve's cells."


def select(mesh: Mesh, dim: int, role: str, selection: Selection) -> dict[Label, Integers]:
    """This rank's entities in each group, ghosts too, whichever rank named them. Collective."""
    comm, index_map = comm_of(mesh), mesh.topology.index_map(dim)
    count = index_map.size_local + index_map.num_ghosts
    if isinstance(selection, MeshTags):
        selection = _by_tag(mesh, dim, role, selection)
    with fail_together(comm):
        if not isinstance(selection, Mapping | None):
            raise TypeError(f"{role} must be a dict by name, or MeshTags.")
        given: dict[Label, Any] = {
            _label(dim, role, key): value for key, value in (selection or {}).items()
        }
    layouts = comm.allgather({label: callable(value) for label, value in given.items()})
    if any(layout != layouts[0] for layout in layouts):
        raise ValueError(f"{role} must have the same names on all ranks, even those with no part.")
    if not (labels := list(layouts[0])):
        return {}

    for label in labels:
        if callable(locator := given[label]):
            given[label] = _locate(mesh, dim, role, locator)
    with fail_together(comm):
        named = [checked_entities(given[k], mesh, dim, f"{role}[{k.title!r}]") for k in labels]
    owners = np.repeat(np.arange(len(labels)), [len(entities) for entities in named])
    numbers = index_map.local_to_global(np.arange(count, dtype=np.int32))[:, None]
    found, owners, _ = look_up(comm, numbers[joined(named)], owners, numbers)
    members = {labels[i]: _distinct(found[places]) for i, places in places_by_value(owners)}
    present = set(on_all_ranks(comm, list(members)))
    if empty := [label for label in labels if label not in present]:
        raise ValueError(
            f"{role}[{empty[0].title!r}] holds nothing. Check its indices, or its locator against "
            "the mesh's coordinates, with np.isclose for ==."
        )
    return {label: members.get(label, joined([])) for label in labels}


def select_edges(mesh: Mesh, edges: Selection, points: Selection) -> dict[Label, Integers]:
    """The groups of edges, and those that the selected points bring along. Collective."""
    comm, topology, kept = comm_of(mesh), mesh.topology, {}
    if isinstance(points, Mapping):
        given = {_label(1, "points", key)._replace(dim=1): value for key, value in points.items()}
        kept = {k: edges_kept_by(given[k], mesh) for k in on_all_ranks(comm, list(given))}
        kept = {k: members for k, members in kept.items() if on_any_rank(comm, len(members))}
    is_given = bool(edges) if isinstance(edges, Mapping) else edges is not None
    if not on_any_rank(comm, kept or is_given):
        return {}
    if topology.dim < 3:
        raise ValueError(f"{NO_EDGES} Give them as {('regions', 'boundaries')[topology.dim - 1]}=.")
    topology.create_connectivity(1, 3)
    topology.create_connectivity(3, 1)
    named = select(mesh, 1, "edges", edges)
    taken = {label.title for label in named}
    return named | select(mesh, 1, "points", {k: kept[k] for k in kept if k.title not in taken})


def _distinct(indices: Integers) -> Integers:
    """Many times faster than np.unique, which hashes integers."""
    indices = np.sort(indices)
    return indices[np.diff(indices, prepend=-1) > 0]


def _label(dim: int, role: str, key: object) -> Label:
    if isinstance(key, Label):
        return key
    if isinstance(key, Integral):
        return Label(dim, number=int(key))
    if isinstance(key, str) and key:
        return Label(dim, key)
    raise TypeError(f"The keys of {role} must be names or whole numbers, not {key!r}.")


def _by_tag(mesh: Mesh, dim: int, role: str, tags: MeshTags) -> dict[int, ArrayLike]:
    if tags.dim != dim or tags.topology is not mesh.topology._cpp_object:
        raise ValueError(f"{role} needs MeshTags of this mesh, and of dimension {dim}.")
    if tags.values.dtype.kind not in "iu":
        raise TypeError(f"{role} needs MeshTags of integers, not of {tags.values.dtype}.")
    values = on_all_ranks(comm_of(mesh), np.unique(tags.values).tolist())
    return {value: tags.indices[tags.values == value] for value in values}


def _locate(mesh: Mesh, dim: int, role: str, locator: Locator) -> Integers:
    """Cells go by their centres, so that opposite conditions leave no cell out."""
    topology, index_map = mesh.topology, mesh.topology.index_map(dim)
    owned = np.arange(index_map.size_local, dtype=np.int32)
    corners = len(mesh.ufl_domain().ufl_coordinate_element().reference_topology[dim][0])
    x = mesh.geometry.x[entities_to_geometry(mesh, dim, owned)[:, :corners]]
    if dim == topology.dim:
        x = x.mean(axis=1, keepdims=True)
    with fail_together(comm_of(mesh)):
        marks = np.asarray(locator(x.reshape(-1, 3).T))
        if marks.shape != (x.size // 3,) or (marks.size and marks.dtype != bool):
            raise TypeError(
                f"A locator in {role} must return True or False for each column of x, as "
                "lambda x: np.isclose(x[0], 1) does."
            )
    found = np.flatnonzero(marks.reshape(x.shape[:2]).all(axis=1))
    if role == "boundaries":
        outer = np.intersect1d(found, exterior_facet_indices(topology))
        return outer if on_any_rank(comm_of(mesh), len(outer)) else found
    return without_shortcuts(mesh, found)[0] if role == "edges" else found
