"""Problems in run order, where later ones read the results of earlier ones."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

from dolfinx import fem

from .._parallel import on_any_rank
from .._profile import sweeping
from ..forms.symbolic import Array, Terminal, among, describe
from ..forms.variables import Direction, Gradient, Variable
from ..problems.callbacks import Callback
from ..problems.guards import restored
from ..problems.model import Model
from ..problems.run import Run
from ..problems.sampling import Samples
from ..storage.trajectories import Pieces
from ..sweeps.backward import Riders
from ..sweeps.probe import Probe
from ..sweeps.tangent import Variation


@dataclass
class Tangent:
    """The first-order change in a chain's results."""

    trajectories: dict[Run, Pieces] = field(default_factory=dict)
    samples: dict[Probe, Array] = field(default_factory=dict)


class Chain:
    """Runs, linked by the states that they share. Every method is collective.

    ``direction`` gives the functions and constants that hold a change in the controls.
    ``place_probes`` moves a model's probes to its new time levels.
    """

    def __init__(
        self,
        models: Sequence[Model],
        probes: Mapping[Model, Sequence[Probe]],
        direction: Callable[[], Direction],
        place_probes: Callable[[Model], None],
    ) -> None:
        self.runs = [
            Run(m, probes[m], _time_of(i, models), True, partial(place_probes, m))
            for i, m in enumerate(models)
        ]
        _check_order(self.runs)
        self._direction = direction
        self._variations: dict[Run, Variation] = {}
        self.links = [
            f
            for i, run in enumerate(self.runs)
            for f in run.layout.functions_up_to(run.model.order)
            if any(among(f, [*later.inputs, *later.observed]) for later in self.runs[i + 1 :])
        ]
        """The states and rates that a later problem or its functionals read."""

    @property
    def outputs(self) -> list[Terminal]:
        """All that the solves set."""
        return [terminal for run in self.runs for terminal in run.outputs]

    def solve(self, callback: Callback | None, samples: bool) -> dict[Run, Samples]:
        """Solve those problems whose inputs have changed; take their ``samples`` on the way."""
        with restored(self.outputs, only_on_failure=True):
            results = {run: run.solve(callback, samples) for run in self.runs}
        return {run: found for run, found in results.items() if found is not None}

    def vary(self, callback: Callback | None = None, keep: bool = False) -> Tangent:
        """The change along the direction's present values; ``keep`` it for a backward sweep."""
        tangent = Tangent()
        for run, variation in self.variations.items():
            tangent.trajectories[run], samples = run.vary(variation, keep, callback)
            tangent.samples |= samples
            last = tangent.trajectories[run].last.tangents[-1]
            for k, vector in enumerate(last):
                for function, block in zip(run.layout.functions(k), run.layout.blocks, strict=True):
                    if (change := self.link_changes.get(Variable(function))) is not None:
                        change.x.array[: block.stop - block.start] = vector[block]
                        change.x.scatter_forward()
        return tangent

    @sweeping("backward")
    def sweep_back(
        self,
        riders_of: Callable[[Run], Riders],
        tangent: Tangent | None = None,
        callback: Callback | None = None,
    ) -> None:
        """Sweep each problem backward, the last one first."""
        try:
            for run in reversed(self.runs):
                run.refresh()
                along = (self.variations[run], tangent.trajectories[run]) if tangent else None
                run.sweep_back(riders_of(run), along, callback)
        finally:
            self.load_results()

    def load_results(self) -> None:
        """Put the solutions back in the states, after a sweep has used them."""
        for run in self.runs:
            run.load_last_level()

    @cached_property
    def link_changes(self) -> dict[Variable, fem.Function]:
        """The functions that hold the change in each link."""
        return {Variable(f): fem.Function(f.function_space, name="change") for f in self.links}

    @property
    def variations(self) -> dict[Run, Variation]:
        """Each run's change, with the controls' and the earlier links'."""
        changes = dict(self._direction().changes)
        for run in self.runs:
            known = self._variations.get(run)
            if known is None or known.system.steps is not run.system.steps:
                self._variations[run] = Variation(run.system, Direction(dict(changes)))
            own = [Variable(f) for f in run.layout.functions_up_to(run.model.order)]
            changes |= {v: self.link_changes[v] for v in own if v in self.link_changes}
        return self._variations


def take_final(run: Run, gradient: Gradient) -> Array | None:
    """Remove the derivative by a run's results from a gradient, as a seed for its last jets."""
    layout = run.layout
    final = layout.zeros(run.model.order + 1)
    for k in range(len(final)):
        shares = [gradient.pop(Variable(f), 0 * f.x.array) for f in layout.functions(k)]
        final[k] = layout.summed(shares)
    return final if on_any_rank(layout.comm, final.any()) else None


def _time_of(position: int, models: Sequence[Model]) -> float | None:
    """A steady problem's time: as the transient one before it ends, or the next begins."""
    ends = [m.timeline.times[-1] for m in models[:position] if m.timeline][::-1]
    starts = [m.timeline.times[0] for m in models[position:] if m.timeline]
    return next(iter([*ends, *starts]), None)


def _check_order(runs: Sequence[Run]) -> None:
    for i, run in enumerate(runs):
        for j, later in enumerate(runs[i + 1 :], start=i + 1):
            for state in later.layout.all_functions():
                if among(state, run.layout.states):
                    raise ValueError(
                        f"problems[{i}] and problems[{j}] both solve for {describe(state)}. Give "
                        "each problem a State of its own."
                    )
                if among(state, run.inputs):
                    raise ValueError(
                        f"The problems are in the wrong order: problems[{i}] reads "
                        f"{describe(state)}, which problems[{j}] solves for. List them in the "
                        "order in which they run; if each needs the other, make them one problem."
                    )
                if among(state, run.observed):
                    raise ValueError(
                        f"A functional over the times of problems[{i}] reads {describe(state)}, "
                        f"which problems[{j}] solves for only later. Split it into a functional "
                        "for each problem, or list the problems in another order."
                    )
