"""Svanberg's method of moving asymptotes, on distributed vectors."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._arrays import Array
from ..sensitivity.flat import Flat
from .dual import least_on_box
from .method import Method, require_parts, require_separable, stop_at_small_steps
from .program import Point, Program
from .progress import Progress

_FIRST_SPAN, _WIDER, _NARROWER, _SPANS = 0.5, 1.2, 0.7, (1e-7, 10.0)
_PENALTY = 1e4
"""The price of violating a constraint's model; it is paid only if the model cannot be met."""


@dataclass(frozen=True)
class MMA(Method):
    """The method of moving asymptotes, for designs with many bounded entries and few constraints.

    Each step minimises convex, separable models of the objective and the constraints. Every control
    needs two finite bounds.

    Args:
        move: No entry moves by more than this part of its range in one step.
        conservative: Whether it is the globally convergent variant, GCMMA, which shortens a step
            until the models overestimate all functionals. That takes more solves, but cannot
            oscillate.
        change: If given, it also stops at a feasible iterate whose entries all moved by less than
            this part of their range.

    Example:
        >>> result = af.minimize(J, method=af.MMA(move=0.5), bounds=(0.5, 4), progress=False)
        >>> float(k)
        4.0
    """

    _: KW_ONLY
    move: float = 0.2
    conservative: bool = False
    change: float | None = None

    def __post_init__(self) -> None:
        require_parts(self, move=self.move, change=self.change)

    def _check(self, program: Program) -> None:
        require_separable(program, "MMA")

    def _iterate(self, progress: Progress) -> str:
        program = progress.program
        ranges, shares = program.upper - program.lower, _shares(program)
        # Asymptotes far beyond the move limit would damp nothing for many steps.
        spans = progress.memory.get("spans", np.full(len(ranges), min(_FIRST_SPAN, 5 * self.move)))
        last = progress.memory.get("step")
        while not stop_at_small_steps(progress, last, self.change):
            models = _Models(program, progress.point, spans, shares, self)
            step = self._step(models, progress)
            if last is not None:
                turns = np.sign(step) * np.sign(last)
                spans = np.clip(
                    spans * np.choose(turns.astype(int) + 1, [_NARROWER, 1, _WIDER]), *_SPANS
                )
            last = step
            progress.accept(models.moved(step), {"spans": spans, "step": step})
        return "the steps have shrunk to nothing"

    def _step(self, models: "_Models", progress: Progress) -> Array:
        """The change in each entry, as a part of its range."""
        while True:
            step = models.solve()
            trial = progress.trial(x := models.moved(step), slopes=False)
            if not trial.has_failed and self.conservative and models.tighten(step, trial.rows):
                continue
            is_lost = trial.has_failed or models.are_far_off(step, trial.rows)
            if not (is_lost or progress.trial(x).has_failed):
                return step
            models.shorten(progress.program.flat.largest(step) / 3)


class _Models:
    """Convex, separable models of the rows, in the steps d between asymptotes at -s and s:

        value + sum_j (slope_j s_j^2 d_j + bend_j s_j d_j^2) / (s_j^2 - d_j^2).

    Each row is scaled by its slopes' sum, so units do not matter. Methods are collective.
    """

    def __init__(
        self, program: Program, base: Point, spans: Array, shares: Array, mma: MMA
    ) -> None:
        self._program, self._flat, self._x, self._spans = program, program.flat, base.x, spans
        self._ranges, self._shares = program.upper - program.lower, shares
        slopes = base.slopes * self._ranges
        self._scales = self._flat.total(np.abs(slopes).sum(axis=1))
        self._scales[self._scales == 0] = 1
        self._slopes, self._values = slopes / self._scales[:, None], base.rows / self._scales
        self._caution = np.full(len(slopes), 0.1 if mma.conservative else 1e-5)
        self._to_bounds = [
            np.divide(
                bound - base.x, self._ranges, out=np.zeros_like(spans), where=self._ranges > 0
            )
            for bound in (program.lower, program.upper)
        ]
        self._signs = np.ones(len(slopes))
        self.shorten(mma.move)

    def shorten(self, move: float) -> None:
        """Let no entry move further."""
        reach = np.minimum(0.9 * self._spans, move)
        self._box = np.maximum(self._to_bounds[0], -reach), np.minimum(self._to_bounds[1], reach)

    def moved(self, step: Array) -> Array:
        """The controls after a step; those that reach a bound are exactly on it."""
        program, (down, up) = self._program, self._to_bounds
        x = program.clip(self._x + step * self._ranges)
        return np.select([step <= down, step >= up], [program.lower, program.upper], x)

    def solve(self) -> Array:
        """The step to the models' minimum. An equality is modelled on the side that it presses."""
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
        return step

    def are_far_off(self, step: Array, rows: Array) -> bool:
        """Whether a row is worse than its model by more than its slopes span in the whole box."""
        shortfalls = self._signs * rows / self._scales - self._at(step)
        return bool(((shortfalls > 1) & np.append(True, self._signs[1:] * rows[1:] > 1)).any())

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
        curvatures = 1.002 * np.abs(self._slopes) + 2 * np.outer(self._caution, self._shares)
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
