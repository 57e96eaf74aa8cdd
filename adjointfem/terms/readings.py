"""An expression of the states at points, as a term."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..assembly.layout import Layout
from ..variables.expressions import total, uses
from ..variables.gradient import Direction, Gradient
from .data import Data
from .term import Observable


class Readings:
    """The observable of an expression at points, as one flat array."""

    def __init__(self, data: Data, layout: Layout, order: int) -> None:
        self._data, self._layout, self._order = data, layout, order
        self.symbolic = data.expression
        self.places: Sequence[Array] = (data.interpolation.cells, data.interpolation.points)
        self._orders = [k for k in range(order + 1) if uses(self.symbolic, layout.functions(k))]

    def refresh(self) -> None:
        """Nothing is assembled once."""

    def value(self, jets: Array) -> Array:
        return self._data.evaluate()

    def add_adjoint(self, jets: Array, seed: Array, gradient: Gradient) -> Array | None:
        self._data.add_adjoint(seed, gradient)
        if not self._orders:
            return None
        cotangent = np.zeros_like(jets)
        for k in self._orders:
            shares = Gradient(functions := self._layout.functions(k))
            self._data.add_adjoint(seed, shares)
            cotangent[k] = self._layout.summed([shares.share(f) for f in functions])
        return cotangent

    def tangent(self, direction: Direction, exact: bool) -> Observable:
        layout, expression, mesh = self._layout, self.symbolic, self._data.interpolation.mesh
        changes = [
            layout.along_tangents(expression, self._order),
            direction.differentiate(expression, mesh),
        ]
        change = Data(total(changes, expression), self._data.interpolation)
        return Readings(change, layout, self._order)
