"""A problem's states as its forms see them: fields, rates, tangents and multipliers."""

from collections.abc import Callable, Collection, Sequence

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._parallel import comm_of
from ..variables.expressions import (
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
from ..variables.spaces import block_of, components_of, number_fields, owned_size
from ..variables.state import Evolving, Rate, State, jets_of, rate_of
from .history import is_global
from .marks import by_chain_rule


class _Tangent(fem.Function, Timed):
    """The first-order change in a state or a rate."""


class Unknowns:
    """Some states, with their fields numbered from the first state's to the last's. Collective."""

    def __init__(self, states: Sequence[State], *meshes: Mesh) -> None:
        """The meshes are those that its forms may integrate over, besides the states' own."""
        self.states = list(states)
        self.spaces = [state.function_space for state in states]
        meshes += tuple(space.mesh for space in self.spaces)
        self.meshes = list({mesh.ufl_domain(): mesh for mesh in meshes}.values())
        self.mesh = max(self.meshes, key=lambda mesh: mesh.topology.dim)
        self.comm = comm_of(self.mesh)
        self.has_history = not all(map(is_global, states))
        """If so, its matrices would be far larger than the global system's, so none is made."""
        self.with_rates: Callable[[Symbolic], Symbolic] = by_chain_rule
        """Settles how each ``Dt`` of a nonlinear expression is taken."""
        self.multipliers = [
            fem.Function(state.function_space, name=f"adjoint of {state.name}") for state in states
        ]
        """They stand in for the test functions, and hold the adjoint state."""
        self.component_fields: list[list[int]] = []
        self.field_count, dof_fields = 0, [np.zeros(0, dtype=np.int16)]
        for space in self.spaces:
            of_component, of_dof = number_fields(space, self.field_count)
            self.component_fields.append(of_component)
            dof_fields.append(of_dof[: owned_size(space)])
            self.field_count = max(of_component) + 1
        self.dof_fields: Array = np.concatenate(dof_fields)
        self.coupled: list[set[int]] = []
        """Groups of fields that conditions tie together, so that they move as one."""
        self._jets: list[list[Evolving]] = [list(states)]
        self._tangents: list[list[fem.Function]] = []

    def fields_of(self, space: fem.FunctionSpace) -> list[int]:
        """Those of a state's space, or of a part of it."""
        block = block_of(space, self.spaces)
        return self.component_fields[block][components_of(space, self.spaces[block])]

    def couple(self, spaces: Sequence[fem.FunctionSpace]) -> None:
        """Join the groups of their fields."""
        group = {field for space in spaces for field in self.fields_of(space)}
        apart = [other for other in self.coupled if not other & group]
        self.coupled = [*apart, group.union(*(other for other in self.coupled if other & group))]

    def functions(self, k: int) -> list[Evolving]:
        """The k-th time derivative of each state. Collective."""
        while len(self._jets) <= k:
            self._jets.append([rate_of(function) for function in self._jets[-1]])
        return list(self._jets[k])

    def functions_up_to(self, order: int) -> list[Evolving]:
        """The states and their rates, up to an order. Collective."""
        return [function for k in range(order + 1) for function in self.functions(k)]

    def tangents(self, k: int) -> list[fem.Function]:
        """The functions that hold the change in ``functions(k)``. Collective."""
        while len(self._tangents) <= k:
            self._tangents.append([_Tangent(space, name="tangent") for space in self.spaces])
        return self._tangents[k]

    def along_tangents(self, symbolic: Symbolic, order: int) -> Symbolic:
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

    def rows_of(self, residual: ufl.Form, fields: Collection[int]) -> ufl.Form:
        """The equations of some fields alone."""
        mask = [int(field in fields) for field in range(self.field_count)]
        return substitute(
            residual, {m: self.scaled(b, m, mask) for b, m in enumerate(self.multipliers)}
        )
