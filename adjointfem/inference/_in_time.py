"""The steps' part in an error: how far a curve through the levels misses the equation."""

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from .._arrays import Array
from ..engine.run import Run
from ..functionals.algebra import Leaf
from ..functionals.integrals import AtEnd, AtTime, TimeIntegral
from ..functionals.reductions import Reduction, SquaredMisfit
from ..terms.integrand import Integrand
from ..terms.term import Instant


class Curve:
    """In each step, the polynomial through the nearest levels. Every method is collective.

    Its degree is two over the scheme's order, so that its own error does not count.
    """

    def __init__(self, run: Run) -> None:
        assert run.model.timeline is not None
        self._run, self.times = run, run.model.timeline.times
        self._levels = np.array(
            [r.points[-1][0] for r in run.steps.forward(range(len(self.times)))]
        )
        self.accuracy = run.model.timeline.accuracy
        self._count = min(self.accuracy + 3, len(self.times))
        points, weights = legendre.leggauss(self._count // 2 + 1)
        sizes = np.diff(self.times)[:, None]
        self.points, self.weights = (
            self.times[:-1, None] + sizes * (1 + points) / 2,
            sizes * weights / 2,
        )
        """Those of Gauss's rule, by step."""

    def jets(self, time: float, step: int = 0) -> Array:
        """Those of a step's polynomial; by default, of the step that holds the time."""
        step = step or int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        first = int(np.clip(step - (self._count + 1) // 2, 0, len(self.times) - self._count))
        near, size = slice(first, first + self._count), self.times[step] - self.times[step - 1]
        taylor = np.linalg.inv(np.vander((self.times[near] - time) / size, increasing=True))
        orders = np.arange(self._run.model.order + 1)
        rows = (
            np.vstack([taylor, 0 * taylor])[orders]
            * (np.maximum(orders, 1) / size**orders)[:, None]
        )
        jets: Array = rows @ self._levels[near]
        return jets

    def load(self, time: float, jets: Array | None = None) -> Instant:
        """Let the forms see it, or some other jets, at a time."""
        at = Instant(self.jets(time) if jets is None else jets, clocks=self._run.system.clocks)
        at.set_time(time)
        self._run.layout.load(at.jets)
        return at


def defects(run: Run, curve: Curve, adjoint: Array, start: Array) -> Array:
    """Each step's integral of the residual times the adjoint. ``start`` has the first jets."""
    model, layout = run.model, run.layout
    residual = Integrand(model.form, layout, model.order, repeated=False)

    def weighted(time: float, weight: Array, jets: Array | None = None) -> float:
        layout.write(weight, layout.multipliers)
        return float(residual.value(curve.load(time, jets)).real)

    found, sizes = np.zeros(len(curve.points)), np.diff(curve.times)
    for (n, i), time in np.ndenumerate(curve.points):
        share = (time - curve.times[n]) / sizes[n]
        found[n] += curve.weights[n, i] * weighted(
            time, (1 - share) * adjoint[n] + share * adjoint[n + 1]
        )
    is_second = np.array(model.structure.orders)[layout.dof_fields] == 2
    for n, time in enumerate(curve.times[:-1] if model.order == 2 else ()):
        # The curve's rate jumps at each level, which is an impulse in the acceleration.
        after, before = curve.jets(time, n + 1), curve.jets(time, n) if n else start
        kicked = after + np.outer([0, 0, 1 / sizes[n]], is_second * (after[1] - before[1]))
        found[n] += sizes[n] * (
            weighted(time, adjoint[n], kicked) - weighted(time, adjoint[n], after)
        )
    return found


def on_curve(leaf: Leaf, term: Reduction, curve: Curve) -> float | None:
    """A leaf's value for the curve, at exact times; None for one that has no such meaning."""
    if isinstance(term, SquaredMisfit):
        times = getattr(term.measured.source, "times", curve.times[-1:])
        term = replace(term, interpolation=sparse.eye_array(len(times), format="csr"))
    elif isinstance(leaf, TimeIntegral):
        times, term = curve.points.ravel(), replace(term, weights=curve.weights.ravel())
    elif isinstance(leaf, AtTime | AtEnd):
        times = [leaf._time if isinstance(leaf, AtTime) else curve.times[-1]]
        term = replace(term, weights=np.ones(1))
    else:
        return None
    term.observation.term.refresh()
    return term.value(np.array([term.observation.term.value(curve.load(t)) for t in times])).real
