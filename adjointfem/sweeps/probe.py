"""Where in a run a functional looks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..forms.observable import Observable
from ..forms.symbolic import Array

type Seeds = dict["Probe", Array]
"""A weight for each of the probes' samples."""


class Probe:
    """An observable at some points, each given by its step's number and its index in the step.

    Its samples are one array, with the points along the first axis.
    """

    def __init__(self, observable: Observable, points: Sequence[tuple[int, int]]) -> None:
        self.observable = observable
        self.rows = {point: row for row, point in enumerate(points)}


def seeds_at(seeds: Seeds, number: int, point: int) -> list[tuple[Probe, Any]]:
    """The probes that have a weight at one point, with that weight."""
    rows = [(probe, probe.rows.get((number, point))) for probe in seeds]
    found = [(probe, seeds[probe][row]) for probe, row in rows if row is not None]
    return [(probe, seed) for probe, seed in found if np.any(seed)]
