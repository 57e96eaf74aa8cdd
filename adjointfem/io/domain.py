"""A mesh together with its named regions and boundaries."""

from functools import partial

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from ._groups import GroupKey, Groups
from ._measure import NamedMeasure


class Domain:
    """A distributed mesh with its groups, as `read_mesh` returns it. Nothing here is collective.

    A group is given by its name or its number, and a tuple stands for the union of its groups. An
    unknown group raises a `ValueError` that lists the known ones.

    Attributes:
        mesh: The DOLFINx mesh.
        dx: The measure on cells: `f * dx`, `f * dx("soft")`, `f * dx("soft", degree=4)`.
        ds: The same on boundary facets.
        dS: The same on interior facets.
        region_names: The groups of cells. One with no name is listed by its number, as text.
        boundary_names: The groups that have boundary facets.
        interface_names: The groups that have interior facets.
    """

    def __init__(self, mesh: Mesh, regions: Groups, facet_groups: Groups) -> None:
        self.mesh = mesh
        self._regions = regions
        self._facet_groups = facet_groups

        self.region_names = regions.names_of(regions.names)
        self.boundary_names = facet_groups.names_of(facet_groups.exterior)
        self.interface_names = facet_groups.names_of(facet_groups.interior)

        dx = ufl.Measure("dx", mesh, subdomain_data=regions.tags)
        ds = ufl.Measure("ds", mesh, subdomain_data=facet_groups.tags)
        dS = ufl.Measure("dS", mesh, subdomain_data=facet_groups.tags)
        self.dx = NamedMeasure(dx, regions.tag_values)
        self.ds = NamedMeasure(ds, partial(_facet_tags, facet_groups, exterior=True))
        self.dS = NamedMeasure(dS, partial(_facet_tags, facet_groups, exterior=False))

    def cells(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's cells in a region, sorted, ghosts included."""
        return self._regions.entities(name)

    def facets(self, name: GroupKey) -> NDArray[np.int32]:
        """This rank's facets in a boundary or an interface, sorted, ghosts included."""
        return self._facet_groups.entities(name)


def _facet_tags(groups: Groups, key: GroupKey, *, exterior: bool) -> tuple[int, ...]:
    """Refuses a group that the measure misses altogether: its integral would be a silent zero."""
    reached = groups.exterior if exterior else groups.interior
    missed = set(groups.names_of(groups.numbers(key))) - set(groups.names_of(reached))
    if missed:
        place, measure = ("inside the mesh", "dS") if exterior else ("on the boundary", "ds")
        raise ValueError(f"{min(missed)!r} lies {place}. Integrate over it with {measure}.")
    return groups.tag_values(key)
