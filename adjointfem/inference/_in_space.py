"""The mesh's part in an error: the residual, weighted by what the adjoint's elements miss."""

from collections import Counter
from collections.abc import Callable, Iterator
from math import prod

import numpy as np
import ufl
from dolfinx import fem, la

from .._arrays import Array
from ..assembly.kernel import Kernel, compile_form, compile_forms, share_of
from ..engine.model import Model
from ..sweeps.observation import Seeds
from ..terms.boundary import DirichletBC
from ..variables.expressions import (
    Expr,
    components,
    differentiate,
    from_components,
    lowered,
    substitute,
    terminals,
)
from ..variables.spaces import components_of, leaves, owned_cells, owned_size
from ._recovery import Recovery


class _Field:
    """A part of a state, with functions of one degree more."""

    def __init__(self, block: int, part: fem.FunctionSpace, own: slice, is_held: Array) -> None:
        self.block, self.own, self.recovery = block, own, Recovery(part)
        self.is_held = self.recovery.within(is_held)
        self.weight, self.gap = fem.Function(self.recovery.space), fem.Function(self.recovery.space)
        self.size = owned_size(self.recovery.space)


class SpaceError:
    """Sums its shares at the vertices, whose hat functions add up to 1. Methods are collective.

    ``seeds`` are the functional's, among whose forms it looks for reactions.
    """

    def __init__(self, model: Model, seeds: Seeds) -> None:
        self._model, self._layout = model, (layout := model.layout)
        layout.write(1.0 * model.boundary.is_held, layout.multipliers)
        self._fields = [
            _Field(block, part, components_of(part, V), layout.multipliers[block].x.array > 0)
            for block, V in enumerate(layout.spaces)
            for part in leaves(V)
            if not part.ufl_element().is_real
        ]
        self._hats = fem.functionspace(layout.mesh, ("Lagrange", 1))
        self._shares, hat = fem.create_vector(self._hats), ufl.TestFunction(self._hats)
        form = ufl.Form([*map(_finer, model.form.integrals())])
        weights = [hat * weight for weight in self._joined(lambda field: field.weight)]
        self._residual = compile_form(
            substitute(form, dict(zip(layout.multipliers, weights, strict=True)))
        )
        gaps = [hat * gap for gap in self._joined(lambda field: field.gap)]
        changes = [
            (differentiate(form, layout.functions(k), layout.tangents(k)), layout.tangents(k))
            for k in range(model.order + 1)
        ]
        self._by_gap = compile_forms(
            [substitute(f, dict(zip(d, gaps, strict=True))) for f, d in changes]
        )
        self._data = self._dirichlet_data()
        self._reactions = list(self._reactions_in(seeds))
        if self._reactions:
            self._whole = compile_form(model.form)

    def add(self, adjoint: Array, step: int = 0) -> None:
        """That of the loaded jets, for the adjoint's integral over a step."""
        self._lift(adjoint, step)
        for field in self._fields:
            missed = field.recovery.missed(self._layout.multipliers[field.block].x.array)
            field.weight.x.array[:] = np.where(field.is_held, 0, missed)
            field.gap.x.array[:] = 0
        self._residual.add_to(self._shares.array)
        for field, is_own, given in self._data:
            field.gap.x.array[is_own] = self._gap(field, 0, given)[is_own]
        if self._data:
            self._by_gap[0].add_to(self._shares.array)

    def add_start(self, adjoint: Array, rate: Array) -> None:
        """That of the initial data, given the adjoint and its rate at the first level."""
        model, layout = self._model, self._layout
        for k, data in enumerate(model.initial):
            for field in self._fields:
                given = field.recovery.evaluator(self._part(data.expressions[field.block], field))
                orders = [
                    model.structure.orders[f]
                    for f in layout.component_fields[field.block][field.own]
                ]
                is_given = np.resize(np.array(orders) > k, len(field.is_held)) & ~field.is_held
                field.gap.x.array[:] = np.where(is_given, self._gap(field, k, given), 0)
            # A wrong start is an impulse in the next rate, and a doublet in the one after.
            for order, weight in zip(range(k + 1, model.order + 1), (-adjoint, rate), strict=False):
                layout.write(weight, layout.multipliers)
                self._by_gap[order].add_to(self._shares.array)

    def by_cell(self) -> fem.Function:
        """Each vertex's share goes to its cells in equal parts."""
        mesh, counts = self._layout.mesh, fem.create_vector(self._hats)
        corners = self._hats.dofmap.list[cells := owned_cells(mesh)]
        np.add.at(counts.array, corners, 1)
        for vector in (counts, self._shares):
            vector.scatter_reverse(la.InsertMode.add)
            vector.scatter_forward()
        found = fem.Function(V := fem.functionspace(mesh, ("DG", 0)), name="error")
        found.x.array[V.dofmap.list[cells, 0]] = (self._shares.array / counts.array)[corners].sum(
            axis=1
        )
        found.x.scatter_forward()
        return found

    def _gap(self, field: _Field, k: int, given: Callable[[], Array]) -> Array:
        """What the elements miss of some data."""
        present = field.recovery.prolonged(self._layout.functions(k)[field.block].x.array)
        return field.recovery.mean(given() - present)

    def _lift(self, adjoint: Array, step: int) -> None:
        """Load an adjoint. That of a reaction is not zero on its support, as the multiplier is."""
        layout, factors = self._layout, []
        if self._reactions:
            # A form holds some multiple of the residual, tested with the lift.
            probe = np.random.default_rng(0).normal(size=layout.size) * self._model.boundary.is_held
            for lift, part, seeds in self._reactions:
                own = layout.zeros()
                own[layout.blocks[lift._tests_block]] = probe[layout.blocks[lift._tests_block]]
                layout.write(own, layout.multipliers)
                ours, whole = (layout.comm.allreduce(share_of(k)) for k in (part, self._whole))
                factors.append(seeds[step] * ours / whole if whole else 0)
        layout.write(adjoint, layout.multipliers)
        for factor, (lift, _, _) in zip(factors, self._reactions, strict=True):
            layout.multipliers[lift._tests_block].x.array[:] += factor * lift.x.array

    def _reactions_in(self, seeds: Seeds) -> Iterator[tuple[fem.Function, Kernel, Counter[int]]]:
        """Each lift, a form's derivative by it, and that form's seeds by step."""
        for observation, weights in seeds.items():
            for column, form in enumerate(observation.term.expressions):
                for lift in (f for f in terminals(form) if hasattr(f, "_tests_block")):
                    by_step = Counter[int]()
                    for (step, _), row in observation.rows.items():
                        by_step[step] += np.atleast_1d(weights[row])[column]
                    tested = self._layout.multipliers[lift._tests_block]
                    yield lift, compile_form(differentiate(form, [lift], [tested])), by_step

    def _dirichlet_data(self) -> list[tuple[_Field, Array, Callable[[], Array]]]:
        found = []
        for part in self._model.boundary._formulas:
            condition, whole = part.condition, self._layout.spaces[part.block]
            assert isinstance(condition, DirichletBC)
            if ufl.algorithms.estimate_total_polynomial_degree(lowered(condition.value)) <= 1:
                continue
            scalars = [ufl.as_ufl(0)] * prod(whole.value_shape)
            scalars[components_of(condition.space, whole)] = components(condition.value)
            is_held = np.zeros(len(self._layout.states[part.block].x.array), dtype=bool)
            is_held[condition._dofs] = True
            for field in self._fields:
                value = ufl.as_vector(scalars[field.own])
                if field.block == part.block and ufl.domain.extract_domains(value):
                    found.append(
                        (field, field.recovery.within(is_held), field.recovery.evaluator(value))
                    )
        return found

    def _joined(self, chosen: Callable[[_Field], fem.Function]) -> list[Expr]:
        """An expression like each state, from a function for each field."""
        scalars = [[ufl.as_ufl(0)] * prod(state.ufl_shape) for state in self._layout.states]
        for field in self._fields:
            scalars[field.block][field.own] = components(chosen(field))
        pairs = zip(scalars, self._layout.states, strict=True)
        return [from_components(own, state.ufl_shape) for own, state in pairs]

    @staticmethod
    def _part(expression: Expr, field: _Field) -> Expr:
        return ufl.as_vector(components(expression)[field.own])


def _finer(integral: ufl.Integral) -> ufl.Integral:
    """With a rule for the weight's two degrees more."""
    return integral.reconstruct(
        metadata={"quadrature_degree": integral.metadata()["quadrature_degree"] + 2}
    )
