"""An expression of the states at points, as a term."""

import numpy as np

from .._arrays import Array
from ..assembly.layout import Layout
from ..variables.expressions import total, uses
from ..variables.gradient import Direction, Gradient
from .data import Data
from .term import NOWHERE, DirectTerm, Instant


class Readings(DirectTerm):
    """An expression at points, as one flat array."""

    def __init__(self, data: Data, layout: Layout, order: int) -> None:
        self._data, self._layout, self._order = data, layout, order
        self.expressions = data.expressions
        self.places = (data.interpolation.cells, data.interpolation.points)
        self._orders = [k for k in range(order + 1) if uses(data.expression, layout.functions(k))]

    def value(self, at: Instant) -> Array:
        return self._data.value()

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> Array | None:
        self._data.add_adjoint(weight, gradient)
        if not self._orders:
            return None
        cotangent = np.zeros_like(at.jets)
        for k in self._orders:
            shares = Gradient(functions := self._layout.functions(k))
            self._data.add_adjoint(weight, shares)
            cotangent[k] = self._layout.summed([shares.share(f) for f in functions])
        return cotangent

    def tangent(self, direction: Direction) -> "Readings":
        expression, interpolation = self._data.expression, self._data.interpolation
        changes = [
            self._layout.along_tangents(expression, self._order),
            direction.differentiate(expression, interpolation.mesh),
        ]
        return Readings(Data(total(changes, expression), interpolation), self._layout, self._order)
