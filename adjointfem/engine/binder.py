"""Give each solve of a scheme its terms, its subspace and its solver."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import ufl

from .._arrays import Array
from ..assembly.layout import Layout
from ..linalg.kronecker import Decoupling, decoupling_of
from ..linalg.subspace import Held, MostlyHeld, Subspace
from ..schemes.solve import Solve
from ..schemes.step import Step
from ..solvers.choice import Solvers
from ..solvers.condensing import Condensing
from ..solvers.newton import Newton
from ..solvers.settings import Settings
from ..sweeps.system import BoundSolve, Summand
from ..symbolic.history import is_global
from ..terms.bounds import BoundedEquation, Limits
from ..terms.condensed import CondensedEquation, Part
from ..terms.equation import Equation
from ..terms.form_term import FormTerm
from ..terms.term import Term
from ..variables.expressions import total
from .statement import Statement

type Constraint = Callable[[Layout, Array], Subspace]
"""Makes a subspace of a layout, in which some entries are held."""


class _Selection(NamedTuple):
    """Some of a residual."""

    labels: tuple[frozenset[str], ...] | None
    """Those of its terms. None stands for the equations of the first level."""
    fields: frozenset[int] | None = None


class Binder:
    """It makes each term and solver once, when a solve first needs it. Every method is collective.

    ``extras`` are terms of every solve that are no forms, and that no unknown changes.
    Solvers are tuned for ``steps``.
    """

    def __init__(
        self,
        statement: Statement,
        is_held: Array,
        limits: Limits | None,
        constraints: Sequence[Constraint],
        extras: Sequence[Term],
        settings: Settings,
        steps: Sequence[Step],
    ) -> None:
        self._statement, self._is_held, self._constraints = statement, is_held, constraints
        self._extras, self._settings, self._steps = extras, settings, steps
        layout, self._layout, self._limits = statement.layout, statement.layout, limits
        self.constraints = self._narrowed(Subspace(layout), is_held)
        """The subspace of the constraints alone, without Dirichlet conditions."""
        self._global = (
            Part(layout, [*filter(is_global, layout.states)]) if layout.has_history else None
        )
        """The states of the global linear system, in a problem that has others."""
        if settings.linear.preset:
            settings.linear.preset._check(self._global or layout)
        self._known: dict[_Selection, FormTerm] = {}
        self._equations: dict[_Selection, tuple[Equation, CondensedEquation | None]] = {}
        self._solvers: dict[tuple[_Selection, Decoupling | None], Solvers] = {}
        self._subspaces: dict[frozenset[int] | None, Subspace] = {}
        self._bound: WeakKeyDictionary[Solve, BoundSolve] = WeakKeyDictionary()
        for step in {id(step.free): step for step in steps}.values():
            self._require_suited(step)

    def bind(self, step: Step, solve: Solve) -> BoundSolve:
        if (bound := self._bound.get(solve)) is None:
            bound = self._bound[solve] = self._bind(step, solve)
        return bound

    def newton(self) -> Newton:
        """That of the last solve."""
        step = self._steps[-1]
        return self._solvers_for(step, step.solves[-1]).newton()

    def _require_suited(self, step: Step) -> None:
        scheme, limits = self._statement.scheme, self._limits
        for solve, group in product(step.solves, self._layout.coupled):
            if solve.fields is not None and group & solve.fields and group - solve.fields:
                raise ValueError(
                    f"A condition ties {self._layout.describe(min(group))} to fields of another "
                    "part of the Splitting. Put them in one part."
                )
        if not (limits and step.number):
            return
        orders = [self._statement.structure.orders[field] for field in limits.fields]
        is_suited = step.solves[-1].points[-1] == len(step.times) - 1 and all(
            len(solve.points) == 1
            and not self._known_in(solve)
            and step.shifts(solve)[orders, 0].all()
            for solve in step.solves
        )
        if not is_suited:
            raise ValueError(
                f"{scheme!r} does not solve for each level's state by itself, so it would not keep "
                "the Bounds. Use BDF, DIRK(order), Theta or an implicit Newmark."
            )

    def _bind(self, step: Step, solve: Solve) -> BoundSolve:
        equation, condensed = self._equation_of(self._solved_in(step, solve))
        solvers, shifts = self._solvers_for(step, solve), step.shifts(solve)
        subspace, solver = solvers.subspace, solvers.suited_to(shifts)
        if condensed:
            subspace, solver = Subspace(self._layout), Condensing(condensed, subspace, solver)
        return BoundSolve(solve.points, shifts, equation, self._known_in(solve), subspace, solver)

    def _solved_in(self, step: Step, solve: Solve) -> _Selection:
        statement = self._statement
        is_plain = not (
            statement.structure.lag or statement.is_differenced or statement.outline.terms
        )
        if step.number == 0 and not is_plain:
            return _Selection(None)
        solved = (labels for labels in self._labels_in(solve) if solve.weights_of(labels) is None)
        return _Selection(tuple(solved), solve.fields)

    def _known_in(self, solve: Solve) -> list[Summand]:
        known = [Summand(t, point, i) for t in self._extras for i, point in enumerate(solve.points)]
        for rows in solve.weights.values():
            alike = tuple(
                labels for labels in self._labels_in(solve) if solve.weights_of(labels) is rows
            )
            if alike and rows.any():
                if (key := _Selection(alike, solve.fields)) not in self._known:
                    order = max(self._statement.structure.orders)
                    self._known[key] = FormTerm(self._form_of(key), self._layout, order)
                known += [
                    Summand(self._known[key], j, i, rows[i, j])
                    for i, j in np.argwhere(rows).tolist()
                ]
        return known

    def _labels_in(self, solve: Solve) -> list[frozenset[str]]:
        """Those of the terms that its rows have."""
        if solve.fields is None:
            return list(self._statement.terms)
        entries = self._statement.outline.terms
        return [
            labels for labels in entries if any(row in solve.fields for row, _ in entries[labels])
        ]

    def _form_of(self, selection: _Selection) -> ufl.Form:
        if selection.labels is None:
            return self._statement.structure.differentiated_constraints()
        form = total(self._statement.terms[labels] for labels in selection.labels)
        return form if selection.fields is None else self._layout.rows_of(form, selection.fields)

    def _equation_of(self, selection: _Selection) -> tuple[Equation, CondensedEquation | None]:
        if selection not in self._equations:
            orders = self._statement.structure.orders
            moved = np.eye(max(orders) + 1) if selection.labels is None else None
            form, limits = self._form_of(selection), self._limits
            whole = (
                BoundedEquation(form, limits, orders, moved)
                if limits
                else Equation(form, self._layout, orders, moved)
            )
            condensed = CondensedEquation(whole, self._global) if self._global else None
            self._equations[selection] = whole, condensed
        return self._equations[selection]

    def _solvers_for(self, step: Step, solve: Solve) -> Solvers:
        if (key := self._key_of(step, solve)) not in self._solvers:
            whole, condensed = self._equation_of(key[0])
            equation = condensed or whole
            rows = slice(equation.order + 1)
            expected = [shifts[..., rows, rows] for shifts in self._expected[key]]
            subspace = self._subspace_of(solve.fields)
            self._solvers[key] = Solvers(
                equation, subspace, self._settings, expected, key[1], self._limits
            )
        return self._solvers[key]

    def _key_of(self, step: Step, solve: Solve) -> tuple[_Selection, Decoupling | None]:
        decoupling = decoupling_of(step.shifts(solve)) if len(solve.points) > 1 else None
        return self._solved_in(step, solve), decoupling

    @cached_property
    def _expected(self) -> dict[tuple[_Selection, Decoupling | None], list[Array]]:
        """The shifts of all solves in a sweep."""
        distinct = {solve: step for step in self._steps for solve in step.solves}
        found = {s: (self._key_of(step, s), step.shifts(s)) for s, step in distinct.items()}
        expected = defaultdict(list)
        for key, shifts in (found[solve] for step in self._steps for solve in step.solves):
            expected[key].append(shifts)
        return expected

    def _subspace_of(self, fields: frozenset[int] | None) -> Subspace:
        """That of the global system, if only some fields move."""
        if fields not in self._subspaces:
            layout, is_held = self._layout, self._is_held
            if fields is not None:
                is_held = is_held | ~np.isin(layout.dof_fields, list(fields))
            if self._global:
                layout, is_held = self._global, is_held[self._global.entries]
            held = (Held if fields is None else MostlyHeld)(layout, is_held)
            self._subspaces[fields] = self._narrowed(held, is_held)
        return self._subspaces[fields]

    def _narrowed(self, subspace: Subspace, is_held: Array) -> Subspace:
        for constraint in self._constraints:
            subspace &= constraint(subspace.layout, is_held)
        return subspace
