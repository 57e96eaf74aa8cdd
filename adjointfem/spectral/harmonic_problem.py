"""What a frequency response and a periodic problem share."""

from collections.abc import Sequence
from typing import Any

from .._frozen import Frozen
from ..engine.callbacks import Callback
from ..engine.declared import AnyProblem
from ..variables.expressions import Terminal
from .harmonics import Harmonics
from .levels import View


class HarmonicProblem(AnyProblem, Frozen):
    _system: Harmonics

    def solve(self, *, callback: Callback | None = None) -> None:
        """Leave the solution at the last frequency, or at the period's end, in its functions.

        ``callback`` gets a ``Snapshot`` of each level, whose time may be a frequency. Collective.
        """
        self._solve_alone(self._new_link([], None, lambda: None), callback)

    @property
    def _site(self) -> View:
        return self._system.view

    @property
    def _states(self) -> Any:
        return self._system.shown

    def _results(self) -> Sequence[Terminal]:
        return self._system.view.layout.all_functions()
