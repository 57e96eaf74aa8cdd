"""Find the problem that a functional is measured on, and its points there."""

from collections.abc import Sequence

import numpy as np
import ufl

from ..forms.symbolic import Array, Symbolic, among, is_timed, terminals, uses
from ..problems.closing import Closing
from ..problems.derived import derived_in, sources_behind
from ..problems.model import Model
from ..schemes.timeline import Weights

type Site = Model | Closing


class Sites:
    """Where a chain can measure functionals: on its problems, or at its end."""

    def __init__(self, models: Sequence[Model]) -> None:
        self.models = models
        self._closings: dict[ufl.Mesh, Closing] = {}

    def home_of(self, symbolic: Symbolic, domains: Sequence[ufl.Mesh], in_time: str | None) -> Site:
        """The last problem whose states it uses, or else the last that could serve. Collective.

        ``in_time`` names a functional that needs a transient problem.
        """
        read = terminals(symbolic)
        candidates = [m for m in self.models if set(domains) <= {m.layout.mesh.ufl_domain()}]
        if self.models and not candidates and not derived_in(read):
            raise ValueError("A functional is on another mesh than any of its problems.")
        transient = [model for model in candidates if model.timeline]
        if in_time and not transient:
            raise ValueError(
                f"{in_time} needs a TransientProblem. For a steady one, the form itself is the "
                "functional."
            )
        allowed = transient if in_time else candidates
        using = [model for model in allowed if uses(symbolic, model.layout.all_functions())]
        if homes := using or (transient if is_timed(symbolic) else []) or allowed:
            unsolved = self.models[self.models.index(homes[-1]) :]
            results = [f for model in unsolved for f in model.layout.all_functions()]
            if not any(among(source, results) for source in sources_behind(read)):
                return homes[-1]
        if in_time:
            raise ValueError(
                f"{in_time} holds a design field that follows from the problem's last level. Write "
                "that field as plain UFL, which does vary in time."
            )
        if domains[0] not in self._closings:
            self._closings[domains[0]] = Closing(domains[0])
        return self._closings[domains[0]]


def weighted_points(weights: Weights) -> tuple[list[tuple[int, int]], Array]:
    """The points with a weight, in order, and their weights."""
    points = [(n, int(p)) for n, step in enumerate(weights) for p in np.flatnonzero(step)]
    return points, np.array([weights[n][p] for n, p in points])


def end_weights(model: Site) -> Weights:
    """The last time level, or the steady solution."""
    if model.timeline is None:
        return [np.ones(1)]
    times = model.timeline.times
    return model.timeline.level_weights(1.0 * (times == times[-1]))


def trapezoid_weights(times: Array) -> Array:
    """Each level's weight in the trapezoid rule."""
    sizes = np.diff(times)
    weights: Array = (np.append(0, sizes) + np.append(sizes, 0)) / 2
    return weights
