"""Where in a run a functional looks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import Array
from ..terms.term import Observable

type Seeds = dict["Observation", Array]
"""A weight for each of the observations' samples."""


class Observation:
    """An observable at some points, each given by its step's number and its index in the step.

    Its samples are one array, with the points along the first axis.
    """

    def __init__(self, observable: Observable, points: Sequence[tuple[int, int]]) -> None:
        self.observable = observable
        self.rows = {point: row for row, point in enumerate(points)}


def seeds_at(seeds: Seeds, number: int, point: int) -> list[tuple[Observation, Any]]:
    """The observations that have a weight at one point, with that weight."""
    rows = [(observation, observation.rows.get((number, point))) for observation in seeds]
    found = [(observation, seeds[observation][row]) for observation, row in rows if row is not None]
    return [(observation, seed) for observation, seed in found if np.any(seed)]
