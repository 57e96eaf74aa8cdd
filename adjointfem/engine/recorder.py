"""Collect what some observations see, place by place."""

from collections.abc import Callable, Sequence
from math import isfinite
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import not_finite
from ..sweeps.observation import Observation, Place, terms_of
from ..terms.term import Visit
from ..variables.gradient import Direction

type Samples = dict[Observation, Array]


class Recorder:
    """Their samples, or the change in those along a direction. Every method is collective.

    Making one may overwrite the loaded jets.
    """

    def __init__(
        self, observations: Sequence[Observation], direction: Direction | None = None
    ) -> None:
        self._terms, self._is_tangent = terms_of(observations, direction), direction is not None
        self.rows: list[list[Any]] = [[] for _ in self._terms]
        """Each observation's samples so far."""
        self._places = set[Place]().union(*(observation.rows for observation in self._terms))

    def wants(self, place: Place) -> bool:
        return place in self._places

    def add(self, place: Place, at: Visit) -> None:
        """Take up the next place."""
        for (observation, term), rows in zip(self._terms.items(), self.rows, strict=True):
            if place in observation.rows:
                rows.append(term.sample(at))
                if not (self._is_tangent or _is_finite(rows[-1])):
                    raise not_finite("the functional")

    def record(self, load: Callable[[Place], Visit]) -> Samples:
        """Take up all places, if they can be loaded at will."""
        for place in sorted(self._places):
            self.add(place, load(place))
        return self.samples()

    def samples(self) -> Samples:
        """Each observation's, with its places along the first axis."""
        return dict(zip(self._terms, map(np.array, self.rows), strict=True))


def _is_finite(sample: Any) -> bool:
    """NumPy is slow on a single number."""
    return isfinite(sample) if isinstance(sample, float) else bool(np.isfinite(sample).all())
