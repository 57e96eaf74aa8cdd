"""The map between a problem's states and the plain vectors that the sweeps work on."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._profile import timed
from ..symbolic.unknowns import Unknowns
from ..variables.spaces import owned_size
from ..variables.state import State
from .ghosts import Ghosts
from .kernel import Kernel

DIAGONAL = "diagonal"
"""The attribute in which a matrix that has no other entries may keep them."""


class Multiplier:
    """Sparse products with NumPy's arrays, through two vectors that suit the matrices."""

    def __init__(self, given: PETSc.Vec, found: PETSc.Vec) -> None:
        self._input, self._output, self._size = given, found, found.getLocalSize()

    @timed("products")
    def __call__(self, matrix: PETSc.Mat, vector: Array, transpose: bool = False) -> Array:
        """Collective."""
        if (diagonal := matrix.getAttr(DIAGONAL)) is not None:
            product: Array = diagonal * vector
            return product
        self._input.array_w[:] = vector
        self._output.placeArray(product := np.empty(self._size, SCALAR))
        try:
            (matrix.multTranspose if transpose else matrix.mult)(self._input, self._output)
        finally:
            self._output.resetArray()
        return product


class Layout(Unknowns):
    """One distributed vector for all states: on each rank, its owned entries, state by state.

    ``jets`` are arrays with a row for the state and one for each of its time derivatives.
    """

    def __init__(self, states: Sequence[State], *meshes: Mesh) -> None:
        super().__init__(states, *meshes)
        self.collect_garbage()
        sizes = [*map(owned_size, self.spaces)]
        self.blocks, self.size = _end_to_end(sizes), int(sum(sizes))
        self._scratch = [fem.create_vector(space) for space in self.spaces]
        self._arrays = [scratch.array for scratch in self._scratch]
        self._ghost_blocks = _end_to_end(
            [len(array) - size for array, size in zip(self._arrays, sizes, strict=True)]
        )
        self.multiply = Multiplier(vector := self.create_vector(), self.create_vector())
        self.global_size: int = vector.getSize()
        self.first: int = vector.getOwnershipRange()[0]
        """Where this rank's entries begin in the whole vector."""

    @cached_property
    def field_entries(self) -> list[Array]:
        """Each field's, on this rank."""
        return [np.flatnonzero(self.dof_fields == field) for field in range(self.field_count)]

    def collect_garbage(self) -> None:
        """Free dropped PETSc objects, which wait until all ranks have dropped them. Collective."""
        PETSc.garbage_cleanup(self.comm)

    def zeros(self, *rows: int) -> Array:
        """A vector of zeros, or several."""
        return np.zeros((*rows, self.size), dtype=SCALAR)

    def read(self, functions: Sequence[fem.Function]) -> Array:
        """The vector that holds one function for each state."""
        return self._join([function.x.array for function in functions])

    def write(self, vector: Array, functions: Sequence[fem.Function]) -> None:
        """Put a vector into one function for each state, ghosts included. Collective."""
        for function, block in zip(functions, self.blocks, strict=True):
            _views(function)[0][...] = vector[block]
        if self.comm.size > 1:
            ghosts = self._ghosts.fetch(vector)
            for function, block in zip(functions, self._ghost_blocks, strict=True):
                _views(function)[1][...] = ghosts[block]

    def load(self, jets: Array) -> None:
        """Let the forms see these jets. Collective."""
        for k, vector in enumerate(jets):
            self.write(vector, self.functions(k))

    def load_tangents(self, tangents: Array) -> None:
        """Let the forms see this change in the jets. Collective."""
        for k, vector in enumerate(tangents):
            self.write(vector, self.tangents(k))

    def summed(self, shares: Sequence[Array]) -> Array:
        """The vector from the ranks' shares, with ghosts, for each state. Collective."""
        vector = self._join(shares)
        if self.comm.size > 1:
            for share, own, block in zip(shares, self.blocks, self._ghost_blocks, strict=True):
                self._ghosts.values[block] = share[own.stop - own.start :]
            self._ghosts.add_to(vector)
        return vector

    @timed("assembly")
    def assemble(self, kernels: Sequence[Kernel]) -> Array:
        """The vector of a linear form for each state. Collective."""
        for kernel, array in zip(kernels, self._arrays, strict=True):
            array.fill(0)
            kernel.add_to(array)
        return self.summed(self._arrays)

    def stacked(self, count: int) -> "Layout":
        """That of several such vectors end to end on each rank, in the same fields. Collective."""
        layout = Layout([State(state.function_space, state.name) for state in count * self.states])
        layout.field_count, layout.component_fields = (
            self.field_count,
            count * self.component_fields,
        )
        layout.dof_fields = np.tile(self.dof_fields, count)
        return layout

    def create_vector(self) -> PETSc.Vec:
        """A PETSc vector of this layout. Collective."""
        return PETSc.Vec().createMPI((self.size, None), comm=self.comm)

    def global_entries(self) -> list[Array]:
        """Where each state's entries and ghosts stand in the whole vector. Collective."""
        first, found = self.first, []
        for scratch, block in zip(self._scratch, self.blocks, strict=True):
            scratch.array[: block.stop - block.start] = first + np.arange(block.start, block.stop)
            scratch.scatter_forward()
            found.append(scratch.array.real.astype(PETSc.IntType))
        return found

    @cached_property
    def _ghosts(self) -> Ghosts:
        """Those of all states, so that one message serves them."""
        pairs = zip(self.global_entries(), self.spaces, strict=True)
        ghosts = [entries[owned_size(space) :] for entries, space in pairs]
        return Ghosts(self.create_vector(), np.concatenate([np.zeros(0, int), *ghosts]))

    def _join(self, arrays: Sequence[Array]) -> Array:
        sizes = [block.stop - block.start for block in self.blocks]
        parts = [array[:size] for array, size in zip(arrays, sizes, strict=True)]
        return np.concatenate(parts, dtype=SCALAR) if parts else self.zeros()


def _end_to_end(sizes: Sequence[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *sizes]).tolist())]


def _views(function: fem.Function) -> list[Array]:
    """Its owned entries and its ghosts. They are kept, as DOLFINx is slow to make a view."""
    if "_parts" not in (known := vars(function)):
        known["_parts"] = np.split(function.x.array, [owned_size(function.function_space)])
    views: list[Array] = known["_parts"]
    return views
