"""Find NaN or infinity in explicit steps, without a reduction over the ranks in each."""

import numpy as np

from .._arrays import SCALAR
from .._errors import not_finite
from .._parallel import on_any_rank
from ..fusion.program import PARTIAL_SUMS
from ..schemes.step import Step
from .system import System

_PERIOD = 16


class Lookout:
    """That of one sweep's fused steps. Their programs add what is not finite to its ``sums``."""

    def __init__(self, system: System, sweep: str) -> None:
        self._sweep, self._direction = sweep, -1 if sweep == "adjoint" else 1
        self._period = _PERIOD if system.layout.comm.size > 1 else 1
        self.sums, self.is_needed = np.zeros(PARTIAL_SUMS, SCALAR), False
        self._failed: list[int] = []

    @staticmethod
    def of(system: System, sweep: str) -> "Lookout":
        return system.kept(sweep, lambda: Lookout(system, sweep))

    def after(self, system: System, step: Step) -> None:
        """Name the first step that has failed on any rank, now or a few steps on. Collective."""
        if not self.is_needed:
            return
        if any(self.sums.tolist()):
            self._failed.append(step.number)
            self.sums[:] = 0
        steps, onward = system.steps, step.number + self._direction
        if step.number % self._period and onward < len(steps) and system.fuses(steps[onward]):
            return
        if on_any_rank(comm := system.layout.comm, self._failed):
            numbers, self._failed = sorted(comm.allreduce(self._failed))[:: self._direction], []
            with system.locating(self._sweep, steps[numbers[0]], -1):
                raise not_finite("the right-hand side")
