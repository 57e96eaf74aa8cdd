"""Reactions on a Dirichlet boundary, as forms made from the residual."""

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from .._errors import SolverError
from ..assembly.interpolation import Interpolation
from ..solvers.gram import Gram
from ..symbolic.residual import prepared
from ..terms.boundary import DirichletBC
from ..terms.data import Data, as_expression
from ..terms.implied import Implied
from ..variables.expressions import Expr, components, from_components, substitute, terminals, total
from .model import Model


def total_reaction(model: Model, condition: DirichletBC, direction: object) -> ufl.Form:
    """The residual, tested with ``direction`` on the entries that a condition holds. Collective."""
    block, dofs = _held_by(model, condition)
    if direction is None and condition.space.value_shape:
        raise ValueError("The reaction on a vector field needs a direction, such as (0, 1).")
    along = as_expression(1 if direction is None else direction, condition.space, "A direction")
    if terminals(along) or ufl.domain.extract_domains(along):
        raise ValueError("A reaction's direction must be plain numbers.")
    space = model.layout.spaces[block]
    test = fem.Function(space, name="reaction weights")
    test.x.array[dofs] = Data(along, Interpolation(condition.space, space)).value()[dofs]
    test.x.scatter_forward()
    return _tested(model, block, test)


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
    part = _part(gap, condition.space)
    square = prepared(ufl.inner(gap, gap) * measure, layout)
    form = total(
        [
            _tested(model, block, gap),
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


def _tested(model: Model, block: int, test: fem.Function) -> ufl.Form:
    tests = {multiplier: ufl.zero(multiplier.ufl_shape) for multiplier in model.layout.multipliers}
    return substitute(model.form, tests | {model.layout.multipliers[block]: test})


def _part(function: fem.Function, subspace: fem.FunctionSpace) -> Expr:
    """The components of a function that belong to one of its subspaces."""
    scalars, space = components(function), function.function_space
    for index in subspace.component():
        sizes = [int(np.prod(space.sub(i).value_shape)) for i in range(index + 1)]
        scalars, space = scalars[sum(sizes[:-1]) : sum(sizes)], space.sub(index)
    return from_components(scalars, tuple(subspace.value_shape))
