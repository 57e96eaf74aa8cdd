"""The parts and degrees of freedom of DOLFINx function spaces."""

from collections.abc import Iterator, Sequence
from math import prod

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from .._arrays import Array
from .expressions import Expr, components, from_components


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


def block_of(space: fem.FunctionSpace, wholes: Sequence[fem.FunctionSpace]) -> int:
    """The place of the one state's space that a condition's is, or is a part of."""
    return only_block([whole.contains(space) for whole in wholes])


def only_block(matches: list[bool]) -> int:
    if not any(matches):
        raise ValueError(
            "A condition is on a space that no state of the problem is in. Use the state's own "
            "space or V.sub(i) of it, not a collapsed or second copy."
        )
    if sum(matches) > 1:
        raise ValueError(
            "A condition is on a space that two states share, so it could mean either. Give one "
            "of them V.clone()."
        )
    return matches.index(True)


def components_of(subspace: fem.FunctionSpace, whole: fem.FunctionSpace) -> slice:
    """Those of a function of the whole space that belong to a part of it."""
    first = 0
    for index in subspace.component():
        first += sum(prod(whole.sub(i).value_shape) for i in range(index))
        whole = whole.sub(index)
    return slice(first, first + prod(subspace.value_shape))


def part_of(function: fem.Function, subspace: fem.FunctionSpace) -> Expr:
    """Those components, as UFL."""
    scalars = components(function)[components_of(subspace, function.function_space)]
    return from_components(scalars, tuple(subspace.value_shape))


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


def home_of(functions: Sequence[fem.Function]) -> ufl.Mesh:
    """The least mesh that some functions are bound to, or else that of the first."""

    def size(function: fem.Function) -> tuple[bool, int, int]:
        topology = function.function_space.mesh.topology
        return is_shared(function), topology.dim, topology.index_map(topology.dim).size_global

    return domain_of(min(functions, key=size))


def cell_labels(mesh: Mesh) -> NDArray[np.int64]:
    """Each cell's number in the mesh's input, ghosts included, which any ranks agree on.

    A mesh from DOLFINx's ``create_submesh`` has none, so its cells' present numbers stand in.
    """
    try:
        labels: NDArray[np.int64] = mesh.topology.original_cell_index
    except RuntimeError:
        cells = mesh.topology.index_map(mesh.topology.dim)
        labels = np.concatenate([np.arange(*cells.local_range), cells.ghosts])
    return labels
