"""Find a file's groups on the distributed mesh, by the vertices of their members."""

from collections import defaultdict

from mpi4py import MPI
import numpy as np
from dolfinx.mesh import Mesh, exterior_facet_indices

from ..._parallel import comm_of, on_any_rank
from ._edges import without_shortcuts
from ._exchange import fetch, look_up, on_all_ranks, vertex_keys
from ._limits import check_group_count
from ._located_cells import Cells
from ._raw_mesh import ABSENT, Block, Integers, Label, MeshError, RawMesh, joined, places_by_value
from ._shapes import QUADRILATERAL
from ._splitting import HALVES

type Members = dict[Label, Integers]


def find_groups(mesh: Mesh, cells: Cells, raw: RawMesh) -> dict[str, Members]:
    """This rank's members of each group, as `Domain` takes them. Collective."""
    comm, topology, dim = comm_of(mesh), mesh.topology, mesh.topology.dim
    labels = on_all_ranks(comm, list(raw.groups))
    check_group_count(len(labels))
    original = topology.original_cell_index
    corners = cells.kind.vtk_positions[: cells.shape.corners]
    in_file = np.empty(_count(mesh, 0), dtype=np.int64)  # each vertex's number
    in_file[_vertices(mesh, dim)] = fetch(comm, cells.vertices, original)[:, corners]

    def groups_of(dim: int) -> dict[Label, list[Block]]:
        return {label: raw.groups.get(label, []) for label in labels if label.dim == dim}

    regions, strays = _match(comm, groups_of(dim), fetch(comm, cells.origins, original))
    if strays:
        raise MeshError(
            f"group {strays[0].title!r} holds elements that are no cell of the mesh. "
            "Use the tags that were saved with this mesh."
        )

    facets: Members = {}
    if facet_groups := {k: v for k, v in groups_of(dim - 1).items() if not k.is_node_set}:
        keys = vertex_keys(in_file[_vertices(mesh, dim - 1)])
        facets, strays = _match(comm, facet_groups, keys)
        if strays and not raw.may_have_shells:
            raise MeshError(
                f"group {strays[0].title!r} holds elements that are no facet of any cell. Embed it "
                "in the domain, put every part of the domain in a group, or remove the group."
            )
        facets = {label: members for label, members in facets.items() if label not in strays}
        _tell(raw, strays, "are left out, as they hold elements that are no facet of a cell")

    edges: Members = {}
    if edge_groups := groups_of(1) if dim == 3 else {}:
        edges, strays = _match(comm, edge_groups, vertex_keys(in_file[_vertices(mesh, 1)]))
        edges = {label: members for label, members in edges.items() if label not in strays}
        _tell(raw, strays, "are points only, as they hold lines that are no edge of a cell")

    point_groups = groups_of(0) | _as_points(comm, edge_groups, groups_of(0))
    points, strays = _match(comm, point_groups, in_file[:, None])
    # A node set of a second-order mesh has nodes between the vertices as a matter of course.
    lacking = [k for k in point_groups if k in strays and not (k.is_node_set and k in points)]
    _tell(raw, lacking, "lose their points that are no vertex of a cell")
    if dim == 3:
        node_sets = {label: point_groups[label] for label in _node_sets(points, edges)}
        edges |= _covered_lines(mesh, raw, in_file, node_sets)
    facets |= _covered_boundaries(mesh, points, facets)
    return {"regions": regions, "boundaries": facets, "edges": edges, "points": points}


def _match(
    comm: MPI.Intracomm, groups: dict[Label, list[Block]], entities: Integers
) -> tuple[Members, list[Label]]:
    """The entities of the groups that have any, and the groups with members that are none."""
    if not groups:
        return {}, []
    labels, width = list(groups), entities.shape[1]
    blocks = [(i, block) for i, label in enumerate(labels) for block in groups[label]]
    keys = [_keys(block, width) for _, block in blocks]
    owners = np.repeat([i for i, _ in blocks], [len(some) for some in keys]).astype(np.int64)
    found, owners, is_matched = look_up(comm, joined(keys, width), owners, entities)

    strays = []
    for (i, block), some in zip(blocks, keys, strict=True):
        marks, is_matched = np.split(is_matched, [len(some)])
        if marks.sum() < len(block.nodes) * (2 if len(some) > len(block.nodes) else 1):
            strays.append(labels[i])
    members = {i: found[places] for i, places in places_by_value(owners)}
    present = sorted(on_all_ranks(comm, list(members)))
    return {labels[i]: members.get(i, joined([])) for i in present}, on_all_ranks(comm, strays)


