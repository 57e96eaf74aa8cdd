"""The map between a problem's states and the plain vectors that the sweeps work on."""

import gc
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from scipy import sparse

from .._arrays import SCALAR, Array
from .._profile import timed
from ..symbolic.unknowns import Unknowns
from ..variables.charts import Chart, chart_of, joined
from ..variables.expressions import among
from ..variables.spaces import owned_size
from ..variables.state import State
from .coordinates import Coordinates
from .entries import matrix_of
from .ghosts import Ghosts
from .kernel import Kernel

DIAGONAL = "diagonal"
"""The attribute in which a matrix that has no other entries may keep them."""
TRANSPOSED = "transposed"
"""That in which one whose pattern stays as it is may keep its ``TransposedProduct``."""

_LARGE = 100_000
_IS_HELD = MPI.Comm.Create_keyval()
_HOLDERS: list[PETSc.Vec] = []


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
        if transpose and (multiply := matrix.getAttr(TRANSPOSED)):
            return np.asarray(multiply(matrix, vector))
        self._input.array_w[:] = vector
        self._output.placeArray(product := np.empty(self._size, SCALAR))
        try:
            (matrix.multTranspose if transpose else matrix.mult)(self._input, self._output)
        finally:
            self._output.resetArray()
        return product


class Layout(Unknowns):
    """One distributed vector for all states: on each rank, its owned entries, state by state.

    ``jets`` are arrays with a row for the state and one for each of its time derivatives. Once it
    is tied, its vectors are in ``Coordinates``, and only it may pass them to and from functions.
    """

    def __init__(self, states: Sequence[State], *meshes: Mesh) -> None:
        super().__init__(states, *meshes)
        sizes = [*map(owned_size, self.spaces)]
        if sum(sizes) > _LARGE:
            gc.collect()  # A dropped problem is full of cycles, and may hold gigabytes.
        self.collect_garbage()
        self.blocks, self.size = _end_to_end(sizes), int(sum(sizes))
        wholes = _end_to_end([state.x.array.size for state in self.states])
        self._shares = np.zeros(sum(state.x.array.size for state in self.states), SCALAR)
        self._arrays = [self._shares[whole] for whole in wholes]
        self._known_places: dict[int, list[tuple[Array, tuple[int, slice]]]] = {}
        self._ghost_blocks = _end_to_end(
            [len(array) - size for array, size in zip(self._arrays, sizes, strict=True)]
        )
        self.multiply = Multiplier(vector := self.create_vector(), self.create_vector())
        self.global_size: int = vector.getSize()
        self.first: int = vector.getOwnershipRange()[0]
        """Where this rank's entries begin in the whole vector."""
        self.ties: tuple[Coordinates, Sequence[Sequence[State]]] | None = None
        self.expansion: PETSc.Mat | None = None
        """T, if it is tied."""
        self.is_pivot = np.zeros(self.size, dtype=bool)
        self.offset_fields: set[int] = set()
        """Those in whose pivots a condition has data."""

    def tie(self, coordinates: Coordinates, groups: Sequence[Sequence[State]]) -> None:
        """Let each group of states, if it has them, take some coordinates. Collective."""
        groups = [group for group in groups if all(among(state, self.states) for state in group)]
        if not groups:
            return
        self.ties = coordinates, groups
        numbers = np.concatenate([self.numbers(*coordinates[:2], group) for group in groups])
        self.expansion, self._contraction = (
            self._embedded(sparse.block_diag([matrix] * len(groups), "coo"), numbers)
            for matrix in (coordinates.expansion, coordinates.contraction)
        )
        pivots = numbers.reshape(len(groups), -1)[:, coordinates.pivots[coordinates.pivots >= 0]]
        self.is_pivot[pivots[self.owns(pivots)] - self.first] = True

    def of_copies(self, *copies: Sequence[State]) -> "Layout":
        """That of some lists of states like its own, end to end, each tied alike. Collective."""
        layout = Layout([state for states in copies for state in states], *self.meshes)
        if self.ties:
            coordinates, [tied] = self.ties
            places = [place for place, state in enumerate(self.states) if among(state, tied)]
            layout.tie(coordinates, [[states[place] for place in places] for states in copies])
        return layout

    def numbers(self, places: Array, entries: Array, states: Sequence[State]) -> Array:
        """Where global entries of the states at some places stand in the vector. Collective."""
        numbers = np.zeros_like(entries)
        for place, state in enumerate(states):
            block = next(b for s, b in zip(self.states, self.blocks, strict=True) if s is state)
            starts, sizes = np.transpose(
                self.comm.allgather((self.first + block.start, block.stop - block.start))
            )
            own = entries[is_own := places == place]
            ranks = np.searchsorted(sizes.cumsum(), own, side="right")
            numbers[is_own] = own + (starts - sizes.cumsum() + sizes)[ranks]
        return numbers

    def owns(self, numbers: Array) -> Array:
        """Which of some places in the whole vector are this rank's."""
        is_own: Array = (numbers >= self.first) & (numbers < self.first + self.size)
        return is_own

    def expanded(self, vector: Array, transpose: bool = False) -> Array:
        """``T vector``: the functions' own entries. Collective."""
        return self.multiply(self.expansion, vector, transpose) if self.ties else vector

    def contracted(self, vector: Array, transpose: bool = False) -> Array:
        """The inverse of that. Collective."""
        return self.multiply(self._contraction, vector, transpose) if self.ties else vector

    def split(self, vector: Array) -> list[Array]:
        """The owned entries of one function for each state. Collective."""
        vector = self.expanded(vector)
        return [vector[block] for block in self.blocks]

    @cached_property
    def field_entries(self) -> list[Array]:
        """Each field's, on this rank."""
        return [np.flatnonzero(self.dof_fields == field) for field in range(self.field_count)]

    @cached_property
    def chart(self) -> Chart:
        """That of its vectors. Collective."""
        return joined([chart_of(space).owned for space in self.spaces])

    def collect_garbage(self) -> None:
        """Free dropped PETSc objects, which wait until all ranks have dropped them. Collective."""
        _hold_inner_communicator(self.comm)
        PETSc.garbage_cleanup(self.comm)

    def zeros(self, *rows: int) -> Array:
        """A vector of zeros, or several."""
        return np.zeros((*rows, self.size), dtype=SCALAR)

    def read(self, functions: Sequence[fem.Function]) -> Array:
        """The vector that holds one function for each state. Collective."""
        return self.contracted(self._join([function.x.array for function in functions]))

    def write(self, vector: Array, functions: Sequence[fem.Function]) -> None:
        """Put a vector into one function for each state, ghosts included. Collective."""
        vector = self.expanded(vector)
        for function, block in zip(functions, self.blocks, strict=True):
            _views(function)[0][...] = vector[block]
        if self.comm.size > 1:
            ghosts = self._ghosts.fetch(vector)
            for function, block in zip(functions, self._ghost_blocks, strict=True):
                _views(function)[1][...] = ghosts[block]

    def load(self, jets: Array) -> None:
        """Let the forms see these jets. Collective."""
        if self.comm.size == 1 and not self.ties:  # a system of bodies has dozens of functions
            for view, place in self._places(len(jets)):
                view[...] = jets[place]
            return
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
        return self.expanded(vector, transpose=True)

    @timed("assembly")
    def assemble(self, kernels: Mapping[int, Kernel], joint: Kernel | None = None) -> Array:
        """The vector of some states' linear forms, and of one for all, end to end. Collective."""
        self._shares.fill(0)
        for block, kernel in kernels.items():
            kernel.add_to(self._arrays[block])
        if joint:
            joint.add_to(self._shares)
        if self.comm.size == 1:
            return self.expanded(self._shares.copy(), transpose=True)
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
        for scratch, block in zip(map(fem.create_vector, self.spaces), self.blocks, strict=True):
            scratch.array[: block.stop - block.start] = first + np.arange(block.start, block.stop)
            scratch.scatter_forward()
            found.append(scratch.array.real.astype(PETSc.IntType))
        return found

    def _places(self, count: int) -> list[tuple[Array, tuple[int, slice]]]:
        """The owned entries of each function in so many jets, and where they are in those."""
        if count not in self._known_places:
            self._known_places[count] = [
                (_views(function)[0], (k, block))
                for k in range(count)
                for function, block in zip(self.functions(k), self.blocks, strict=True)
            ]
        return self._known_places[count]

    @cached_property
    def _ghosts(self) -> Ghosts:
        """Those of all states, so that one message serves them."""
        pairs = zip(self.global_entries(), self.spaces, strict=True)
        ghosts = [entries[owned_size(space) :] for entries, space in pairs]
        return Ghosts(self.create_vector(), np.concatenate([np.zeros(0, int), *ghosts]))

    def _embedded(self, matrix: sparse.coo_array, numbers: Array) -> PETSc.Mat:
        """The identity, but on some entries."""
        rows, is_own = numbers[matrix.row] - self.first, self.owns(numbers[matrix.row])
        others = np.setdiff1d(np.arange(self.size), rows[is_own])
        places = (
            np.append(others, rows[is_own]),
            np.append(self.first + others, numbers[matrix.col[is_own]]),
        )
        values = np.append(np.ones(len(others), SCALAR), matrix.data[is_own])
        own = sparse.csr_array((values, places), (self.size, self.global_size))
        return matrix_of(own, self.comm, self.size, self.block_size)

    @property
    def block_size(self) -> int:
        """That of its matrices."""
        return int(self.spaces[0].dofmap.index_map_bs) if len(self.spaces) == 1 else 1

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


def _hold_inner_communicator(comm: MPI.Intracomm) -> None:
    """PETSc frees its copy of a communicator with the last object on it. Collective.

    Python's collector may leave that object alive on some ranks only. The others would then wait
    for ever to make a new copy.
    """
    if comm.size > 1 and not comm.Get_attr(_IS_HELD):
        comm.Set_attr(_IS_HELD, True)
        _HOLDERS.append(PETSc.Vec().create(comm))
