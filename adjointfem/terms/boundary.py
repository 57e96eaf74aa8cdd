"""Dirichlet conditions."""

from collections.abc import Sequence
from copy import copy

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import ArrayLike

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of, fail_together, on_any_rank
from .._repr import counted, described
from ..assembly.entities import Entities, checked_entities, dofs_between
from ..assembly.interpolation import Interpolation
from ..assembly.layout import Layout
from ..symbolic.rates import time_derivative
from ..variables.expressions import Expr, Terminal, is_timed, terminals, uses
from ..variables.gradient import Direction, Gradient
from ..variables.spaces import owned_size, unrolled
from .data import Data, as_expression

_ANY_ORDER = 2


class DirichletBC(Frozen):
    """The condition u = g on some facets. Collective.

    Where conditions meet, the last one in a problem's list wins.

    Args:
        space: A state's space or a part of it, such as ``V.sub(0)``.
        value: g: a number, a function, or UFL in position, time and controls.
        facets: This rank's indices of facets, or of entities of the dimension ``dim``.
        dim: 0 holds vertices. Indices from a ``Domain`` know their dimension, so
            ``domain.vertices(name)`` needs none.

    Example:
        >>> af.SteadyProblem(R, u, [af.DirichletBC(V, 2 * k, left)]).solve()
        >>> af.integrate(u * dx)  # of u = 2 + x[0]
        2.5
    """

    def __init__(
        self, space: fem.FunctionSpace, value: object, facets: ArrayLike, *, dim: int | None = None
    ) -> None:
        self.space = space
        self.value = as_expression(value, space, "A Dirichlet condition's value")
        topology, comm = space.mesh.topology, comm_of(space.mesh)
        if dim is None:
            known = comm.allreduce(facets.dim if isinstance(facets, Entities) else -1, op=max)
            dim = topology.dim - 1 if known < 0 else known
        if dim not in range(topology.dim + 1):
            raise ValueError(f"A Dirichlet condition's dim must be 0 to {topology.dim}, not {dim}.")
        topology.create_connectivity(dim, topology.dim)
        with fail_together(comm):
            entities = checked_entities(facets, space.mesh, dim)
        blocks = fem.locate_dofs_topological(space, dim, entities)
        if dim == 0:
            blocks = np.union1d(blocks, dofs_between(facets, space))
        self._dofs = unrolled(blocks, space.dofmap.bs)
        if not on_any_rank(comm, len(self._dofs)):
            raise ValueError(
                "This Dirichlet condition holds nothing: it has no facets, or its space has no "
                "degrees of freedom on them. Impose a discontinuous field's data in the residual."
            )

    def __repr__(self) -> str:
        return described(self, self.value, f"{counted(len(self._dofs), 'dof')} on this rank")


class _Formula:
    """A ``DirichletBC`` in one problem."""

    def __init__(self, condition: DirichletBC, layout: Layout) -> None:
        if uses(condition.value, layout.all_functions()):
            raise ValueError(
                "A Dirichlet value depends on the problem's own state. Put such a condition in "
                "the residual, with a Lagrange multiplier."
            )
        self.block = _only([space.contains(condition.space) for space in layout.spaces])
        whole = layout.spaces[self.block]
        marks = fem.create_vector(whole)
        marks.array[condition._dofs] = 1
        marks.scatter_reverse(la.InsertMode.add)
        marks.scatter_forward()
        self.dofs = np.flatnonzero(marks.array[: owned_size(whole)])
        interpolation = Interpolation(condition.space, whole, marks.array != 0)
        self._jets = [Data(condition.value, interpolation)]
        self._layout = layout
        self.condition, self.is_timed = condition, is_timed(condition.value)
        self.order = _ANY_ORDER
        """Of the fields that it holds; no higher rate of it is needed."""
        self._change_of: tuple[_Formula, Direction] | None = None

    def jet(self, k: int) -> Data:
        """The k-th time derivative of the data."""
        while len(self._jets) <= k:
            if self._change_of:
                original, direction = self._change_of
                self._jets.append(original.jet(len(self._jets)).tangent(direction))
            else:
                last = self._jets[-1]
                rate = self._layout.without_rates(time_derivative(last.expression))
                self._jets.append(Data(rate, last.interpolation))
        return self._jets[k]

    def tangent(self, direction: Direction) -> "_Formula":
        change = copy(self)
        # A copy of the direction, which keeps this tangent: a cycle would be freed late.
        change._jets, change._change_of = [], (self, Direction(direction.changes))
        return change


class _Plain:
    """DOLFINx's own condition, whose data is fixed."""

    def __init__(self, condition: fem.DirichletBC, layout: Layout) -> None:
        # A compiled form gives the spaces in the kind that such a condition can be compared with.
        forms = fem.form([ufl.ZeroBaseForm((ufl.TestFunction(space),)) for space in layout.spaces])
        found = fem.bcs_by_block(fem.extract_function_spaces(forms), [condition])
        self.block = _only([bool(conditions) for conditions in found])
        dofs, owned = condition.dof_indices()
        self.dofs = dofs[:owned]
        self.condition = condition
        self._size = layout.states[self.block].x.array.size

    def evaluate(self) -> Array:
        entries = np.zeros(self._size, dtype=SCALAR)
        self.condition.set(entries)
        return entries


