"""The times or frequencies at which a harmonic solution is looked at."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from ..assembly.layout import Layout
from ..functionals.placing import trapezoid_weights
from ..schemes.grid import interpolation_weights
from ..schemes.timeline import Weights
from ..symbolic.structure import Structure

_ACCURACY = 6


@dataclass(frozen=True)
class Levels:
    """To functionals, each is a step with one point."""

    times: Array
    quantity: str

    def scheme_weights(self) -> Weights:
        return self.level_weights(trapezoid_weights(self.times))

    def level_weights(self, at_levels: Array) -> Weights:
        return list(at_levels[:, None])

    def interpolation_weights(self, time: float, count: int | None = None) -> Array:
        if self.quantity == "time":
            return interpolation_weights(self.times, time, count or _ACCURACY)
        nearest = np.abs(self.times - time).argmin()
        if abs(self.times[nearest] - time) > 1e-9 * abs(time):
            raise ValueError(
                f"{time:g} is none of the response's frequencies, and a resonance may lie between "
                f"two. Add it to them; the nearest is {self.times[nearest]:.12g}."
            )
        weights: Array = 1.0 * (np.arange(len(self.times)) == nearest)
        return weights


@dataclass(frozen=True, eq=False)
class View:
    """The site of a harmonic problem."""

    layout: Layout
    order: int
    structure: Structure
    timeline: Levels | None
