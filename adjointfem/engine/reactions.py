"""Reactions on a Dirichlet boundary, as forms made from the residual."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._errors import SolverError
from ..assembly.layout import Layout
from ..solvers.gram import Gram
from ..symbolic.residual import prepared
from ..terms.boundary import DirichletBC
from ..terms.data import Data, as_expression
from ..terms.implied import Implied
from ..terms.term import NOWHERE, DirectTerm, Instant
from ..variables.expressions import among, substitute, terminals, total
from ..variables.gradient import Direction, Gradient, twin_of
from ..variables.shape import Shape
from ..variables.spaces import part_of
from .mapped import Mapped
from .model import Model


def total_reaction(model: Model, condition: DirichletBC, direction: object) -> ufl.Form:
    """The residual, tested with ``direction`` on the entries that a condition holds. Collective."""
    block, dofs = _held_by(model, condition)
    if direction is None and condition.space.value_shape:
        raise ValueError("The reaction on a vector field needs a direction, such as (0, 1).")
    direction = 1 if direction is None else direction
    along = as_expression(direction, condition.space, "A direction", condition._mesh)
    layout, place = model.layout, model.boundary.interpolation_of(condition)
    weights = _Weights(Data(along, place), layout, layout.blocks[block].start + dofs, block)
    tied = [b for b, s in enumerate(layout.states) if layout.ties and among(s, layout.ties[1][0])]
    tests: dict[int, fem.Function] = {
        b: _Test(weights, b) for b in (tied if block in tied else [block])
    }
    if not (terminals(along) or ufl.domain.extract_domains(along)):  # they never change
        tests = {b: twin_of(test, test.x.array, test.name) for b, test in tests.items()}
    for block, test in tests.items():
        vars(test)["_tests_block"] = block  # for error estimates
    return _tested(model, tests)


def reaction_moment(model: Model, condition: DirichletBC, axis: object, about: object) -> ufl.Form:
    """That, for a small rotation. Collective."""
    _held_by(model, condition)
    x = ufl.SpatialCoordinate(condition._mesh)
    if tuple(condition.space.value_shape) != x.ufl_shape or len(x) == 1:
        raise ValueError("A reaction's moment needs a condition on a whole vector, in 2-D or 3-D.")
    if (axis is None) != (len(x) == 2):
        raise ValueError(
            "A reaction's moment takes an axis in 3-D, such as (0, 0, 1), and none in 2-D."
        )
    centre, along = (
        as_expression(0 if v is None else v, condition.space, role, condition._mesh)
        for v, role in ((about, "about"), (axis, "A moment's axis"))
    )
    if axis is None:
        return total_reaction(model, condition, ufl.perp(x - centre))
    unit = along / ufl.sqrt(ufl.dot(along, along))
    return total_reaction(model, condition, ufl.cross(unit, x - centre))


class _Weights(NamedTuple):
    """Some data on a condition's entries, and on those that follow them."""

    data: Data
    layout: Layout
    entries: Array
    block: int


class _Tested(DirectTerm):
    """One state's part of those."""

    def __init__(self, weights: _Weights, block: int) -> None:
        self._weights, self._block = weights, block

    def value(self, at: Instant) -> Array:
        data, layout, entries, own = self._weights
        vector = layout.zeros()
        vector[entries] = data.value()[entries - layout.blocks[own].start]
        return layout.split(vector)[self._block]

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        data, layout, entries, own = self._weights
        vector, held = layout.zeros(2)
        vector[layout.blocks[self._block]] = weight
        held[entries] = layout.expanded(vector, transpose=True)[entries]
        data.add_adjoint(held[layout.blocks[own]], gradient)

    def tangent(self, direction: Direction) -> "_Tested":
        change = self._weights._replace(data=self._weights.data.tangent(direction))
        return _Tested(change, self._block)

    def feels(self, shape: Shape) -> bool:
        return self._weights.data.feels(shape)


class _Test(Mapped):
    def __init__(self, weights: _Weights, block: int) -> None:
        super().__init__(weights.layout.spaces[block], name="reaction weights")
        self._define(_Tested(weights, block), terminals(weights.data.expression))


def reaction_misfit(
    model: Model, condition: DirichletBC, target: object, measure: ufl.Measure
) -> ufl.Form:
    """Half the squared distance of the distributed reaction from a target. Collective.

    It is the maximum over mu of ``R(mu) - (target, mu) - (mu, mu) / 2``, where the maximiser is the
    reaction less the projected target.
    """
    block, dofs = _held_by(model, condition)
    if not isinstance(measure, ufl.Measure):
        raise TypeError('A reaction misfit needs the measure of its boundary, such as ds("top").')
    layout = model.layout
    wanted = as_expression(target, condition.space, "A reaction's target")
    mass = ufl.inner(layout.states[block], layout.multipliers[block]) * measure
    elsewhere = np.ones(layout.size, dtype=bool)
    elsewhere[layout.blocks[block].start + dofs] = False
    gap = Implied(layout, block, _BoundaryMass(mass, layout, elsewhere))
    part = part_of(gap, condition.space)
    square = prepared(ufl.inner(gap, gap) * measure, layout)
    form = total(
        [
            _tested(model, {block: gap}),
            prepared(-ufl.inner(wanted, part) * measure, layout),
            -0.5 * square,
        ]
    )
    gap.define(form)
    return form


class _BoundaryMass(Gram):
    def solve(self, right: Array) -> Array:
        try:
            return super().solve(right)
        except SolverError as error:
            raise ValueError(
                "A reaction misfit's measure must cover all of its Dirichlet condition's facets."
            ) from error


def _held_by(model: Model, condition: DirichletBC) -> tuple[int, Array]:
    if not isinstance(condition, DirichletBC):
        raise TypeError(
            "A reaction needs an adjointfem.DirichletBC, one of the problem's bcs. A transport "
            "problem has none: use its ledger, or its flux."
        )
    return model.boundary.entries_of(condition)


def _tested(model: Model, tests: Mapping[int, fem.Function]) -> ufl.Form:
    multipliers = enumerate(model.layout.multipliers)
    return substitute(model.form, {m: tests.get(b, ufl.zero(m.ufl_shape)) for b, m in multipliers})
