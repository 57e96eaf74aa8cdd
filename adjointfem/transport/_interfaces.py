"""Prescribed jumps, as ELLAM takes them."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh, compute_midpoints

from .._arrays import Array
from .._parallel import comm_of, fail_together, on_any_rank
from ..assembly.entities import checked_entities
from ..physics._parameters import as_parameter
from ..variables.expressions import Expr, is_zero
from ..variables.spaces import owned_cells
from ..variables.state import State
from ._conditions import Jump, listed_jumps


def interfaces_of(u: State, jumps: Sequence[Jump]) -> tuple[Expr, list[tuple[Expr, Array]]]:
    """What u has beyond a continuous function; and each source, with own facets. Collective."""
    mesh, rise, seeps = u.function_space.mesh, ufl.zero(), []
    for jump, facets in listed_jumps(mesh, jumps):
        if not is_zero(value := as_parameter(jump.value, "A Jump's value")):
            rise += value * _step(u, facets, jump.into)
        if not is_zero(flux := as_parameter(jump.flux, "A Jump's flux")):
            seeps.append((flux, _owned(mesh, facets)))
    if is_zero(rise) == u.ufl_element().discontinuous:
        raise ValueError(
            'ELLAM needs a scalar state in ("Lagrange", 1) or ("Lagrange", 2); or in "DG" of those '
            "degrees if, and only if, a Jump gives it a value."
        )
    return rise, seeps


def _step(u: State, facets: Array, into: object) -> fem.Function:
    """1 at the facets' nodes in the cells of one side, and 0 at all others."""
    mesh, dim = u.function_space.mesh, u.function_space.mesh.topology.dim
    whole = fem.functionspace(mesh, ("Lagrange", u.ufl_element().degree))
    on_facets, cells = fem.create_vector(whole), owned_cells(mesh)
    on_facets.array[fem.locate_dofs_topological(whole, dim - 1, facets)] = 1
    _share(on_facets)
    marks = on_facets.array[whole.dofmap.list[cells]] > 0
    if into is not None:
        with fail_together(comm_of(mesh)):
            marks &= np.isin(cells, checked_entities(into, mesh, dim))[:, None]
    elif dim == 1:
        nodes = whole.tabulate_dof_coordinates()[whole.dofmap.list[cells], 0]
        marks &= nodes < compute_midpoints(mesh, 1, cells)[:, :1]
    else:
        raise ValueError("Say on which side a Jump's value is higher: into=domain.cells(name).")
    sides = [fem.create_vector(whole) for _ in range(2)]
    for side, chosen in zip(sides, (marks, ~marks), strict=True):
        side.array[whole.dofmap.list[cells][chosen]] = 1
        _share(side)
    if on_any_rank(
        comm_of(mesh), ((on_facets.array > 0) & (sides[0].array * sides[1].array == 0)).any()
    ):
        raise ValueError("A Jump's cells, into, must lie on just one side of each of its facets.")
    step = fem.Function(u.function_space, name="jump")
    step.x.array[u.function_space.dofmap.list[cells]] = marks
    step.x.scatter_forward()
    return step


def _owned(mesh: Mesh, facets: Array) -> Array:
    """Those that this rank owns, of all that any rank names."""
    index_map = mesh.topology.index_map(mesh.topology.dim - 1)
    marks = la.vector(index_map)
    marks.array[facets] = 1
    _share(marks)
    return np.flatnonzero(marks.array[: index_map.size_local])


def _share(vector: la.Vector) -> None:
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
