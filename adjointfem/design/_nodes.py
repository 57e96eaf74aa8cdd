"""The nodes of a space whose entries are values at points."""

from math import prod

from dolfinx import fem, la

from .._arrays import Array
from ..variables.spaces import owned_size


def require_nodal(V: fem.FunctionSpace, role: str) -> None:
    """Refuse a space unless each of its nodes holds a whole value."""
    if not isinstance(V, fem.FunctionSpace) or len(V.component()) > 0:
        raise TypeError(f"{role} needs a whole DOLFINx function space, not a part or a mesh.")
    is_nodal = not V.ufl_element().is_mixed and V.element.interpolation_ident
    if not (is_nodal and V.dofmap.bs == prod(V.value_shape)):
        raise ValueError(
            f"{role} needs a space whose entries are values at points, such as Lagrange or DG, "
            "scalar or vector."
        )


def owned_points(V: fem.FunctionSpace) -> Array:
    """Where this rank's own nodes are, with the shape (3, n)."""
    points: Array = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local].T
    return points


def named_by_any_rank(V: fem.FunctionSpace, nodes: Array) -> Array:
    """Marks this rank's own nodes that any rank lists, as its own or as ghosts. Collective."""
    counts = fem.create_vector(V)
    counts.array.reshape(-1, V.dofmap.bs)[nodes] = 1
    counts.scatter_reverse(la.InsertMode.add)
    marks: Array = counts.array[: owned_size(V) : V.dofmap.bs] != 0
    return marks
