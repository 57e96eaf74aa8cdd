"""Where in a run a functional looks."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from ..terms.support import Slope
from ..terms.term import Term, Visit
from ..variables.expressions import Terminal, terminals
from ..variables.gradient import Direction, Gradient

type Place = tuple[int, int]
"""A step's number, and a point's index in it."""
type Seeds = dict["Observation", Array]
"""A weight for each of the observations' samples."""


class Observation:
    """A term at some places. Its samples are one array, with the places along the first axis."""

    def __init__(self, term: Term, places: Sequence[Place]) -> None:
        self.term = term
        self.rows = {place: row for row, place in enumerate(places)}


def inputs_of(observations: Iterable[Observation]) -> list[Terminal]:
    """The functions and constants that they read."""
    return terminals(*(x for observation in observations for x in observation.term.expressions))


def terms_of(
    observations: Iterable[Observation], direction: Direction | None
) -> dict[Observation, Term]:
    """Their terms, or those terms' change along a direction, up to date. Collective."""
    terms = {o: direction.tangent_of(o.term) if direction else o.term for o in observations}
    for term in dict.fromkeys(terms.values()):
        term.refresh()
    return terms


class SeededSum:
    """``sum seed . sample``, or its change along a direction, differentiated.

    Making one may overwrite the loaded jets. Every method is collective.
    """

    def __init__(
        self, seeds: Seeds, gradient: Gradient, direction: Direction | None = None
    ) -> None:
        self._gradient, self._due = gradient, defaultdict[Place, list[tuple[Term, Any]]](list)
        for observation, term in terms_of(seeds, direction).items():
            weights = seeds[observation]
            is_due = np.any(weights, axis=tuple(range(1, np.ndim(weights)))).tolist()
            for place, row in observation.rows.items():
                if is_due[row]:
                    self._due[place].append((term, weights[row]))

    def seeds_at(self, place: Place) -> list[tuple[Term, Any]]:
        """The terms that have a weight there, with that weight."""
        return self._due.get(place, [])

    def add(self, place: Place, at: Visit) -> list[Slope]:
        """Add a place's derivatives by the variables, and return those by its jets."""
        found = [term.add_seeded(seed, self._gradient, at) for term, seed in self.seeds_at(place)]
        return [slope for slope in found if slope is not None]
