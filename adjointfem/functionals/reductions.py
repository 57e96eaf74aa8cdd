"""Numbers made from an observation's samples, with their first and second derivatives."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.sparse

from .._arrays import Array
from ..engine.declared import Site
from ..sweeps.observation import Observation
from ..variables.gradient import Direction, Gradient, Variable
from .measured import Measured


@dataclass(eq=False)
class WeightedSum:
    """``sum_i weights_i samples_i``, over all components."""

    site: Site
    observation: Observation
    weights: Array

    def value(self, samples: Array) -> complex:
        return (self.weights @ samples).sum().item()

    def change(self, samples: Array, changes: Array, direction: Direction) -> complex:
        return self.value(changes)

    def add_adjoint(self, samples: Array, seed: complex, gradient: Gradient) -> Array:
        """The derivative of ``seed * value`` by the samples."""
        seeds: Array = seed * np.multiply.outer(self.weights, np.ones(samples.shape[1:]))
        return seeds

    def curvature(
        self,
        samples: Array,
        changes: Array,
        seed: complex,
        direction: Direction,
        gradient: Gradient,
    ) -> Array:
        """The change in ``add_adjoint`` at a fixed seed."""
        return np.zeros_like(changes)


class Smooth(Protocol):
    """A function of some numbers."""

    def value(self, values: Array) -> complex: ...

    def gradient(self, values: Array) -> Array: ...

    def hessian(self, values: Array, changes: Array) -> Array: ...


@dataclass(eq=False)
class SumOfValues:
    """``sum_i weights_i function(samples_i)``."""

    site: Site
    observation: Observation
    weights: Array
    function: Smooth

    def value(self, samples: Array) -> complex:
        return (self.weights @ [*map(self.function.value, samples)]).item()

    def change(self, samples: Array, changes: Array, direction: Direction) -> complex:
        return (self._slopes(samples) * changes).sum().item()

    def add_adjoint(self, samples: Array, seed: complex, gradient: Gradient) -> Array:
        seeds: Array = seed * self._slopes(samples)
        return seeds

    def curvature(
        self,
        samples: Array,
        changes: Array,
        seed: complex,
        direction: Direction,
        gradient: Gradient,
    ) -> Array:
        seeds: Array = (
            seed * self.weights[:, None] * [*map(self.function.hessian, samples, changes)]
        )
        return seeds

    def _slopes(self, samples: Array) -> Array:
        slopes: Array = self.weights[:, None] * [*map(self.function.gradient, samples)]
        return slopes


@dataclass(eq=False)
class SquaredMisfit:
    """``sum weights (interpolation @ samples - measured)^2 / 2``, where NaN marks a gap."""

    site: Site
    observation: Observation
    interpolation: scipy.sparse.csr_array
    measured: Measured

    def value(self, samples: Array) -> complex:
        return (self.weights * self._residual(samples) ** 2).sum().item() / 2

    def change(self, samples: Array, changes: Array, direction: Direction) -> complex:
        product = self.weights * self._residual(samples) * self._change(changes, direction)
        return product.sum().item()

    def add_adjoint(self, samples: Array, seed: complex, gradient: Gradient) -> Array:
        """The derivative of ``seed * value`` by the samples; that by the data goes in directly."""
        return self._transposed(seed * self.weights * self._residual(samples), gradient)

    def curvature(
        self,
        samples: Array,
        changes: Array,
        seed: complex,
        direction: Direction,
        gradient: Gradient,
    ) -> Array:
        """The change in ``add_adjoint`` at a fixed seed."""
        return self._transposed(seed * self.weights * self._change(changes, direction), gradient)

    @property
    def weights(self) -> Array:
        return self.measured.weights

    @property
    def _data(self) -> Array:
        return self.measured.values

    def _residual(self, samples: Array) -> Array:
        return np.where(np.isnan(self._data), 0, self.interpolation @ samples - self._data)

    def _change(self, changes: Array, direction: Direction) -> Array:
        change = self.interpolation @ changes
        if (data := direction.changes.get(Variable(self.measured.source))) is not None:
            change = change - data.values.reshape(change.shape)
        return np.where(np.isnan(self._data), 0, change)

    def _transposed(self, cotangent: Array, gradient: Gradient) -> Array:
        knots = gradient.knots.get(Variable(self.measured.source))
        # All ranks hold the whole cotangent, and their shares will be summed.
        if knots is not None and self.site.layout.comm.rank == 0:
            knots -= cotangent.reshape(knots.shape)
        seeds: Array = self.interpolation.T @ cotangent
        return seeds


type Reduction = WeightedSum | SumOfValues | SquaredMisfit
