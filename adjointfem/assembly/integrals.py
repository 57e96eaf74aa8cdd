"""Where a compiled form's kernels run, for those who call them without DOLFINx."""

from typing import Any, NamedTuple

import numpy as np
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .binding import BoundForm

_KINDS = [fem.IntegralType.cell, fem.IntegralType.exterior_facet, fem.IntegralType.interior_facet]
_VERTEX = fem.IntegralType.vertex


class UnsuitedError(Exception):
    """A form is left to DOLFINx."""


class Nodes(NamedTuple):
    """A dofmap."""

    by_cell: Array
    block: int

    @classmethod
    def of(cls, space: Any) -> "Nodes":
        """That of one of DOLFINx's native spaces."""
        return cls(space.dofmap.map(), space.dofmap.bs)

    def on(self, cells: Array) -> Array:
        """Those of each row of cells."""
        nodes: Array = self.by_cell[cells].reshape(len(cells), cells.shape[1] * self.per_cell)
        return nodes

    @property
    def per_cell(self) -> int:
        return int(self.by_cell.shape[1])


def cell_count(mesh: Mesh) -> int:
    return int(mesh.topology.index_map(mesh.topology.dim).size_global)


def entities_of(form: BoundForm) -> list[tuple[Array, bool]]:
    """For each kernel, a cell, facet and permutation on each side; and whether those are facets.

    Marked vertices count as facets.
    """
    native, found = form._cpp_object, []
    spaces = [*form.function_spaces, *(f.function_space for f in native.coefficients)]
    ufcx, offsets = form.ufcx_form, form.ufcx_form.form_integral_offsets
    domains = [(k, native.domains(k, i)) for k in _KINDS for i in range(native.num_integrals(k, 0))]
    regions = (
        ufcx.form_integral_ids[i] for i in range(*offsets[_VERTEX.value : _VERTEX.value + 2])
    )
    domains += [(_VERTEX, form.marked_vertices[i]) for i in regions if i in form.marked_vertices]
    is_whole = len(domains) == offsets[len(fem.IntegralType)]
    if not is_whole or any(space.element.needs_dof_transformations for space in spaces):
        raise UnsuitedError
    for kind, domain in domains:
        on_facets = kind != fem.IntegralType.cell
        given = np.reshape(
            domain, (-1, 1 + (kind == fem.IntegralType.interior_facet), 1 + on_facets)
        )
        entities = np.zeros((*given.shape[:2], 3), dtype=np.int32)
        entities[..., : given.shape[2]] = given
        if on_facets and kind != _VERTEX and native.needs_facet_permutations:
            topology = form.mesh.topology
            topology.create_entity_permutations()
            count = cpp.mesh.cell_num_entities(topology.cell_type, topology.dim - 1)
            permutations = topology.get_facet_permutations().reshape(-1, count)
            entities[..., 2] = permutations[given[..., 0], given[..., 1]]
        found.append((entities, on_facets))
    return found
