"""A problem's discrete form: its equation, data and steps."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from ..assembly.layout import Layout
from ..linalg.subspace import Held, Subspace
from ..schemes.scheme import Kind
from ..schemes.step import steady_step
from ..schemes.timeline import Timeline
from ..solvers.settings import Settings
from ..sweeps.recurrence import Recurrence
from ..sweeps.system import System
from ..symbolic.labels import with_labels
from ..symbolic.structure import Structure
from ..terms.boundary import Boundary
from ..terms.bounds import Limits
from ..terms.initial import InitialData
from ..terms.term import Term
from ..variables.expressions import Clock, Expr, Terminal, among, terminals
from ..variables.series import TimeSeries
from ..variables.state import Frequency, State
from .axis import TimeAxis
from .binder import Binder
from .load_stepping import Path
from .statement import Statement


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """What ``discretise`` returns. With no ``axis`` it is steady."""

    states: Sequence[State]
    """Those that the user lists. The layout has their previous values too."""
    is_list: bool
    statement: Statement
    boundary: Boundary
    limits: Limits | None
    accelerations: Sequence[Expr]
    """Those of the Dirichlet data, made early so that gradients know the series' rates."""
    initial: Sequence[InitialData]
    extras: Sequence[Term]
    checks: Sequence[Callable[[], None]]
    terminals: Sequence[Terminal]
    """All functions and constants in the residual and the data."""
    settings: Settings
    binder: Binder
    axis: TimeAxis | None
    load_path: Path | None

    @property
    def layout(self) -> Layout:
        return self.statement.layout

    @property
    def structure(self) -> Structure:
        return self.statement.structure

    @property
    def order(self) -> int:
        return max(self.structure.orders)

    @property
    def timeline(self) -> Timeline | None:
        return self.axis.timeline if self.axis else None

    @cached_property
    def form(self) -> ufl.Form:
        """The weighted residual, at any time level."""
        return with_labels(self.statement.anywhere)

    @cached_property
    def subspace(self) -> Subspace:
        """That of the Dirichlet conditions and the constraints."""
        return Held(self.layout, self.boundary.is_held) & self.binder.constraints

    def corrections(self) -> list[str]:
        """What it solves otherwise than releases that wrote the same format of restart did."""
        used = terminals(*self.terminals, *self.accelerations)
        found = {
            "storage terms": self.statement.is_differenced,
            "first level": self.timeline and self.timeline.first_is_given,
            "accelerations": any(isinstance(x, TimeSeries) and x._has_impulses for x in used),
        }
        return [name for name, applies in found.items() if applies]

    def evolving_entries(self) -> Array:
        """Marks the free entries that one time level hands to the next."""
        layout = self.layout
        is_evolving: Array = np.array(self.structure.orders)[layout.dof_fields] > 0
        for state, block in zip(layout.states, layout.blocks, strict=True):
            is_evolving[block] |= among(state._recalled.get(0), self.statement.previous)
        return is_evolving & ~self.boundary.is_held

    def shaped(self, functions: Sequence[fem.Function]) -> Any:
        """One function for each state, in the structure that the user gave the states."""
        return list(functions[: len(self.states)]) if self.is_list else functions[0]

    def is_unknown(self, terminal: Terminal) -> bool:
        """Whether it is one of the states or their rates."""
        return among(terminal, self.layout.all_functions())

    def require_plain(self, owner: str, takes_bounds: bool = False) -> None:
        """Refuse, for another kind of problem, what only steady and transient ones take."""
        if self.layout.has_history:
            raise ValueError(
                f"{owner} takes no internal variable and no Previous. Use a TransientProblem."
            )
        if self.limits and not takes_bounds:
            raise ValueError(f"{owner} is linear, and takes no Bounds. Use a TransientProblem.")

    def system(self, used: Sequence[Terminal], initial_solve: bool, time: float | None) -> System:
        """What the sweeps need, if these are all the terminals in play.

        A steady problem sets the clocks to ``time``, or leaves them alone if that is None.
        """
        steps = self.timeline.steps(initial_solve) if self.timeline else [steady_step(time or 0.0)]
        if self.extras and self.timeline and steps[0].solves:
            raise ValueError(
                "A functional holds a rate at the first time level, where this problem has none. "
                "Its rates are differences over a step, so use a later time."
            )
        if any(isinstance(terminal, Frequency) for terminal in used):
            raise ValueError("Only a FrequencyResponse sets a Frequency. Use a fem.Constant here.")
        has_time = self.timeline is not None or time is not None
        for series in (terminal for terminal in used if isinstance(terminal, TimeSeries)):
            if not has_time:
                raise ValueError(
                    "A TimeSeries needs a TransientProblem, to say which time is meant."
                )
            series._require_covers(np.array([steps[0].times[0], steps[-1].times[-1]]))
        return System(
            layout=self.layout,
            recurrence=self._recurrence,
            boundary=self.boundary,
            initial=self.initial,
            constraints=self.binder.constraints,
            steps=steps,
            bind=self.binder.bind,
            clocks=[clock for clock in used if isinstance(clock, Clock) and has_time],
        )

    @cached_property
    def _recurrence(self) -> Recurrence:
        layout = self.layout
        blocks = dict(zip(map(id, layout.states), layout.blocks, strict=True))
        count = 1 + max((j for state in layout.states for j in state._recalled), default=-1)
        recalling = np.full((count, layout.size), -1)
        for state in layout.states:
            for earlier, holder in state._recalled.items():
                if block := blocks.get(id(holder)):
                    recalling[earlier, blocks[id(state)]] = range(block.start, block.stop)
        kinds = self.timeline.kinds if self.timeline else [Kind(0)] * layout.field_count
        return Recurrence(kinds, layout.dof_fields, self.boundary.is_held, recalling)
