"""A function space as another mesh sees it: the same numbers, under that mesh's cells.

So each compiled form and expression is on one mesh, whichever meshes its functions are of.
"""

from functools import cache
from typing import Any

from mpi4py import MPI
import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import common, cpp, fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from .patches import Patch, sides_of
from .spaces import mesh_of_domain, owned_cells, unrolled
from .submeshes import (
    are_related,
    corners_in_root,
    every,
    from_root,
    in_root,
    is_of_facets,
    root_of,
)

UNRELATED = (
    "Bring it onto this one with adjointfem.Transfer, or make both meshes with one Domain's "
    "submesh. Only constants and functions of real spaces serve on every mesh."
)


def space_on(space: fem.FunctionSpace, domain: ufl.Mesh, patch: object = None) -> fem.FunctionSpace:
    """A whole space on a mesh that its own covers, or else on a ``Patch`` of its root. Collective.

    On facets it is the trace. A real space serves on any mesh.
    """
    if space.ufl_domain() == domain:
        return space
    # Each space takes some of the few thousand communicators that MPI has, so its twins are kept.
    twins: dict[ufl.Mesh, fem.FunctionSpace] = vars(space).setdefault("_twins", {})
    mesh = mesh_of_domain(domain)
    if space.ufl_element().is_real:
        if domain not in twins:
            element = basix.ufl.real_element(mesh.basix_cell(), tuple(space.value_shape))
            twins[domain] = fem.functionspace(mesh, element)
        return twins[domain]
    if not are_related(space.mesh, mesh):
        raise ValueError(f"A function is of another mesh than its form or formula. {UNRELATED}")
    if space.element.needs_dof_transformations:
        raise ValueError(
            f"A function of {space.ufl_element().family_name} elements serves only on its own "
            "mesh. Put what another needs of it into a state or a design.Field of DG elements."
        )
    if isinstance(patch, Patch) and domain == root_of(mesh).ufl_domain():
        if id(space) not in patch.twins:
            patch.twins[id(space)] = space, _extended(space, patch)
        return patch.twins[id(space)][1]
    if domain not in twins:
        twins[domain] = _restricted(space, mesh)
    return twins[domain]


def _restricted(space: fem.FunctionSpace, mesh: Mesh) -> fem.FunctionSpace:
    source, dim = space.mesh, mesh.topology.dim
    cells = None
    if source.topology.dim > dim:
        sides = from_root(source, dim + 1)[sides_of(root_of(mesh), in_root(mesh, dim))[..., 0]]
        cells = np.where(sides[:, 0] < 0, sides[:, 1], sides[:, 0])
    elif source.topology.dim == dim:
        cells = from_root(source, dim)[in_root(mesh, dim)]
    if cells is None or on_any_rank(comm_of(mesh), (cells[owned_cells(mesh)] < 0).any()):
        raise ValueError(
            "A submesh's function is needed where that mesh does not reach. Give it values there "
            "with adjointfem.Transfer(function, space, zero_outside=True)."
        )
    element, found = _element_on(space.ufl_element(), mesh.basix_cell()), np.flatnonzero(cells >= 0)
    places = _places(
        element, mesh, every(mesh, dim)[found], space.ufl_element(), source, cells[found]
    )
    dofs = np.zeros((len(cells), places.shape[1]), np.int32)
    dofs[found] = np.take_along_axis(space.dofmap.list[cells[found]], places, axis=1)
    return _with_dofs(space, mesh, element, dofs)


def _extended(space: fem.FunctionSpace, patch: Patch) -> fem.FunctionSpace:
    """What an integral does not read of a cell points to entries nearby, or matrices would fill."""
    source, root = space.mesh, patch.mesh
    element, dim = _element_on(space.ufl_element(), root.basix_cell()), root.topology.dim
    cells = patch.entities[:, None] if patch.entities.ndim == 1 else patch.entities[..., 0]
    width = element.dim // space.dofmap.bs
    dofs = np.zeros((len(every(root, dim)), width), np.int32)
    if is_of_facets(source):
        facets = root.topology.connectivity(dim, dim - 1).array.reshape(
            len(dofs), root.ufl_cell().num_facets
        )
        own = from_root(source, dim - 1)[facets[*patch.entities[:, 0].T]]
        rows = space.dofmap.list[own, :1].repeat(width, axis=1)
        places = _places(space.ufl_element(), source, own, element, root, cells[:, 0])
        np.put_along_axis(rows, places, space.dofmap.list[own], axis=1)
        dofs[cells[:, -1]] = rows
        dofs[cells[:, 0]] = rows
    else:
        own = from_root(source, dim)[cells]
        dofs[cells] = space.dofmap.list[np.where(own < 0, own[:, ::-1], own)]
    return _with_dofs(space, root, element, dofs)


