"""Collect what some probes see, step by step."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import not_finite
from ..forms.observable import Observable
from ..forms.symbolic import Array
from ..storage.trajectories import Taken
from ..sweeps.probe import Probe
from ..sweeps.system import System

type Samples = dict[Probe, Array]


class Sampler:
    """Observables at their probes' points. Every method is collective.

    Making one may overwrite the loaded jets.
    """

    def __init__(self, system: System, observables: Mapping[Probe, Observable]) -> None:
        self._system, self.observables = system, observables
        self.rows: list[list[Any]] = [[] for _ in observables]
        for observable in observables.values():
            observable.refresh()

    def add(self, taken: Taken) -> None:
        """Take up the next step."""
        step, listed = taken.step, list(zip(self.observables.items(), self.rows, strict=True))
        for point, jets in enumerate(taken.points):
            due = [(o, rows) for (probe, o), rows in listed if (step.number, point) in probe.rows]
            if due:
                self._system.load_point(taken, point)
            for observable, rows in due:
                rows.append(observable.value(jets))
                if not taken.tangents and not np.isfinite(rows[-1]).all():
                    with self._system.locating("forward", step, point):
                        raise not_finite("the functional")

    def samples(self) -> Samples:
        """Each probe's, with its points along the first axis."""
        return dict(zip(self.observables, map(np.array, self.rows), strict=True))
