"""Initial data."""

from copy import copy

from .._arrays import Array
from ..assembly.interpolation import Interpolation
from ..assembly.layout import Layout
from ..variables.expressions import Expr, Terminal, is_zero, terminals, uses
from ..variables.gradient import Direction, Gradient
from .data import Data, as_expression


class InitialData:
    """The first value of the states, or of their rates. Every method is collective."""

    def __init__(self, values: list[object], layout: Layout, role: str) -> None:
        self._layout = layout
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

    def terminals(self) -> list[Terminal]:
        """The functions and constants in the data."""
        return terminals(*(data.expression for _, data in self._blocks))

    def tangent(self, direction: Direction) -> "InitialData":
        """Its first-order change."""
        change = copy(self)
        change._blocks = [(block, data.tangent(direction)) for block, data in self._blocks]
        return change

    def evaluate(self) -> Array:
        """The vector, at the present time and controls."""
        vector = self._layout.zeros()
        for block, data in self._blocks:
            vector[block] = data.evaluate()
        return vector

    def add_adjoint(self, cotangent: Array, gradient: Gradient) -> None:
        """Add the derivative of ``cotangent . evaluate()``."""
        for block, data in self._blocks:
            data.add_adjoint(cotangent[block], gradient)
