"""The map between a problem's states and the plain vectors that the sweeps work on."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from .._parallel import comm_of
from .._profile import timed
from .history import is_global
from .marks import by_chain_rule
from .spaces import number_fields, owned_size
from .state import Evolving, Rate, State, jets_of, rate_of
from .symbolic import (
    SCALAR,
    Array,
    Expr,
    Symbolic,
    Timed,
    among,
    components,
    differentiate,
    from_components,
    substitute,
    terminals,
)


class _Tangent(fem.Function, Timed):
    """The first-order change in a state or a rate."""


class Layout:
    """One distributed vector for all states: on each rank, its owned entries, state by state.

    ``jets`` are arrays with a row for the state and one for each of its time derivatives.
    """

    def __init__(self, states: Sequence[State], *meshes: Mesh) -> None:
        """The meshes are those that its forms may integrate over, besides the states' own."""
        self.states = list(states)
        self.spaces = [state.function_space for state in states]
        meshes += tuple(space.mesh for space in self.spaces)
        self.meshes = list({mesh.ufl_domain(): mesh for mesh in meshes}.values())
        self.mesh = max(self.meshes, key=lambda mesh: mesh.topology.dim)
        self.has_history = not all(map(is_global, states))
        """If so, its matrices would be far larger than the global system's, so none is made."""
        self.with_rates: Callable[[Symbolic], Symbolic] = by_chain_rule
        """Settles how each ``Dt`` of a nonlinear expression is taken."""
        self.comm = comm_of(self.mesh)
        self.collect_garbage()
        self.multipliers = [
            fem.Function(state.function_space, name=f"adjoint of {state.name}") for state in states
        ]
        """They stand in for the test functions, and hold the adjoint state."""
        offsets = np.cumsum([0, *map(owned_size, self.spaces)]).tolist()
        self.blocks = [slice(start, stop) for start, stop in pairwise(offsets)]
        self.size: int = offsets[-1]

        self.component_fields: list[list[int]] = []
        self.field_count, dof_fields = 0, [np.zeros(0, dtype=np.int16)]
        for space in self.spaces:
            of_component, of_dof = number_fields(space, self.field_count)
            self.component_fields.append(of_component)
            dof_fields.append(of_dof[: owned_size(space)])
            self.field_count = max(of_component) + 1
        self.dof_fields: Array = np.concatenate(dof_fields)

        self._tangents: list[list[fem.Function]] = []
        self.loaded_tangents = self.zeros(0)
        self._scratch = [fem.create_vector(space) for space in self.spaces]
        self._input, self._output = self.create_vector(), self.create_vector()
        self.global_size: int = self._input.getSize()

    def collect_garbage(self) -> None:
        """Free dropped PETSc objects, which wait until all ranks have dropped them. Collective."""
        PETSc.garbage_cleanup(self.comm)

    def functions(self, k: int) -> list[Evolving]:
        """The k-th time derivative of each state. Collective."""
        return list(self.states) if k == 0 else [rate_of(f) for f in self.functions(k - 1)]

    def functions_up_to(self, order: int) -> list[Evolving]:
        """The states and their rates, up to an order. Collective."""
        return [function for k in range(order + 1) for function in self.functions(k)]

    def tangents(self, k: int) -> list[fem.Function]:
        """The functions that hold the change in ``functions(k)``. Collective."""
        while len(self._tangents) <= k:
            self._tangents.append([_Tangent(space, name="tangent") for space in self.spaces])
        return self._tangents[k]

    def vary(self, symbolic: Symbolic, order: int) -> Symbolic:
        """The change in a form or expression along the tangents. Collective."""
        tangents = [f for k in range(order + 1) for f in self.tangents(k)]
        return differentiate(symbolic, self.functions_up_to(order), tangents)

    def all_tangents(self) -> list[fem.Function]:
        """The tangents that exist."""
        return [tangent for tangents in self._tangents for tangent in tangents]

    def all_functions(self) -> list[Evolving]:
        """The states, and those of their rates that exist."""
        return [jet for state in self.states for jet in jets_of(state)]

    def describe(self, field: int) -> str:
        """A field's name, for error messages."""
        state, fields = next(
            pair
            for pair in zip(self.states, self.component_fields, strict=True)
            if field in pair[1]
        )
        whole = f"the state {state.name!r}"
        return whole if len(set(fields)) == 1 else f"component {fields.index(field)} of {whole}"

    def scaled(self, block: int, expression: Expr, factors: Sequence[Expr]) -> Expr:
        """An expression shaped like one state, with each field multiplied by its own factor."""
        scales = [factors[field] for field in self.component_fields[block]]
        if all(scale is scales[0] for scale in scales):
            return scales[0] * expression
        scalars = [scale * x for scale, x in zip(scales, components(expression), strict=True)]
        return from_components(scalars, expression.ufl_shape)

    def without_rates(self, symbolic: Symbolic, above: int | None = None) -> Symbolic:
        """Set to zero the rates of other problems' states, and our own above some order."""
        end = None if above is None else above + 1
        kept = [jet for state in self.states for jet in list(jets_of(state))[:end]]
        rates = [f for f in terminals(symbolic) if isinstance(f, Rate) and not among(f, kept)]
        return substitute(symbolic, {rate: ufl.zero(rate.ufl_shape) for rate in rates})

    def zeros(self, *rows: int) -> Array:
        """A vector of zeros, or several."""
        return np.zeros((*rows, self.size), dtype=SCALAR)

    def read(self, functions: Sequence[fem.Function]) -> Array:
        """The vector that holds one function for each state."""
        return self._join([function.x.array for function in functions])

    def write(self, vector: Array, functions: Sequence[fem.Function]) -> None:
        """Put a vector into one function for each state, ghosts included. Collective."""
        for function, block in zip(functions, self.blocks, strict=True):
            function.x.array[: block.stop - block.start] = vector[block]
        for function in functions if self.comm.size > 1 else ():
            function.x.scatter_forward()

    def load(self, jets: Array) -> None:
        """Let the forms see these jets. Collective."""
        for k, vector in enumerate(jets):
            self.write(vector, self.functions(k))

    def load_tangents(self, tangents: Array) -> None:
        """Let the forms see this change in the jets. Collective."""
        self.loaded_tangents = tangents
        for k, vector in enumerate(tangents):
            self.write(vector, self.tangents(k))

    def summed(self, shares: Sequence[Array]) -> Array:
        """The vector from the ranks' shares, with ghosts, for each state. Collective."""
        for share, scratch in zip(shares, self._scratch, strict=True):
            scratch.array[:] = share
            scratch.scatter_reverse(la.InsertMode.add)
        return self._join([scratch.array for scratch in self._scratch])

    @timed("assembly")
    def assemble(self, forms: Sequence[Sequence[fem.Form]]) -> Array:
        """The vector of one linear form for each state, in its parts. Collective."""
        for parts, scratch in zip(forms, self._scratch, strict=True):
            scratch.array[:] = 0
            for part in parts:
                fem.assemble_vector(scratch.array, part)
            if parts and self.comm.size > 1:
                scratch.scatter_reverse(la.InsertMode.add)
        return self._join([scratch.array for scratch in self._scratch])

    def create_vector(self) -> PETSc.Vec:
        """A PETSc vector of this layout. Collective."""
        return PETSc.Vec().createMPI((self.size, None), comm=self.comm)

    def global_entries(self) -> list[Array]:
        """Where each state's entries and ghosts stand in the whole vector. Collective."""
        first, found = self._input.getOwnershipRange()[0], []
        for scratch, block in zip(self._scratch, self.blocks, strict=True):
            scratch.array[: block.stop - block.start] = first + np.arange(block.start, block.stop)
            scratch.scatter_forward()
            found.append(scratch.array.real.astype(PETSc.IntType))
        return found

    @timed("products")
    def multiply(self, matrix: PETSc.Mat, vector: Array, transpose: bool = False) -> Array:
        """A sparse product. Collective."""
        self._input.array_w[:] = vector
        (matrix.multTranspose if transpose else matrix.mult)(self._input, self._output)
        product: Array = self._output.array_r.copy()
        return product

    def _join(self, arrays: Sequence[Array]) -> Array:
        sizes = [block.stop - block.start for block in self.blocks]
        parts = [array[:size] for array, size in zip(arrays, sizes, strict=True)]
        return np.concatenate(parts) if parts else self.zeros()
