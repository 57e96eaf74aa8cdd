"""The convex, separable problem that a step of the method of moving asymptotes solves."""

import numpy as np

from .._arrays import Array
from ..sensitivity.flat import Flat
from .dual import least_on_box
from .program import Point, Program

_PENALTY = 1e4
"""The price of violating a constraint's model; it is paid only if the model cannot be met."""
_LEEWAY = 0.002
"""How far a step may break a scaled limit."""
_NOISE = 1e-7
"""A scaled row's error that may be a solver's, and says nothing of its model."""


class Models:
    """Convex, separable models of the rows, in the steps d between asymptotes at -s and s:

        value + sum_j (slope_j s_j^2 d_j + bend_j s_j d_j^2) / (s_j^2 - d_j^2).

    Each row is scaled by its slopes' sum, so units do not matter. Methods are collective.
    """

    def __init__(self, program: Program, base: Point, spans: Array, conservative: bool) -> None:
        self._program, self._flat, self._x, self._spans = program, program.flat, base.x, spans
        self._ranges, self._shares = program.upper - program.lower, _shares(program)
        slopes = base.slopes * self._ranges
        # The objective and the penalties pull against each other, and each bends the model.
        sizes, own = np.abs(slopes), base.objective_slope * self._ranges
        sizes[0] = np.abs(own) + np.abs(slopes[0] - own)
        self._scales = self._flat.total(sizes.sum(axis=1))
        self._scales[self._scales == 0] = 1
        self._slopes, self._values = slopes / self._scales[:, None], base.rows / self._scales
        self._sizes = sizes / self._scales[:, None]
        self._caution = np.full(len(slopes), 0.1 if conservative else 1e-5)
        self._to_bounds = [
            np.divide(
                bound - base.x, self._ranges, out=np.zeros_like(spans), where=self._ranges > 0
            )
            for bound in (program.lower, program.upper)
        ]
        self._signs = np.ones(len(slopes))

    def moved(self, step: Array) -> Array:
        """The controls after a step; those that reach a bound are exactly on it."""
        program, (down, up) = self._program, self._to_bounds
        x = program.clip(self._x + step * self._ranges)
        return np.select([step <= down, step >= up], [program.lower, program.upper], x)

    def solve(self, limit: float) -> Array:
        """The step to their minimum in a box. An equality is modelled on the side it presses."""
        reach = np.minimum(0.9 * self._spans, limit)
        self._box = np.maximum(self._to_bounds[0], -reach), np.minimum(self._to_bounds[1], reach)
        is_equality = np.append(False, self._program.form.is_equality)
        count = len(self._values) - 1
        for _ in range(2 * is_equality.sum() + 1):
            box = np.zeros(count), np.full(count, _PENALTY)
            multipliers = least_on_box(self._dual, np.ones(count), *box, self._flat.comm)
            step = self._minimiser(multipliers)
            is_slack = is_equality & np.append(False, multipliers == 0) & (self._at(step) < -1e-14)
            if not is_slack.any():
                break
            self._signs[is_slack] *= -1
        self._prices = np.append(1, multipliers)
        return step

    def fidelity(self, step: Array, rows: Array) -> float:
        """The least part that a solved step delivers of its promises.

        Those are a fall in the Lagrangian, and in each violation. The first is blind to a limit
        that seems cheap, as a stress does until the step has cut a bar.
        """
        before, expected = self._signs * self._values, self._at(step)
        found = self._signs * rows / self._scales
        noise = _NOISE * self._prices @ (1 + 1e-3 * np.abs(before))
        gain = max(self._prices @ (before - expected), 0) + noise
        was, should_be, is_now = np.maximum([before, expected, found], 0)[:, 1:]
        losses = (is_now - should_be) / (np.maximum(was - should_be, 0) + _LEEWAY)
        return float(1 - losses.max(initial=self._prices @ (found - expected) / gain))

    def tighten(self, step: Array, rows: Array) -> bool:
        """Bend further the models that fell short of the true rows, if there are any."""
        shortfalls = self._signs * rows / self._scales - self._at(step)
        is_short = shortfalls > 1e-13 * (1 + np.abs(self._values))
        if is_short.any():
            effect = 2 * self._flat.dot(
                self._shares, self._spans * step**2 / (self._spans**2 - step**2)
            )
            enough = 1.1 * (self._caution + shortfalls / (effect or 1))
            self._caution[is_short] = np.minimum(enough, 10 * self._caution)[is_short]
        return bool(is_short.any())

    def _terms(self) -> tuple[Array, Array]:
        curvatures = 1.002 * self._sizes + 2 * np.outer(self._caution, self._shares)
        return self._signs[:, None] * self._slopes, curvatures

    def _at(self, step: Array) -> Array:
        (slopes, curvatures), s = self._terms(), self._spans
        ratio = s * step / (s**2 - step**2)
        changes = self._flat.total(slopes @ (s * ratio) + curvatures @ (step * ratio))
        values: Array = self._signs * self._values + changes
        return values

    def _minimiser(self, multipliers: Array) -> Array:
        slope, curvature = (np.append(1, multipliers) @ term for term in self._terms())
        step: Array = np.clip(
            -self._spans * slope / (curvature + np.sqrt(curvature**2 - slope**2)), *self._box
        )
        return step

    def _dual(self, multipliers: Array) -> tuple[Array, Array]:
        """The gradient and Hessian of the negative dual function."""
        step, s = self._minimiser(multipliers), self._spans
        slopes, curvatures = self._terms()
        # The models are p / (s - d) + q / (s + d), and a constant.
        p, q = s**2 * (curvatures + slopes) / 2, s**2 * (curvatures - slopes) / 2
        firsts = p[1:] / (s - step) ** 2 - q[1:] / (s + step) ** 2
        seconds = 2 * np.append(1, multipliers) @ (p / (s - step) ** 3 + q / (s + step) ** 3)
        is_free = (step > self._box[0]) & (step < self._box[1])
        return -self._at(step)[1:], self._flat.total(firsts * (is_free / seconds) @ firsts.T)


def _shares(program: Program) -> Array:
    """Each entry's part in the inner product, with the same total for each control."""
    flat: Flat = program.flat
    parts = [program.diagonal[block] for block in flat.blocks]
    return np.concatenate([part / flat.total(part.sum()) for part in parts]) / len(parts)
