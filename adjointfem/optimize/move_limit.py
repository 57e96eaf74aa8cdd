"""How far a separable method may move an entry, and when its steps count as small."""

import numpy as np

from .._arrays import Array
from .progress import Progress, Stop

_POOR, _GOOD = 0.25, 0.5
"""Parts of the gain that a step's model promised."""
_LONGER, _WHILE_CREEPING, _WINDOW, _NO_STEP = 1.3, 0.9, 5, 1e-13


class MoveLimit:
    """A trust region in the largest entry, as a part of the ranges. Methods are collective.

    It follows how well the models foretell the steps. Given a ``change``, it also closes while the
    design only creeps: a filtered boundary can shift by a cell here and there, for a thousand
    iterations and next to no gain.
    """

    def __init__(self, progress: Progress, move: float, change: float | None) -> None:
        self._progress, self._move, self._change = progress, move, change
        limit, was_cut = progress.memory.get("limit", (move, False))
        self.value, self._was_cut, self._is_creeping = min(float(limit), move), bool(was_cut), False

    def memory(self) -> dict[str, Array]:
        return {"limit": np.array([self.value, self._was_cut])}

    def goes_on(self, last: Array | None) -> bool:
        """Whether the last step was any at all. It raises ``Stop`` if that was under ``change``."""
        progress, change = self._progress, self._change
        largest = np.inf if last is None else progress.program.flat.largest(last)
        if change:
            self._is_creeping = self._gain() < change * min(self.value, change)
            # A step that was cut short says nothing of how near the optimum is.
            is_small = largest < change and (self._is_creeping or not self._was_cut)
            if is_small and progress.is_feasible:
                message = f"no entry moved by more than {largest:.2e} of its range."
                raise Stop("small steps", message)
        return largest >= _NO_STEP

    def learn(self, step: Array, fidelity: float = 1, was_cut: bool = False) -> None:
        """From a step that delivered this part of its promise. The method too may have cut it."""
        largest = self._progress.program.flat.largest(step)
        self._was_cut = was_cut or (0.99 * self.value < largest and self.value < self._move)
        if fidelity < _POOR:
            self.value = largest * (0.7 if fidelity > 0 else 0.5 if fidelity > -3 else 0.25)
        elif self._is_creeping:
            self.value *= _WHILE_CREEPING
        elif fidelity > _GOOD:
            self.value = min(_LONGER * self.value, self._move)

    def _gain(self) -> float:
        """The objective's recent change in a step, in units of what its slopes span in the box."""
        program, history = self._progress.program, self._progress.history
        values = history.value[history.stage == history.stage[-1]][-_WINDOW - 1 :]
        span = program.flat.dot(
            np.abs(self._progress.point.objective_slope), program.upper - program.lower
        )
        return float(np.ptp(values) / _WINDOW / span) if span and len(values) > _WINDOW else np.inf
