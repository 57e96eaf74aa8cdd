"""Boundary and initial data: a user's value, interpolated, with its derivatives."""

from functools import cached_property
from math import prod
from typing import Protocol

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.analysis import extract_arguments

from .._arrays import SCALAR, Array
from .._parallel import comm_of, fail_together
from ..assembly.calls import CallingExpression, Evaluable
from ..assembly.kernel import compile_expression
from ..assembly.points import PointEvaluation
from ..symbolic.analytic import analytic
from ..symbolic.marks import by_chain_rule
from ..symbolic.meshes import brought_onto
from ..variables.expressions import Expr, components, from_components, is_zero, lowered
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape, shape_variation
from ..variables.spaces import cell_dofs
from ..variables.submeshes import are_related
from ..variables.twins import space_on
from .term import NOWHERE, DirectTerm, Instant

_VALUES_AT_ONCE = 1 << 22


def as_expression(
    value: object, space: fem.FunctionSpace, role: str, mesh: Mesh | None = None
) -> Expr:
    """A number, UFL, or a list of them by component or subspace, as UFL of a space's shape.

    It is to be evaluated on the space's mesh, or on another ``mesh``.
    """
    shape = tuple(space.value_shape)
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, int | float | complex | np.number):
        if not np.isfinite(value):
            raise ValueError(f"{role} is {value}; it must be finite.")
        return from_components([value] * prod(shape), shape)
    if isinstance(value, list | tuple):
        if space.ufl_element().is_mixed and len(value) == space.num_sub_spaces:
            parts = [as_expression(part, space.sub(i), role, mesh) for i, part in enumerate(value)]
            value = [scalar for part in parts for scalar in components(part)]
        value = ufl.as_tensor(value)
    if not isinstance(value, ufl.core.expr.Expr) or extract_arguments(value):
        raise TypeError(
            f"{role} must be a number, a Function or UFL with no test function, not a "
            f"{type(value).__name__}. For a formula in position, use ufl.SpatialCoordinate."
        )
    if value.ufl_shape != shape:
        raise ValueError(f"{role} has the shape {value.ufl_shape}, but its space has {shape}.")
    return analytic(brought_onto(lowered(by_chain_rule(value)), mesh or space.mesh, role))


class PointMap(Protocol):
    """A linear map from values at some points of some cells to a vector of ``size`` entries."""

    mesh: Mesh
    cells: Array
    points: Array
    size: int

    @property
    def shape(self) -> tuple[int, int, int]: ...

    def copies(self, expression: Expr) -> bool: ...

    def pulled_back(self, expression: Expr) -> Expr: ...

    def apply(self, values: Array) -> Array: ...

    def transpose(self, entries: Array) -> Array: ...


class Data(DirectTerm):
    """An expression as the entries of a vector. Every method is collective."""

    def __init__(self, expression: Expr, interpolation: PointMap) -> None:
        self.expression, self.interpolation = expression, interpolation
        self.expressions = [expression]
        self._mesh, self._size = interpolation.mesh, interpolation.size
        self._is_copy = interpolation.copies(expression)
        self._partials: dict[Variable, tuple[Evaluable, fem.FunctionSpace] | None] = {}

    def tangent(self, direction: Direction) -> "Data":
        if self._is_copy:
            change = direction.changes.get(Variable(self.expression), 0 * self.expression)
            return Data(change, self.interpolation)
        # The map to the reference cell changes with the shape too.
        reference = direction.differentiate(self._reference, self._mesh)
        data = Data(reference, self.interpolation)
        data._reference = reference
        return data

    def value(self, at: Instant = NOWHERE) -> Array:
        """The owned entries at the terminals' present values; only the wanted ones have meaning."""
        if is_zero(self.expression):
            return np.zeros(self._size, dtype=SCALAR)
        if self._is_copy:
            entries: Array = self.expression.x.array[: self._size].copy()
            return entries
        if isinstance(self._compiled, np.ndarray):
            return self.interpolation.apply(
                np.broadcast_to(self._compiled, self.interpolation.shape)
            )
        return self.interpolation.apply(self._evaluate(self._compiled))

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        """The weight is zero on entries that are not wanted."""
        for variable, share in gradient.items():
            if self._is_copy:
                if variable.terminal is self.expression:
                    share[: self._size] += weight
            elif partial := self._partial(variable):
                self._contract(self.interpolation.transpose(weight), *partial, share)

    def depends_on(self, gradient: Gradient) -> bool:
        """Whether it holds any of the variables."""
        return any(map(self._partial, gradient))

    def slopes(self, function: fem.Function) -> Array:
        """Its derivative by a function that it holds: by cell, point, component and cell's dof."""
        partial = self._partial(Variable(function))
        assert partial
        return self._evaluate(partial[0])

    def feels(self, shape: Shape) -> bool:
        if self._is_copy or not are_related(shape.function_space.mesh, self._mesh):
            return False
        return not is_zero(shape_variation(self._reference, ufl.TestFunction(shape.function_space)))

    def _contract(
        self, weights: Array, partial: Evaluable, space: fem.FunctionSpace, share: Array
    ) -> None:
        if isinstance(partial, CallingExpression):
            where = self.interpolation
            numbers = where.numbers if isinstance(where, PointEvaluation) else None
            with fail_together(comm_of(self._mesh)):
                partial.add_transposed(self._mesh, where.cells, numbers, weights, share)
            if not partial.has_direct_part:
                return
        count = max(_VALUES_AT_ONCE // (prod(weights.shape[1:]) * space.element.space_dimension), 1)
        for start in range(0, len(weights), count):
            some = slice(start, start + count)
            cells, factors = self.interpolation.cells[some], weights[some, ..., None]
            # Off the boundary the data may be undefined, and its weight is zero.
            values = np.where(factors == 0, 0, self._evaluate(partial, some))
            np.add.at(share, cell_dofs(space, cells), (factors * values).sum(axis=(1, 2)))

    @cached_property
    def _reference(self) -> Expr:
        return analytic(lowered(self.interpolation.pulled_back(self.expression)))

    @cached_property
    def _compiled(self) -> Evaluable | Array:
        scalars = components(self._reference)
        if all(isinstance(x, ufl.classes.Zero | ufl.classes.RealValue) for x in scalars):
            return np.array([float(x) for x in scalars], dtype=SCALAR)
        return self._compile(self._reference)

    def _partial(self, variable: Variable) -> tuple[Evaluable, fem.FunctionSpace] | None:
        if variable not in self._partials:
            partial = None
            if not is_zero(self.expression) and variable.affects(self.expression, self._mesh):
                space = space_on(variable.space(self._mesh), self._mesh.ufl_domain())
                derivative = variable.differentiate(self._reference, ufl.TestFunction(space))
                partial = None if is_zero(derivative) else (self._compile(derivative), space)
            self._partials[variable] = partial
        return self._partials[variable]

    def _compile(self, expression: Expr) -> Evaluable:
        singly = isinstance(self.interpolation, PointEvaluation)
        return compile_expression(expression, self.interpolation.points, self._mesh, singly=singly)

    def _evaluate(self, expression: Evaluable, some: slice = slice(None)) -> Array:
        """In some of the cells."""
        where = self.interpolation
        if isinstance(where, PointEvaluation):
            return expression.at_points(self._mesh, where.cells[some], where.numbers[some])
        values: Array = expression.eval(self._mesh, where.cells[some])
        return values
