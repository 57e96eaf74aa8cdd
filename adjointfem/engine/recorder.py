"""Collect what some observations see, step by step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import not_finite
from ..storage.trajectories import StepResult
from ..sweeps.observation import Observation
from ..sweeps.system import System
from ..terms.term import Observable

type Samples = dict[Observation, Array]


class Sampler:
    """Observables at their observations' points. Every method is collective.

    Making one may overwrite the loaded jets.
    """

    def __init__(self, system: System, observables: Mapping[Observation, Observable]) -> None:
        self._system, self.observables = system, observables
        self.rows: list[list[Any]] = [[] for _ in observables]
        for observable in observables.values():
            observable.refresh()

    def add(self, taken: StepResult) -> None:
        """Take up the next step."""
        step, listed = taken.step, list(zip(self.observables.items(), self.rows, strict=True))
        for point, jets in enumerate(taken.points):
            due = [
                (o, rows)
                for (observation, o), rows in listed
                if (step.number, point) in observation.rows
            ]
            if due:
                self._system.load_point(taken, point)
            for observable, rows in due:
                rows.append(observable.value(jets))
                if not taken.tangents and not np.isfinite(rows[-1]).all():
                    with self._system.locating("forward", step, point):
                        raise not_finite("the functional")

    def samples(self) -> Samples:
        """Each observation's, with its points along the first axis."""
        return dict(zip(self.observables, map(np.array, self.rows), strict=True))