def _keys(block: Block, width: int) -> Integers:
    """A face that has been split is two of the four triangles between its corners."""
    if block.shape == QUADRILATERAL and width == 3:
        return vertex_keys(block.corners[:, HALVES].reshape(-1, 3))
    return vertex_keys(block.corners, width) if block.shape.corners <= width else joined([], width)


def _as_points(
    comm: MPI.Intracomm, edges: dict[Label, list[Block]], points: dict[Label, list[Block]]
) -> dict[Label, list[Block]]:
    """Groups of edges by their vertices. Their numbers may be those of groups of points too."""
    taken = {label.title for label in points}
    groups: dict[Label, list[Block]] = defaultdict(list)
    for label, blocks in edges.items():
        name = label.name if label.name and label.name not in taken else f"edges_{label.title}"
        ends = [Block.of_points(np.unique(block.corners)) for block in blocks]
        # A file from write_mesh has them already.
        twins = [k for k in points if k.name in {name, label.name} - {None} and not k.is_node_set]
        if all(_match(comm, {label: ends}, _nodes(points[twin]))[1] for twin in twins):
            groups[Label(0, name)] += ends
    return groups


def _nodes(blocks: list[Block]) -> Integers:
    return joined([block.nodes for block in blocks], 1)


def _node_sets(points: Members, explicit: Members) -> list[Label]:
    """Those whose name or number no explicit group has."""
    taken = {label.title for label in explicit} | {label.number for label in explicit} - {None}
    return [k for k in points if k.is_node_set and not {k.title, k.number} & taken]


def _covered_lines(
    mesh: Mesh, raw: RawMesh, in_file: Integers, node_sets: dict[Label, list[Block]]
) -> Members:
    """The edges whose nodes all lie in a node set, for each set that is lines and no more."""
    if not node_sets:
        return {}
    comm, ends = comm_of(mesh), in_file[_vertices(mesh, 1)]
    # An edge with no node in its middle is judged by its ends alone.
    middles, listed = ends[:, 0].copy(), _edges_with_middles(raw)
    which, nodes, _ = look_up(comm, vertex_keys(listed[:, :2]), listed[:, 2], vertex_keys(ends))
    middles[which] = nodes
    distinct, places = np.unique(np.column_stack([ends, middles]), return_inverse=True)
    lines = {}
    for label, members in _match(comm, node_sets, distinct[:, None])[0].items():
        inside = np.flatnonzero(np.isin(places.reshape(-1, 3), members).all(axis=1))
        if on_any_rank(comm, len(inside)):
            edges, are_lines = without_shortcuts(mesh, inside)
            if are_lines:
                lines[Label(1, label.name, label.number)] = edges
    return lines


def _edges_with_middles(raw: RawMesh) -> Integers:
    """The two ends and the middle node of each second-order cell's edges."""
    rows = [
        nodes[:, [*shape.nodes[middle], middle]]
        for shape, nodes in raw.elements
        if shape.dim == 3 and nodes.shape[1] > shape.corners
        for middle in shape.nodes_among(2)
    ]
    return joined([some[some[:, 2] != ABSENT] for some in rows], 3)


def _covered_boundaries(mesh: Mesh, points: Members, explicit: Members) -> Members:
    """The boundary facets that lie in each node set, unless a group of facets has its name."""
    if not (node_sets := _node_sets(points, explicit)):
        return {}
    topology, dim = mesh.topology, mesh.topology.dim - 1
    vertices = _vertices(mesh, dim)
    topology.create_connectivity(dim, dim + 1)
    outer = exterior_facet_indices(topology)
    covered = {k: outer[np.isin(vertices[outer], points[k]).all(axis=1)] for k in node_sets}
    counts = comm_of(mesh).allreduce(np.array([len(facets) for facets in covered.values()]))
    return {label: covered[label] for label, count in zip(covered, counts, strict=True) if count}


def _vertices(mesh: Mesh, dim: int) -> Integers:
    """The vertices of each of this rank's entities. Collective."""
    mesh.topology.create_connectivity(dim, 0)
    width = len(mesh.ufl_domain().ufl_coordinate_element().reference_topology[dim][0])
    vertices: Integers = mesh.topology.connectivity(dim, 0).array.reshape(-1, width)
    return vertices


def _count(mesh: Mesh, dim: int) -> int:
    index_map = mesh.topology.index_map(dim)
    return int(index_map.size_local + index_map.num_ghosts)


def _tell(raw: RawMesh, labels: list[Label], fate: str) -> None:
    if labels:
        names = ", ".join(repr(label.title) for label in labels[:10])
        raw.notices.append(f"these groups {fate}: {names}{', ...' * (len(labels) > 10)}.")
