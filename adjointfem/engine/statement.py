"""A residual as a problem solves it: with its history, and its storage terms differenced."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl

from .._arrays import Array
from .._machine import notify
from ..assembly.layout import Layout
from ..schemes import Scheme
from ..schemes.timeline import Timeline
from ..symbolic.differencing import Differencing, can_carry_rates, stored_in
from ..symbolic.history import equation_of, is_global, recalled_in
from ..symbolic.incidence import incidence
from ..symbolic.marks import by_chain_rule
from ..symbolic.quadrature import weighted_at_points
from ..symbolic.residual import prepared, weighted_residual
from ..symbolic.structure import Structure
from ..variables.expressions import among, substitute, total
from ..variables.state import State

type _Forms = ufl.Form | Sequence[ufl.Form]


@dataclass(frozen=True)
class Statement:
    """The weighted residual, in the versions that differ if it has storage terms."""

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
    def of(cls, residual: _Forms, states: Sequence[State], scheme: Scheme | None) -> "Statement":
        """A steady problem has no scheme. Collective."""
        listed = residual if isinstance(residual, list | tuple) else [residual]
        forms = [form for form in listed if isinstance(form, ufl.Form)]
        previous = recalled_in(forms, states)
        layout = Layout([*states, *previous])
        form = weighted_residual(residual, layout)
        plain = cls(layout, Structure(form, layout), form, form, form, form, previous)
        stored = [g for form in forms for g in stored_in(form, states)]
        orders = {plain.structure.orders[f] for g in stored for _, (f, _) in incidence(g, layout)}
        return plain._conserving(residual, scheme) if scheme and 1 in orders else plain

    @property
    def is_differenced(self) -> bool:
        return self.in_steps is not self.by_chain_rule

    def timeline(self, scheme: Scheme, times: Array, **options: Any) -> Timeline:
        layout, orders = self.layout, self.structure.orders
        blocks = zip(layout.states, layout.component_fields, strict=True)
        solved = {orders[f] for state, fields in blocks if is_global(state) for f in fields}
        internal = set(orders) if layout.has_history else ()
        lag = self.structure.lag
        return Timeline(scheme, times, solved, lag, internal, self.is_differenced, **options)

    def _conserving(self, residual: _Forms, scheme: Scheme) -> "Statement":
        old = self.layout
        old.with_rates = lambda symbolic: symbolic
        marked = weighted_residual(residual, old)
        old.with_rates = by_chain_rule
        reach = self.timeline(scheme, np.arange(2.0)).reach()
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
        recalled = [held for held in differencing.recalled if not among(held, old.states)]
        layout = Layout([*old.states, *differencing.variables, *recalled])
        layout.with_rates = differencing.applied
        rows = [substitute(marked, dict(zip(old.multipliers, layout.multipliers, strict=False)))]
        for block, variable in enumerate(differencing.variables, start=len(old.states)):
            rows.append(weighted_at_points([equation_of(variable)], [layout.multipliers[block]]))
        form = prepared(total(rows), layout)
        in_steps, first = differencing.in_steps(form), differencing.at_first_level(form)
        structure = Structure(first, layout)
        return Statement(
            layout, structure, self.by_chain_rule, form, in_steps, first, self.previous
        )
