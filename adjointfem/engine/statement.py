"""A residual as a problem solves it: with its history, and its storage terms differenced."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._machine import notify
from ..assembly.layout import Layout
from ..schemes import Scheme
from ..schemes.outline import Outline
from ..schemes.timeline import Timeline
from ..symbolic.differencing import Differencing, can_carry_rates, stored_in
from ..symbolic.history import InternalVariable, equation_of, is_global, recalled, recalled_in
from ..symbolic.incidence import incidence, rows_and_jets
from ..symbolic.labels import by_labels, with_labels, with_mass_apart
from ..symbolic.marks import by_chain_rule
from ..symbolic.parts import fields_named_by
from ..symbolic.quadrature import weighted_at_points
from ..symbolic.residual import prepared, weighted_residual
from ..symbolic.structure import Structure
from ..variables.expressions import Expr, among, substitute, total
from ..variables.spaces import block_of
from ..variables.state import State

type _Forms = ufl.Form | Sequence[ufl.Form]
type _Coupled = Sequence[Sequence[fem.FunctionSpace]]


@dataclass(frozen=True)
class Statement:
    """The weighted residual, in the versions that differ if it has storage terms.

    They keep the labels that the scheme tells apart. A steady problem has no scheme.
    """

    scheme: Scheme | None
    layout: Layout
    structure: Structure
    by_chain_rule: ufl.Form
    anywhere: ufl.Form
    """It serves at the first level and in the steps alike."""
    in_steps: ufl.Form
    at_first_level: ufl.Form
    previous: list[State]
    """The values at the level before that the user's own equations hold."""

    @classmethod
    def of(
        cls,
        residual: _Forms,
        states: Sequence[State],
        scheme: Scheme | None,
        coupled: _Coupled = (),
        bounds: Sequence[Expr] = (),
    ) -> "Statement":
        """Conditions tie some groups of spaces together, and may hold ``Previous``. Collective."""
        listed = residual if isinstance(residual, list | tuple) else [residual]
        forms = [form for form in listed if isinstance(form, ufl.Form)]
        previous = recalled_in([*forms, *bounds], states)
        layout = _layout_of([*states, *previous], coupled)
        form = with_labels(weighted_residual(residual, layout), scheme.labels if scheme else ())
        structure = Structure(with_labels(form), layout)
        plain = cls(scheme, layout, structure, form, form, form, form, previous)
        stored = [g for form in forms for g in stored_in(form, states)]
        orders = {plain.structure.orders[f] for g in stored for _, (f, _) in incidence(g, layout)}
        return plain._conserving(residual, scheme, coupled) if scheme and 1 in orders else plain

    @property
    def is_differenced(self) -> bool:
        return self.in_steps is not self.by_chain_rule

    @cached_property
    def terms(self) -> dict[frozenset[str], ufl.Form]:
        """Those of ``in_steps`` that have each set of labels."""
        return self._by_labels(self.in_steps)

    @cached_property
    def outline(self) -> Outline:
        layout, structure = self.layout, self.structure
        fields = [
            (s, f)
            for s, own in zip(layout.states, layout.component_fields, strict=True)
            for f in own
        ]
        internal = frozenset(f for state, f in fields if isinstance(state, InternalVariable))
        terms = self._by_labels(self.at_first_level) if self.scheme and self.scheme.labels else {}
        return Outline(
            orders=dict(enumerate(structure.orders)),
            lags=dict(enumerate(structure.lags)),
            internal=internal,
            recalled=frozenset(f for state, f in fields if not is_global(state)) - internal,
            terms={labels: rows_and_jets(form, layout) for labels, form in terms.items()},
            describe=layout.describe,
            fields_of=lambda part: fields_named_by(part, layout, "A SplitPart's field"),
        )

    def timeline(self, times: Array, first_is_given: bool = False) -> Timeline:
        assert self.scheme is not None
        return Timeline(self.scheme, times, self.outline, self.is_differenced, first_is_given)

    def _by_labels(self, form: ufl.Form) -> dict[frozenset[str], ufl.Form]:
        if self.scheme and (named := self.scheme._split_labels):
            layout, orders = self.layout, self.structure.orders
            highest = [max(orders[f] for f in own) for own in layout.component_fields]
            rates = [layout.functions(k)[block] for block, k in enumerate(highest) if k]
            form = with_mass_apart(form, rates, named)
        return by_labels(form)

    def _conserving(self, residual: _Forms, scheme: Scheme, coupled: _Coupled) -> "Statement":
        old = self.layout
        old.with_rates = lambda symbolic: symbolic
        marked = with_labels(weighted_residual(residual, old), scheme.labels)
        old.with_rates = by_chain_rule
        reach = self.timeline(np.arange(2.0)).reach()
        if reach is None or (reach[1] and not can_carry_rates(marked, old.states)):
            unless = "" if reach is None else ", unless all share one quadrature rule on cells"
            notify(
                old.comm,
                f"{scheme!r} cannot conserve g in a term Dt(g) with a nonlinear g{unless}. It "
                "takes the chain rule, which misses what g does within a step, such as a latent "
                "heat. BDF and DIRK(order) conserve it.",
            )
            return self

        differencing = Differencing(marked, old.states, old.mesh, *reach)
        holders = [held for held in differencing.recalled if not among(held, old.states)]
        layout = _layout_of([*old.states, *differencing.variables, *holders], coupled)
        layout.with_rates = differencing.applied
        rows = [substitute(marked, dict(zip(old.multipliers, layout.multipliers, strict=False)))]
        for block, variable in enumerate(differencing.variables, start=len(old.states)):
            rows.append(weighted_at_points([equation_of(variable)], [layout.multipliers[block]]))
        form = prepared(total(rows), layout)
        in_steps, first = differencing.in_steps(form), differencing.at_first_level(form)
        structure = Structure(with_labels(first), layout)
        return Statement(
            scheme, layout, structure, self.by_chain_rule, form, in_steps, first, self.previous
        )


def _layout_of(states: Sequence[State], coupled: _Coupled) -> Layout:
    """Tied states share their coordinates, so what is recalled of one is recalled of all."""
    spaces = [state.function_space for state in states]
    tied = [states[b] for b in sorted({block_of(s, spaces) for group in coupled for s in group})]
    earlier = {j for state in tied for j, held in state._recalled.items() if among(held, states)}
    holders = [recalled(state, j) for j in sorted(earlier) for state in tied]
    layout = Layout([*states, *(held for held in holders if not among(held, states))])
    for group in coupled:
        layout.couple(group)
    return layout