def _only(matches: list[bool]) -> int:
    if not any(matches):
        raise ValueError(
            "A Dirichlet condition is on a space that no state of the problem is in. Use the "
            "state's own space or V.sub(i) of it, not a collapsed or second copy."
        )
    if sum(matches) > 1:
        raise ValueError(
            "A Dirichlet condition is on a space that two states share, so it could mean either. "
            "Give one of them V.clone()."
        )
    return matches.index(True)


class Boundary:
    """All Dirichlet data of a problem, as vectors of its layout. Every method is collective."""

    def __init__(self, conditions: Sequence[DirichletBC | fem.DirichletBC], layout: Layout) -> None:
        self._layout = layout
        parts: list[_Formula | _Plain] = []
        for condition in conditions:
            if isinstance(condition, DirichletBC):
                parts.append(_Formula(condition, layout))
            elif isinstance(condition, fem.DirichletBC):
                parts.append(_Plain(condition, layout))
            else:
                raise TypeError(
                    f"bcs must hold DirichletBC objects, not a {type(condition).__name__}."
                )

        winner = np.full(layout.size, -1)
        for number, part in enumerate(parts):
            winner[layout.blocks[part.block]][part.dofs] = number
        for number, part in enumerate(parts):
            part.dofs = np.flatnonzero(winner[layout.blocks[part.block]] == number)
        self.is_held: Array = winner >= 0
        self._formulas = [part for part in parts if isinstance(part, _Formula)]
        self._plain = [part for part in parts if isinstance(part, _Plain)]
        self._still = layout.zeros()
        self.moves = any(part.is_timed for part in self._formulas)
        """Whether any of it depends on time."""

    def limit_rates(self, dof_orders: Array) -> None:
        """Take up each entry's order in time."""
        for part in self._formulas:
            orders = dof_orders[self._layout.blocks[part.block]][part.dofs]
            part.order = self._layout.comm.allreduce(int(orders.max(initial=0)), op=max)

    def rates(self, k: int) -> list[Expr]:
        """The k-th time derivatives that are needed."""
        return [part.jet(k).expression for part in self._moving(k)]

    def terminals(self) -> list[Terminal]:
        """The functions and constants in the data, but for DOLFINx's own conditions."""
        return terminals(*(part.jet(0).expression for part in self._formulas))

    def conditions(self) -> list[tuple[Expr, Array]]:
        """Each one's formula, or zero for DOLFINx's own, with the entries that it wins."""
        values = [part.condition.value for part in self._formulas] + [ufl.zero()] * len(self._plain)
        parts: list[_Formula | _Plain] = [*self._formulas, *self._plain]
        entries = [self._layout.blocks[part.block].start + part.dofs for part in parts]
        return list(zip(values, entries, strict=True))

    def fixed_arrays(self) -> list[Array]:
        """The numbers behind DOLFINx's own conditions."""
        data = [part.condition.g for part in self._plain]
        return [g.x.array if hasattr(g, "x") else g.value for g in data]

    def refresh(self) -> None:
        """Evaluate the data that does not depend on time."""
        for plain in self._plain:
            self._put(self._still, plain, plain.evaluate())
        for part in self._formulas:
            if not part.is_timed:
                self._put(self._still, part, part.jet(0).value())

    def values(self, k: int) -> Array:
        """The k-th time derivative at the present time, on the held entries."""
        vector = self._still.copy() if k == 0 else self._layout.zeros()
        for part in self._moving(k):
            self._put(vector, part, part.jet(k).value())
        return vector

    def depends_on(self, gradient: Gradient) -> bool:
        """Whether any of a gradient's variables is in the data."""
        conditions = [part.condition for part in self._formulas]
        return any(v.affects(bc.value, bc.space.mesh) for v in gradient for bc in conditions)

    def tangent(self, direction: Direction) -> "Boundary":
        """Its first-order change."""
        change = copy(self)
        change._formulas = [part.tangent(direction) for part in self._formulas]
        change._plain, change._still = [], self._layout.zeros()
        return change

    def entries_of(self, condition: object) -> tuple[int, Array]:
        """The state that a condition holds, and the entries of it that the condition wins."""
        parts: list[_Formula | _Plain] = [*self._formulas, *self._plain]
        for part in parts:
            if part.condition is condition:
                return part.block, part.dofs
        raise ValueError("That Dirichlet condition is not one of this problem's bcs.")

    def add_adjoint(self, k: int, cotangent: Array, gradient: Gradient) -> None:
        """Add the derivative of ``cotangent . values(k)``."""
        for part in self._moving(k) if k else self._formulas:
            block = cotangent[self._layout.blocks[part.block]]
            won = np.zeros_like(block)
            won[part.dofs] = block[part.dofs]
            part.jet(k).add_adjoint(won, gradient)

    def _moving(self, k: int) -> list[_Formula]:
        return [part for part in self._formulas if part.is_timed and k <= part.order]

    def _put(self, vector: Array, part: _Formula | _Plain, entries: Array) -> None:
        vector[self._layout.blocks[part.block]][part.dofs] = entries[part.dofs]
