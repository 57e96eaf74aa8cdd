"""The few entries of the jets that some terms read, and derivatives that are zero elsewhere."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import SCALAR, Array


@dataclass(frozen=True, eq=False)
class Support:
    """Some of a rank's ``entries`` of one jet, ascending. None stands for all."""

    jet: int
    entries: Array | None

    @staticmethod
    @cache
    def whole(jet: int) -> "Support":
        return Support(jet, None)

    def of(self, jets: Array) -> Array:
        row: Array = jets[self.jet]
        return row if self.entries is None else row.take(self.entries)


type Slope = Array | dict[Support, Array]
"""A derivative by the jets: shaped like them, or the sum of its values on some supports."""


def dense(slope: Slope, shape: tuple[int, ...]) -> Array:
    """Shaped like the jets."""
    if not isinstance(slope, dict):
        return slope
    jets = np.zeros(shape, SCALAR)
    for support, values in slope.items():
        jets[support.jet, slice(None) if support.entries is None else support.entries] += values
    return jets


def by_support(slope: Slope) -> dict[Support, Array]:
    """The inverse of ``dense``."""
    if isinstance(slope, dict):
        return slope
    return {Support.whole(k): row for k, row in enumerate(slope)}
