"""A problem's multipliers as the continuous adjoint, which they approximate."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._arrays import Array
from ..schemes.impulses import impulses
from ..variables.gradient import set_entries, twin_of
from ..variables.series import TimeSeries
from .model import Model
from .run import Run

_FAINT = 0.2
"""A step whose multipliers weigh less than this part of its size says too little."""


def adjoint_levels(run: Run, multipliers: Mapping[int, Array]) -> Array:
    """A vector for each time level, or just one, from the sum of each step's multipliers."""
    timeline, layout, steps = run.model.timeline, run.layout, run.system.steps
    sums = np.array([multipliers[step.number] for step in steps])
    if timeline is None:
        return sums
    levels, sizes = np.zeros_like(sums), np.diff(timeline.times)
    for kind in set(timeline.kinds):
        # An algebraic field's multipliers balance those of the fields that evolve.
        leader = kind if kind.order else max(timeline.kinds)
        if leader.order:
            weights, times = impulses(steps, leader)
        else:
            weights, times = np.array([*map(np.sum, timeline.scheme_weights())]), timeline.times
        # The solve for the first rates also holds the impulse of the constraints.
        known = np.flatnonzero(np.abs(weights[1:]) > _FAINT * sizes) + 1
        known = known[np.argsort(times[known])] if len(known) else np.abs(weights).argmax()[None]
        is_own = np.array([own == kind for own in timeline.kinds])[layout.dof_fields]
        values = sums[known][:, is_own] / weights[known, None]
        after = np.clip(np.searchsorted(times[known], timeline.times), 1, len(known) - 1)
        start, gaps = times[known][after - 1], times[known][after] - times[known][after - 1]
        shares = np.divide(timeline.times - start, gaps, out=0 * gaps, where=gaps > 0)[:, None]
        levels[:, is_own] = (1 - shares) * values[after - 1] + shares * values[after]
    return levels


def as_functions(model: Model, levels: Array) -> Any:
    """A function or a series for each of the user's states. Collective."""
    made = [twin_of(state, name=f"adjoint of {state.name}") for state in model.states]
    if model.timeline:
        made = [TimeSeries(state.function_space, model.timeline.times) for state in model.states]
    parts = [model.layout.split(level) for level in levels]
    for block, terminal in enumerate(made):
        entries = np.array([part[block] for part in parts])
        set_entries(terminal, entries if model.timeline else entries[0])
    return model.shaped(made)
