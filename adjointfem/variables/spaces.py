"""The parts and degrees of freedom of DOLFINx function spaces."""

from collections.abc import Iterator, Sequence
from math import prod

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .expressions import Expr


def same_mesh(a: Mesh, b: Mesh) -> bool:
    """Whether they are one mesh, which may have several Python objects."""
    return bool(a.ufl_domain() == b.ufl_domain())


def mesh_of_domain(domain: ufl.Mesh) -> Mesh:
    """The mesh that UFL's position, constants and measures are on."""
    return Mesh(domain.ufl_cargo(), domain)


def owned_size(space: fem.FunctionSpace) -> int:
    """How many entries of a function this rank owns; its ghosts follow them."""
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def owned_cells(mesh: Mesh) -> Array:
    """The indices of this rank's cells, without its ghosts."""
    return np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)


def write_owned(function: fem.Function, entries: Array) -> None:
    """Set a function from its owned entries, ghosts included. Collective."""
    function.x.array[: len(entries)] = entries
    function.x.scatter_forward()


def unrolled(blocks: Array, size: int) -> Array:
    """The scalar entries in blocks of the given size, along the last axis."""
    entries = blocks[..., None] * size + np.arange(size, dtype=blocks.dtype)
    return entries.reshape(*blocks.shape[:-1], blocks.shape[-1] * size)


def cell_dofs(space: fem.FunctionSpace, cells: Array | slice = slice(None)) -> Array:
    """Each cell's entries in a function's array; for a subspace, in the whole function's."""
    return unrolled(space.dofmap.list[cells], space.dofmap.bs)


def leaves(space: fem.FunctionSpace) -> Iterator[fem.FunctionSpace]:
    """The subspaces that are not mixed themselves, in the order of the components."""
    if space.ufl_element().is_mixed:
        for i in range(space.num_sub_spaces):
            yield from leaves(space.sub(i))
    else:
        yield space


def number_fields(space: fem.FunctionSpace, first: int) -> tuple[list[int], Array]:
    """The field of each component and of each entry, ghosts too, counting from ``first``.

    A field is the smallest set of components that has degrees of freedom of its own: one component
    of a Lagrange vector, but a whole Raviart-Thomas vector.
    """
    index_map = space.dofmap.index_map
    size = (index_map.size_local + index_map.num_ghosts) * space.dofmap.index_map_bs
    of_component: list[int] = []
    of_dof = np.full(size, first, dtype=np.int16)
    for leaf in leaves(space):
        element, count = leaf.ufl_element(), prod(leaf.value_shape)
        fields = count if element.block_size == count and not element.is_symmetric else 1
        dofs = np.arange(size)[None] if leaf is space else cell_dofs(leaf)
        of_dof[dofs] = first + np.arange(dofs.shape[1]) % fields
        of_component += [first + component % fields for component in range(count)]
        first += fields
    return of_component, of_dof


def is_shared(terminal: Expr) -> bool:
    """Whether a constant, function or argument has one value, which any mesh can use."""
    return isinstance(terminal, ufl.Constant) or bool(terminal.ufl_element().is_real)


def domain_of(terminal: Expr) -> ufl.Mesh:
    """Where a constant, function or argument was made."""
    owner = terminal if isinstance(terminal, ufl.Constant) else terminal.ufl_function_space()
    return owner.ufl_domain()


def space_on(space: fem.FunctionSpace, domain: ufl.Mesh) -> fem.FunctionSpace:
    """A space of a mesh itself, or the twin there of another mesh's real space. Collective."""
    if space.ufl_domain() == domain:
        return space
    # Each space takes some of the few thousand communicators that MPI has, so its twins are kept.
    twins: dict[ufl.Mesh, fem.FunctionSpace] = vars(space).setdefault("_twins", {})
    if domain not in twins:
        mesh = mesh_of_domain(domain)
        element = basix.ufl.real_element(mesh.basix_cell(), tuple(space.value_shape))
        twins[domain] = fem.functionspace(mesh, element)
    return twins[domain]


def home_of(functions: Sequence[fem.Function]) -> ufl.Mesh:
    """The mesh of the first function that is bound to one, or else of the first."""
    return domain_of(min(functions, key=is_shared))
