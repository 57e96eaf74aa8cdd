"""A mesh together with its named regions, boundaries, edges and points."""

from functools import partial

import numpy as np
import ufl
from dolfinx.mesh import Mesh, exterior_facet_indices
from numpy.typing import NDArray

from ..._frozen import Frozen
from ..._repr import Drawn, counted, described
from ...assembly.entities import Entities
from ...variables.submeshes import submesh_of
from ._description import describe, junctions
from ._groups import Group, GroupKey, Groups, names_of, tag_groups
from ._measure import NamedMeasure
from ._selection import NO_EDGES, Selection, select, select_edges
from ._submesh import inherited, rims


class Domain(Frozen, Drawn):
    """A distributed mesh with its groups. Making one is collective, and so is `describe`.

    `read_mesh` returns one. For a mesh that you already have, each kind of group takes `MeshTags`,
    or maps names to this rank's indices or to locators such as `lambda x: np.isclose(x[0], 1)`.

    A group is given by its name or its number, and a tuple stands for the union of its groups. An
    unknown group raises a `ValueError` that lists the known ones.

    Args:
        mesh: A DOLFINx mesh.
        regions: The groups of cells. A locator picks those whose centre it holds.
        boundaries: The groups of facets. A locator picks the boundary facets whose vertices it
            holds; if there are none, the interior facets.
        edges: The groups of edges, in 3-D. A locator picks those whose ends it holds.
        points: The groups of vertices.

    Attributes:
        mesh: The DOLFINx mesh.
        dx: The measure on cells: `f * dx`, `f * dx("soft")`, `f * dx("soft", degree=4)`.
        ds: The same on boundary facets.
        dS: The same on interior facets.
        dr: The same on a 3-D mesh's edges: `dot(f, v) * dr("rim")` is a load for each length.
        dP: The same on vertices: `f * dP("tip")` is the sum of f over the group's points.
        region_names: The groups of cells. One with no name is listed by its number, as text.
        boundary_names: The groups that have boundary facets.
        interface_names: The groups that have interior facets.
        edge_names: The groups of edges of a 3-D mesh.
        point_names: The groups of vertices.

    Example:
        >>> domain = af.Domain(mesh, regions={"soft": lambda x: x[0] < 0.25})
        >>> af.integrate(1 * domain.dx("soft"))
        0.25
    """

    _instead = "Name further groups with Domain(domain.mesh, ...)."

    def __init__(
        self,
        mesh: Mesh,
        *,
        regions: Selection = None,
        boundaries: Selection = None,
        edges: Selection = None,
        points: Selection = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise TypeError(
                f"A Domain takes a DOLFINx mesh, not a {type(mesh).__name__}. "
                "For a file, use read_mesh."
            )
        if mesh.topology.cell_name() in ("prism", "pyramid"):
            raise ValueError("A Domain's facets must be of one shape. Use tetrahedra or hexahedra.")
        self.mesh = mesh
        self._submeshes: dict[str, Domain] = {}
        topology, dim = mesh.topology, mesh.topology.dim
        for lower in (0, dim - 1, dim):
            topology.create_connectivity(lower, dim)
            topology.create_connectivity(dim, lower)

        of_facets = select(mesh, dim - 1, "boundaries", boundaries)
        of_points = select(mesh, 0, "points", points)
        if dim == 1:  # Its facets are its vertices.
            for label, members in of_points.items():
                of_facets[label] = np.union1d(of_facets.get(label, members), members)
            of_points = of_facets
        self._regions = tag_groups(mesh, dim, "region", select(mesh, dim, "regions", regions))
        self._facets = facets = tag_groups(mesh, dim - 1, "boundary", of_facets)
        self._points = tag_groups(mesh, 0, "group of points", of_points)
        self._edges = tag_groups(mesh, 1, "group of edges", select_edges(mesh, edges, points))

        outer = exterior_facet_indices(topology)
        inner = np.delete(np.arange(topology.index_map(dim - 1).size_local), outer)
        self.region_names = names_of(self._regions.listed)
        self.boundary_names = facets.names_among(mesh, outer)
        self.interface_names = facets.names_among(mesh, inner)
        self.edge_names = names_of(self._edges.listed)
        self.point_names = names_of(self._points.listed)

        dx = ufl.Measure("dx", mesh, subdomain_data=self._regions.tags)
        ds = ufl.Measure("ds", mesh, subdomain_data=facets.tags)
        dS = ufl.Measure("dS", mesh, subdomain_data=facets.tags)
        dr = ufl.Measure("dr", mesh, subdomain_data=self._edges.tags if dim == 3 else None)
        dP = ufl.Measure("dP", mesh, subdomain_data=self._points.tags)
        inside = "lies inside the mesh. Integrate over it with dS."
        branching = facets.names_among(mesh, junctions(mesh))
        self.dx = NamedMeasure(dx, self._regions.tag_values)
        self.ds = NamedMeasure(ds, partial(_facet_tags, facets, self.boundary_names, inside))
        self.dS = NamedMeasure(dS, partial(_inner_tags, facets, self.interface_names, branching))
        self.dr = NamedMeasure(dr, partial(_edge_tags, self._edges))
        self.dP = NamedMeasure(dP, self._points.tag_values)

    def __repr__(self) -> str:
        topology = self.mesh.topology
        cells = counted(topology.index_map(topology.dim).size_global, "cell")
        named = {"regions": self.region_names or None, "boundaries": self.boundary_names or None}
        return described(self, cells, topology.cell_name(), **named)

    def cells(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's cells in a region, sorted, ghosts included."""
        return self._regions.entities(name)

    def facets(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's facets in a boundary or an interface, sorted, ghosts included."""
        return self._facets.entities(name)

    def edges(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's edges in a group of edges of a 3-D mesh, sorted, ghosts included.

        A `DirichletBC` takes the array as it is, and holds every degree of freedom on them.
        """
        _edge_tags(self._edges, name)
        return self._edges.entities(name)

    def vertices(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's vertices in a group of points, sorted, ghosts included.

        The array knows that it holds vertices, so a `DirichletBC` takes it as it is. If the group
        is one of edges too, the condition holds those edges whole.
        """
        names = {group.name for group in self._points.find(name)}
        lines = [g.name for g in self._edges.listed if names & _as_points(g, self.point_names)]
        return Entities(self._points.entities(name), 0, self.edges(lines) if lines else ())

    def submesh(self, name: GroupKey) -> "Domain":
        """That of a region, or else of a boundary or an interface. Collective.

        It has the names that touch it. On a boundary's, the groups of facets are its regions, and
        those on which it ends its boundaries. Its functions mix with this mesh's and with other
        submeshes' in one form, under the measure of any of them. A name always gives the same one.

        Example:
            >>> soft = af.Domain(mesh, regions={"soft": lambda x: x[0] < 0.25}).submesh("soft")
            >>> af.integrate(x[0] * soft.dx)
            0.03125
        """
        mesh, cells = self.mesh, self._groups_with(name)
        if (key := repr(name)) in self._submeshes:
            return self._submeshes[key]
        part = submesh_of(mesh, cells.tags.dim, cells.entities(name))
        taken = partial(inherited, part, mesh)
        if cells is self._regions:
            boundaries, edges = taken(self._facets), taken(self._edges)
        else:
            boundaries, edges = rims(part, mesh, self._facets) | taken(self._edges), {}
        points = taken(self._points)
        domain = Domain(
            part, regions=taken(cells), boundaries=boundaries, edges=edges, points=points
        )
        return self._submeshes.setdefault(key, self._alike(domain))

    @staticmethod
    def _alike(part: "Domain") -> "Domain":
        """Another domain, revolved if this one is: such a one puts its own method in place."""
        return part

    def _groups_with(self, name: GroupKey) -> Groups:
        errors = []
        for groups in (self._regions, self._facets):
            try:
                groups.find(name)
            except ValueError as error:
                errors.append(str(error))
            else:
                return groups
        raise ValueError(" ".join(errors))

    def describe(self) -> str:
        """The cells, the bounding box, and the size of the whole and of each group. Collective."""
        return describe(self.mesh, self._regions, self._facets, self._edges, self._points)


def _as_points(edges: Group, point_names: tuple[str, ...]) -> set[str]:
    """The names of the points that stand for a group of edges. Mere numbers may meet by chance."""
    own = f"edges_{edges.name}"
    return {own} if own in point_names and edges.name == str(edges.number) else {own, edges.name}


def _edge_tags(groups: Groups, key: GroupKey) -> tuple[int, ...]:
    if groups.tags.topology.dim < 3:
        raise ValueError(f"{NO_EDGES} Use facets and ds, or cells and dx.")
    return groups.tag_values(key)


def _inner_tags(
    groups: Groups, reached: tuple[str, ...], branching: tuple[str, ...], key: GroupKey
) -> tuple[int, ...]:
    """DOLFINx skips a facet with three cells, and says nothing."""
    for group in groups.find(key):
        if group.name in branching:
            raise ValueError(
                f"{group.name!r} holds junctions of three or more cells, which dS leaves out. Load "
                "its vertices with dP, or the cells beside it with dx."
            )
    return _facet_tags(groups, reached, "lies on the boundary. Integrate over it with ds.", key)


def _facet_tags(
    groups: Groups, reached: tuple[str, ...], otherwise: str, key: GroupKey
) -> tuple[int, ...]:
    """Refuses a group that the measure misses altogether: its integral would be a silent zero."""
    for group in groups.find(key):
        if group.name not in reached:
            raise ValueError(f"{group.name!r} {otherwise}")
    return groups.tag_values(key)
