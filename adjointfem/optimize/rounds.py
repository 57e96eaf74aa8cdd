"""The outer iteration of the augmented Lagrangian: when the multipliers and weights change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .program import Point, Program

_FIRST_WEIGHT, _HEAVIEST = 10.0, 1e8
"""In units of what the objective's first slope promises."""
_SOLVED = 0.1
"""A round has done its work once the optimality has fallen to this part."""
_AFTER_SOLVING, _AFTER_LIMIT = 4.0, 1.2
"""How the weights grow after a round that did not halve the violation."""
_RELIEF = 4.0
"""A new stage jolts the design, and under the full weights it would pile on material."""


class Rounds:
    """Methods are collective.

    Attributes:
        slope: The norm of the objective's own gradient at the start, which the penalties hide.
    """

    def __init__(self, program: Program, length: int, tolerance: float) -> None:
        self._program, self._length, self._tolerance = program, length, tolerance
        self._weight = self._unit = self.slope = 0.0
        self.restart(0, np.inf)
        self._violation = np.inf

    def begin_stage(self, x: Array) -> None:
        """Set the weights; the first stage's by the objective's size."""
        if not (program := self._program).penalties:
            return
        if not self._weight:
            point = program.at(x)
            self.slope = program.product.dual_norm(point.objective_slope)
            alone = replace(point, rows=point.functionals, slopes=point.objective_slope[None])
            self._unit = self.slope * program.reach(alone) or abs(point.functionals[0]) or 1
        self._set_weight(max(_FIRST_WEIGHT * self._unit, self._weight / _RELIEF))

    def restart(self, iteration: int, optimality: float) -> None:
        """Begin a round."""
        self._first_iteration, self._first_optimality = iteration, optimality

    def is_over(self, iteration: int, optimality: float) -> bool:
        taken = iteration - self._first_iteration
        is_solved = taken > 0 and optimality <= _SOLVED * self._first_optimality
        return bool(self._program.penalties) and (is_solved or taken >= self._length)

    def update(self, point: Point, optimality: float) -> None:
        """End a round at a point."""
        self._program.solve(point.x)
        for penalty in self._program.penalties.values():
            penalty.update()
        is_lagging = point.local_violation > max(self._violation / 2, self._tolerance)
        is_solved = optimality <= _SOLVED * self._first_optimality
        growth = (_AFTER_SOLVING if is_solved else _AFTER_LIMIT) if is_lagging else 1
        self._set_weight(min(growth * self._weight, _HEAVIEST * self._unit))
        self._violation = point.local_violation

    def memory(self) -> dict[str, Array]:
        """All that ``resume`` needs."""
        if not self._program.penalties:
            return {}
        numbers = self._weight, self._unit, self.slope, self._violation
        state = np.array([*numbers, self._first_iteration, self._first_optimality])
        return {"rounds": state, "multipliers": np.concatenate(self._multipliers())}

    def resume(self, memory: Mapping[str, Array]) -> bool:
        """Whether it could."""
        arrays = self._multipliers()
        if not arrays or len(memory.get("multipliers", ())) != sum(map(len, arrays)):
            return not arrays and "rounds" not in memory
        weight, self._unit, self.slope, self._violation, iteration, optimality = memory["rounds"]
        self._set_weight(weight)
        self.restart(int(iteration), optimality)
        parts = np.split(memory["multipliers"], np.cumsum([*map(len, arrays)])[:-1])
        for array, part in zip(arrays, parts, strict=True):
            array[:] = part
        return True

    def _multipliers(self) -> list[Array]:
        penalties = self._program.penalties.values()
        return [y.x.array for penalty in penalties for y in penalty.multipliers]

    def _set_weight(self, weight: float) -> None:
        self._weight = weight
        for penalty in self._program.penalties.values():
            penalty.weight.value = weight
        self._program.forget()
