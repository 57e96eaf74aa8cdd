"""Svanberg's method of moving asymptotes, on distributed vectors."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .._arrays import Array
from .asymptotes import Models
from .method import Method, require_parts, require_separable
from .move_limit import MoveLimit
from .program import Program
from .progress import Progress

_FIRST_SPAN, _WIDER, _NARROWER, _SPANS = 0.5, 1.2, 0.7, (1e-7, 10.0)


@dataclass(frozen=True)
class MMA(Method):
    """The method of moving asymptotes, for designs with many bounded entries and few constraints.

    Each step minimises convex, separable models of the objective and the constraints, within a move
    limit that follows how well they have held. A step that makes things worse is taken back. Every
    control needs two finite bounds.

    Args:
        move: No entry ever moves by more than this part of its range in one step.
        conservative: Whether it is the globally convergent variant, GCMMA, which shortens a step
            until the models overestimate all functionals. That takes more solves, but a feasible
            design then stays so.
        change: If given, it also stops at a feasible iterate whose entries all moved by less than
            this part of their range. The move limit then closes while a step gains less than a move
            of ``change^2`` by all entries could.

    Example:
        >>> result = af.minimize(J, method=af.MMA(move=0.5), bounds=(0.5, 4), progress=False)
        >>> float(k)
        4.0
    """

    _: KW_ONLY
    move: float = 0.2
    conservative: bool = False
    change: float | None = None
    _round_length = 10  # as it keeps its asymptotes

    def __post_init__(self) -> None:
        require_parts(self, move=self.move, change=self.change)

    def _check(self, program: Program) -> None:
        require_separable(program, "MMA")

    def _iterate(self, progress: Progress) -> str:
        program, limit = progress.program, MoveLimit(progress, self.move, self.change)
        # Asymptotes far beyond the move limit would damp nothing for many steps.
        first = np.full(program.flat.size, min(_FIRST_SPAN, 5 * self.move))
        spans, last = progress.memory.get("spans", first), progress.memory.get("step")
        while limit.goes_on(last):
            models = Models(program, progress.point, spans, self.conservative)
            step = self._step(models, limit, progress)
            if last is not None:
                turns = np.sign(step) * np.sign(last)
                spans = np.clip(
                    spans * np.choose(turns.astype(int) + 1, [_NARROWER, 1, _WIDER]), *_SPANS
                )
            if program.penalties:  # New multipliers turn entries back, which must not freeze them.
                spans = np.maximum(spans, program.flat.largest(step))
            last = step
            progress.accept(models.moved(step), {"spans": spans, "step": step} | limit.memory())
        return "the steps have shrunk to nothing"

    def _step(self, models: Models, limit: MoveLimit, progress: Progress) -> Array:
        """The change in each entry, as a part of its range."""
        reach, was_cut = limit.value, False
        while True:
            step = models.solve(reach)
            trial = progress.trial(x := models.moved(step), slopes=False)
            if not trial.has_failed and self.conservative and models.tighten(step, trial.rows):
                pass
            elif not trial.has_failed and (fidelity := models.fidelity(step, trial.rows)) <= 0:
                limit.learn(step, fidelity)
                reach = limit.value
            elif trial.has_failed or progress.trial(x).has_failed:
                # That may be one entry's doing, so the next step may be as long again.
                reach = progress.program.flat.largest(step) / 3
            else:
                limit.learn(step, fidelity, was_cut)
                return step
            was_cut = True
