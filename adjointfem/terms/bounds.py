"""Bounds on a state, and the equation whose rows they take over where they are touched."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._frozen import Frozen
from .._machine import notify
from .._repr import described
from ..assembly.interpolation import Interpolation
from ..assembly.layout import Layout
from ..assembly.nodal import NodalField, place_of
from ..symbolic.analytic import IS_COMPLEX
from ..symbolic.history import is_global
from ..variables.expressions import terminals, total, uses
from ..variables.gradient import Direction, Gradient
from ..variables.spaces import block_of, cell_dofs, leaves, owned_size, part_of
from ..variables.state import Rate
from .data import Data, as_expression
from .equation import Equation
from .term import Accumulator, Instant, Term

TOUCHING = 1e-10
"""A gap under this part of the field's size is none."""
_HELD_SLACK, _TIED_SLACK = 1e-8, 0.05
"""An entry that follows a face of another mesh overshoots where that has a kink."""


class Bounds(Frozen):
    """The condition ``lower <= u <= upper`` at each node. Collective.

    The residual's row is zero where u is between them, and pushes u against the bound where it
    touches one. Derivatives hold that active set fixed. They are one-sided, with a notice, where a
    node touches with no force.

    Args:
        space: A state's space or a part of it, of Lagrange elements.
        lower: Like a ``DirichletBC``'s value. ``Previous(u)`` lets u only grow.
        upper: Likewise.

    Example:
        >>> af.SteadyProblem(R, u, [*bcs, af.Bounds(V, upper=0.25)]).solve()
        >>> af.Sensors(u, [(1, 0.5)]).read().real
        array([0.25])
    """

    def __init__(
        self, space: fem.FunctionSpace, lower: object = None, upper: object = None
    ) -> None:
        if not isinstance(space, fem.FunctionSpace):
            raise TypeError(f"Bounds takes a function space first, not a {type(space).__name__}.")
        if IS_COMPLEX:
            raise ValueError("Bounds needs the real build of DOLFINx.")
        self.space, self._fields = space, [NodalField(leaf, "Bounds") for leaf in leaves(space)]
        self._values = {
            sign: as_expression(value, space, f"The {name} bound")
            for sign, name, value in ((1, "lower", lower), (-1, "upper", upper))
            if value is not None and not (isinstance(value, float) and value == -sign * np.inf)
        }
        if not self._values:
            raise ValueError("Bounds needs a lower or an upper bound.")

    def __repr__(self) -> str:
        return described(self, lower=self._values.get(1), upper=self._values.get(-1))


class _Side(NamedTuple):
    """One bound: ``sign * gap >= 0`` on some entries of a block."""

    sign: int
    block: slice
    dofs: Array
    bound: Data
    gap: Data

    @property
    def entries(self) -> Array:
        return self.block.start + self.dofs


class Limits:
    """A problem's bounds, on the loaded functions. Every method is collective.

    At the first level the initial data stands as it is, so they hold only for algebraic fields.
    """

    def __init__(
        self, conditions: Sequence[Bounds], layout: Layout, orders: list[int], is_held: Array
    ) -> None:
        self.layout, self._conditions, self._is_held = layout, conditions, is_held
        self.fields = {field for bc in conditions for field in layout.fields_of(bc.space)}
        self._is_algebraic = np.array(orders)[layout.dof_fields] == 0
        self.sides = [side for bc in conditions for side in _sides_of(bc, layout)]
        self.expressions = [side.gap.expression for side in self.sides]
        self.places = [side.sign * (1 + side.entries) for side in self.sides]
        self._has_spoken = False

    def values(self, is_first: bool) -> Array:
        """The tightest lower and upper bounds, which are infinite on entries that have none."""
        values = np.array([[-np.inf], [np.inf]]).repeat(self.layout.size, axis=1)
        for side in self.sides:
            row, tighter = (0, np.maximum) if side.sign > 0 else (1, np.minimum)
            bound = side.bound.value()[side.dofs]
            values[row, side.entries] = tighter(values[row, side.entries], bound)
        values[:, is_first & ~self._is_algebraic] = [[-np.inf], [np.inf]]
        if place := self.place_of(~(values[0] <= values[1] + TOUCHING * np.abs(values[1]))):
            raise ValueError(
                f"The Bounds conflict at {place}: the lower is above the upper, or NaN."
            )
        return values

    def touched(self, is_first: bool = False) -> Array:
        """For each entry, the number of the side that it touches, or -1."""
        layout, sides = self.layout, np.full(self.layout.size, -1)
        state = layout.read(layout.states)
        for number, side in enumerate(self.sides):
            bound, own = side.bound.value()[side.dofs], state[side.entries]
            sizes = np.maximum(np.abs(bound), self.size_of(own))
            sides[side.entries[side.sign * (own - bound) <= TOUCHING * sizes]] = number
        sides[self._is_held | (is_first & ~self._is_algebraic)] = -1
        return sides

    def require_kept(self, values: Array) -> None:
        """Refuse a solution whose other conditions take it past these values."""
        layout = self.layout
        state = layout.expanded(layout.read(layout.states))
        size = self.size_of(state[np.isfinite(values).any(axis=0)])
        excess = np.maximum(values[0] - state, state - values[1])
        is_past = excess > size * np.where(layout.is_pivot, _TIED_SLACK, _HELD_SLACK)
        if place := self.place_of(self._is_held & is_past):
            raise ValueError(
                f"The conditions conflict at {place}: another takes the state past its Bounds "
                "there. Make their values agree."
            )

    def note_one_sided(self, is_weak: Array) -> None:
        """Tell, once, of entries that touch with no force."""
        if not self._has_spoken and (place := self.place_of(is_weak)):
            self._has_spoken = True
            notify(
                self.layout.comm,
                f"the derivative is one-sided: at {place} the state touches its Bounds with no "
                "force. It is that for the changes which keep it touching.",
            )

    def size_of(self, values: Array) -> float:
        return float(self.layout.comm.allreduce(np.abs(values).max(initial=0), op=MPI.MAX))

    def place_of(self, is_marked: Array) -> str:
        """Where one of some bounded entries is, and how many they are; empty if there is none."""
        layout, points = self.layout, []
        if not (count := layout.comm.allreduce(int(is_marked.sum()))):
            return ""
        for condition in self._conditions:
            marks = is_marked[layout.blocks[block_of(condition.space, layout.spaces)]]
            for entries, x in (field.owned_nodes() for field in condition._fields):
                points += x[marks[entries].any(axis=1)].tolist()
        first = min(x for own in layout.comm.allgather(sorted(points)[:1]) for x in own)
        return place_of(np.array(first)) + f" and {count - 1} more entries" * (count > 1)


