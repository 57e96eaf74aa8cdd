"""Find the problem that a functional is measured on, and its points there."""

from collections.abc import Sequence

import numpy as np
import ufl

from ..forms.symbolic import Array, Symbolic, is_timed, uses
from ..problems.model import Model
from ..schemes.timeline import Weights


def home_of(
    symbolic: Symbolic, domains: Sequence[ufl.Mesh], models: Sequence[Model], in_time: str | None
) -> Model:
    """The last problem whose states it uses, or else the last that could serve.

    ``in_time`` names a functional that needs a transient problem.
    """
    candidates = [model for model in models if set(domains) <= {model.layout.mesh.ufl_domain()}]
    if not candidates:
        raise ValueError("A functional is on another mesh than any of its problems.")
    transient = [model for model in candidates if model.timeline]
    if in_time and not transient:
        raise ValueError(
            f"{in_time} needs a TransientProblem. For a steady one, the form itself is the "
            "functional."
        )
    allowed = transient if in_time else candidates
    using = [model for model in allowed if uses(symbolic, model.layout.all_functions())]
    return (using or (transient if is_timed(symbolic) else []) or allowed)[-1]


def weighted_points(weights: Weights) -> tuple[list[tuple[int, int]], Array]:
    """The points with a weight, in order, and their weights."""
    points = [(n, int(p)) for n, step in enumerate(weights) for p in np.flatnonzero(step)]
    return points, np.array([weights[n][p] for n, p in points])


def end_weights(model: Model) -> Weights:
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
