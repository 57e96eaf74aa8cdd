"""Initial data."""

from collections.abc import Sequence
from copy import copy

from .._arrays import Array
from ..assembly.interpolation import Interpolation
from ..assembly.layout import Layout
from ..variables.expressions import Expr, is_zero, uses
from ..variables.gradient import Direction, Gradient
from .data import Data, as_expression
from .term import NOWHERE, DirectTerm, Instant


class InitialData(DirectTerm):
    """The first value of the states, or of their rates. Every method is collective."""

    def __init__(self, values: Sequence[object], layout: Layout, role: str) -> None:
        """The states after those that have ``values`` start from zero."""
        self._layout, values = layout, [*values, *[None] * (len(layout.states) - len(values))]
        self._blocks: list[tuple[slice, Data]] = []
        self.expressions: list[Expr] = []
        for value, space, block in zip(values, layout.spaces, layout.blocks, strict=True):
            expression = as_expression(0 if value is None else value, space, role)
            if uses(expression, layout.all_functions()):
                raise ValueError(
                    f"{role} holds the problem's own state, which each solve overwrites. Pass a "
                    "copy, as u.copy(), or another Function."
                )
            self.expressions.append(expression)
            if not is_zero(expression):
                self._blocks.append((block, Data(expression, Interpolation(space, space))))

    def tangent(self, direction: Direction) -> "InitialData":
        change = copy(self)
        change._blocks = [(block, data.tangent(direction)) for block, data in self._blocks]
        return change

    def value(self, at: Instant = NOWHERE) -> Array:
        vector = self._layout.zeros()
        for block, data in self._blocks:
            vector[block] = data.value()
        return self._layout.contracted(vector)

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        weight = self._layout.contracted(weight, transpose=True)
        for block, data in self._blocks:
            data.add_adjoint(weight[block], gradient)