def _element_on(element: Any, cell: basix.CellType) -> Any:
    """Its like on another cell, so that one is the other's trace."""
    if element.cell_type == cell:
        return element
    if element.is_mixed:
        return basix.ufl.mixed_element([_element_on(part, cell) for part in element.sub_elements])
    is_plain = not element.has_custom_quadrature and element.element_family == basix.ElementFamily.P
    if not (is_plain and _scalar(element).basix_element.interpolation_is_identity):
        raise ValueError(
            "Functions of a boundary's submesh and of its cells' mesh meet in one term only if "
            f"they are of Lagrange elements, not {element.family_name}."
        )
    return basix.ufl.element(
        "Lagrange",
        cell,
        element.degree,
        lagrange_variant=element.lagrange_variant,
        discontinuous=element.discontinuous,
        shape=_value_shape(element) or None,
        symmetry=element.is_symmetric or None,
    )


def _value_shape(element: Any) -> tuple[int, ...]:
    return tuple(getattr(element, "_block_shape", ()))


def _scalar(element: Any) -> Any:
    return element.sub_elements[0] if element.sub_elements else element


def _places(part: Any, low: Mesh, cells: Array, whole: Any, high: Mesh, around: Array) -> Array:
    """Where, in the dofmap's rows of the cells ``around`` some cells, those have their nodes."""
    ours, theirs = corners_in_root(low, cells), corners_in_root(high, around)
    patterns, which = np.unique(
        (ours[..., None] == theirs[:, None]).argmax(axis=2), axis=0, return_inverse=True
    )
    table = [_matched(part, whole, tuple(pattern), False) for pattern in patterns.tolist()]
    width = part.dim // (1 if part.is_mixed else part.block_size)
    places: Array = np.array(table, int).reshape(len(table), width)[which.ravel()]
    return places


@cache
def _matched(part: Any, whole: Any, corners: tuple[int, ...], unrolls: bool) -> Array:
    """Those of one cell, whose vertices are some ``corners`` of the other."""
    if part.is_mixed:
        firsts = np.cumsum([0, *(each.dim for each in whole.sub_elements)])
        triples = zip(part.sub_elements, whole.sub_elements, firsts, strict=False)
        return np.concatenate([first + _matched(a, b, corners, True) for a, b, first in triples])
    nodes = np.arange(part.dim // part.block_size)
    if part.cell_type != whole.cell_type or corners != tuple(range(len(corners))):
        linear = basix.create_element(basix.ElementFamily.P, part.cell_type, 1)
        weights = linear.tabulate(0, _scalar(part).basix_element.points)[0, ..., 0]
        x = weights @ basix.geometry(whole.cell_type)[list(corners)]
        nodes = np.linalg.norm(x[:, None] - _scalar(whole).basix_element.points, axis=2).argmin(
            axis=1
        )
    return unrolled(nodes, part.block_size) if unrolls else nodes


def local_space(mesh: Mesh, element: Any, cells: Array, nodes: Array) -> fem.FunctionSpace:
    """One of this rank alone, on some cells, whose rows of nodes are given."""
    dofs = np.zeros((len(mesh.geometry.dofmaps[0]), element.dim // element.block_size), np.int32)
    dofs[cells] = nodes
    numbering = common.IndexMap(MPI.COMM_SELF, int(dofs.max(initial=0)) + 1)
    return _space_of(mesh, element, numbering, element.block_size, dofs)


def _with_dofs(
    space: fem.FunctionSpace, mesh: Mesh, element: Any, dofs: Array
) -> fem.FunctionSpace:
    return _space_of(mesh, element, space.dofmap.index_map, space.dofmap.bs, dofs)


def _space_of(
    mesh: Mesh, element: Any, numbering: Any, size: int, dofs: Array
) -> fem.FunctionSpace:
    native = fem.finiteelement(mesh.topology.cell_type, element, mesh.geometry.x.dtype)._cpp_object
    layout, links = (
        cpp.fem.create_element_dof_layout(native, []),
        cpp.graph.AdjacencyList_int32(dofs),
    )
    dofmap = cpp.fem.DofMap(layout, numbering, size, links, size)
    kind = getattr(cpp.fem, f"FunctionSpace_{mesh.geometry.x.dtype}")
    return fem.FunctionSpace(mesh, element, kind(mesh._cpp_object, native, dofmap))
