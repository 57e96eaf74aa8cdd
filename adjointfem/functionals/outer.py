"""A functional as a function of its leaves' values."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from .._arrays import SCALAR, Array
from .._errors import SolverError
from ..variables.expressions import Expr
from .algebra import Functional, Leaf
from .formulas import Formula, formulas_of


class _Step(NamedTuple):
    """A formula, with the slots of its result and its arguments."""

    formula: Formula
    result: int
    arguments: list[int]
    moving: list[tuple[int, int]]
    """The places and slots of those that depend on a leaf."""

    def __call__(self, slots: Sequence[Any], *by: int) -> Any:
        return self.formula([slots[slot] for slot in self.arguments], *by)


class Outer:
    """f(q), with its gradient and Hessian product, where q are the values of ``leaves``.

    These are the ``shares`` of the functional's own. Each method is a pass or two over its steps.
    """

    def __init__(self, functional: Functional, shares: Callable[[Leaf], Sequence[Leaf]]) -> None:
        wholes = functional._leaves
        self.leaves = [share for leaf in wholes for share in shares(leaf)]
        self._slots_of_leaves = [slot for slot, leaf in enumerate(wholes) for _ in shares(leaf)]
        slots = {id(leaf._expression): slot for slot, leaf in enumerate(wholes)}
        moving = set(slots.values())
        self._fixed: dict[int, Expr] = {}
        self._steps: list[_Step] = []
        for node, formula, arguments in formulas_of(functional._expression):
            slot = slots.setdefault(id(node), len(slots))
            if formula:
                inputs = [slots[id(argument)] for argument in arguments]
                moved = [(place, i) for place, i in enumerate(inputs) if i in moving]
                self._steps.append(_Step(formula, slot, inputs, moved))
                moving |= {slot} if moved else set()
            elif slot not in moving:
                self._fixed[slot] = node
        self._result, self._size = slots[id(functional._expression)], len(slots)
        self.calibrated = [c for c in self._fixed.values() if isinstance(c, fem.Constant)]

    def value(self, values: Array) -> complex:
        value: complex = _checked([self._forward(values)[self._result]], values)[0]
        return value

    def gradient(self, values: Array) -> Array:
        slopes = self._backward(self._forward(values))
        return _checked([slopes[slot] for slot in self._slots_of_leaves], values)

    def hessian(self, values: Array, changes: Array) -> Array:
        slots, tangents, curvatures = self._forward(values), self._spread(changes), self._spread()
        slopes = self._backward(slots)
        for step in self._steps:
            tangents[step.result] = sum(_times(step(slots, i), tangents[s]) for i, s in step.moving)
        for step in reversed(self._steps):
            for i, slot in step.moving:
                curvature = sum(_times(step(slots, i, j), tangents[s]) for j, s in step.moving)
                curvatures[slot] += _times(slopes[step.result], curvature)
                curvatures[slot] += _times(curvatures[step.result], step(slots, i))
        return _checked([curvatures[slot] for slot in self._slots_of_leaves], values)

    def _spread(self, values: Array | None = None) -> list[Any]:
        """Zero in each slot, or the sum of its leaves' values."""
        slots = np.zeros(self._size, dtype=SCALAR)
        if values is not None:
            np.add.at(slots, self._slots_of_leaves, values)
        return list(slots.tolist())

    def _forward(self, values: Array) -> list[Any]:
        slots = self._spread(values)
        for slot, node in self._fixed.items():
            slots[slot] = node.value.item() if isinstance(node, fem.Constant) else node.value()
        for step in self._steps:
            slots[step.result] = step(slots)
        return slots

    def _backward(self, slots: Sequence[Any]) -> list[Any]:
        slopes = self._spread()
        slopes[self._result] = 1.0
        for step in reversed(self._steps):
            for i, slot in step.moving if slopes[step.result] else ():
                slopes[slot] += slopes[step.result] * step(slots, i)
        return slopes


def _times(a: Any, b: Any) -> Any:
    """Zero even if the other is undefined, as in the branch of a conditional that is not taken."""
    return a * b if a and b else 0.0


def _checked(numbers: Sequence[Any], values: Array) -> Array:
    result = np.array(numbers, dtype=SCALAR)
    if not np.isfinite(result).all():
        raise SolverError(
            "A function of functionals, or its derivative, is undefined at their values "
            f"{np.array2string(values, separator=', ', threshold=20)}. Look for a division by "
            "zero, or a root or logarithm out of range."
        )
    return result