def _sides_of(condition: Bounds, layout: Layout) -> list[_Side]:
    block = block_of(condition.space, layout.spaces)
    whole, state = layout.spaces[block], layout.states[block]
    own = [*filter(is_global, layout.states)]
    for value in condition._values.values():
        if uses(value, own) or any(isinstance(f, Rate) for f in terminals(value)):
            raise ValueError("A bound may hold a state of its own problem only under Previous.")
    wanted = np.zeros(state.x.array.size, dtype=bool)
    wanted[cell_dofs(condition.space)] = True
    nodes, part = Interpolation(condition.space, whole, wanted), part_of(state, condition.space)
    dofs = np.flatnonzero(wanted[: owned_size(whole)])
    return [
        _Side(sign, layout.blocks[block], dofs, Data(value, nodes), Data(part - value, nodes))
        for sign, value in condition._values.items()
    ]


class BoundedEquation(Equation):
    """To derivatives, a row that touches a bound is ``u - bound``."""

    def __init__(
        self, form: ufl.Form, limits: Limits, orders: list[int], moved: Array | None
    ) -> None:
        super().__init__(form, limits.layout, orders, moved)
        self._rows = _Rows(limits)

    def tangent(self, direction: Direction) -> Term:
        return _BoundedChange(super().tangent(direction), self._rows.tangent(direction))

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return _BoundedSum(super().adjoint(gradient, count), self._rows, gradient)


class _Rows:
    """Each side's gap, or its change."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._layout = limits, limits.layout
        self._gaps = [side.gap for side in limits.sides]

    def tangent(self, direction: Direction) -> "_Rows":
        def changed(gap: Data) -> Data:
            by_variables = direction.differentiate(gap.expression, gap.interpolation.mesh)
            changes = [self._layout.along_tangents(gap.expression, 0), by_variables]
            return Data(total(changes, gap.expression), gap.interpolation)

        change = copy(self)
        change._gaps = [*map(changed, self._gaps)]
        return change

    def put(self, at: Instant, vector: Array) -> None:
        """Overwrite the rows that touch."""
        for block, is_touched, gap in self._touched(at):
            vector[block][is_touched] = gap.value()[is_touched]

    def take(self, at: Instant, weight: Array, gradient: Gradient) -> Array:
        """The transpose, which clears their weights. Returns the derivative by the state."""
        by_states = Gradient(states := self._layout.states)
        for block, is_touched, gap in self._touched(at):
            for each in (gradient, by_states):
                gap.add_adjoint(weight[block] * is_touched, each)
            weight[block][is_touched] = 0
        return self._layout.summed([*map(by_states.share, states)])

    def _touched(self, at: Instant) -> list[tuple[slice, Array, Data]]:
        assert at.step is not None
        numbers = self._limits.touched(at.step.number == 0)
        pairs = enumerate(zip(self._limits.sides, self._gaps, strict=True))
        return [(side.block, numbers[side.block] == i, gap) for i, (side, gap) in pairs]


class _BoundedChange(Term):
    def __init__(self, free: Term, rows: _Rows) -> None:
        self._free, self._rows = free, rows

    def refresh(self) -> None:
        self._free.refresh()

    def value(self, at: Instant) -> Array:
        self._rows.put(at, change := self._free.value(at))
        return change

    def tangent(self, direction: Direction) -> Term:
        raise TypeError("A tangent has no tangent.")

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return _BoundedSum(self._free.adjoint(gradient, count), self._rows, gradient)


class _BoundedSum(NamedTuple):
    free: Accumulator
    rows: _Rows
    gradient: Gradient

    def add(self, at: Instant, weight: Array) -> Array | None:
        by_state = self.rows.take(at, weight := weight.copy(), self.gradient)
        cotangent = self.free.add(at, weight)
        assert cotangent is not None
        cotangent[0] += by_state
        return cotangent

    def flush(self) -> None:
        self.free.flush()
