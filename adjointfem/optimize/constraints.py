"""Limits on functionals."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np
import ufl

from .._arguments import require_positive
from .._arrays import Array
from ..functionals.algebra import Functional, as_functional
from ..sensitivity.reduced import ReducedFunctional


@dataclass(frozen=True, eq=False)
class Constraint:
    """``lower <= functional <= upper``, or ``functional = equal``.

    Args:
        functional: A functional or a form is measured on the objective's problems, and shares their
            solves. A ``ReducedFunctional`` of the same controls brings its own.
        lower: The least value that it may have.
        upper: The greatest.
        equal: The value that it must have, in place of those two.
        scale: The unit in which the violation is measured: by default the largest limit's size, or
            1 if that is zero.

    Example:
        >>> limit = af.Constraint(u * dx, lower=0.4)  # so k is at most 1.25
        >>> result = af.minimize(misfit, bounds=(0.5, 4), constraints=limit, progress=False)
        >>> float(k)
        1.25
    """

    functional: Functional | ufl.Form | ReducedFunctional
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    equal: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.functional, ReducedFunctional):
            object.__setattr__(self, "functional", as_functional(self.functional))
        limits = [limit for limit in (self.lower, self.upper, self.equal) if limit is not None]
        if not limits or (self.equal is not None and len(limits) > 1):
            raise ValueError("A Constraint takes lower, upper or both, or else equal.")
        object.__setattr__(self, "scale", checked_scale(self, limits, self.scale))


def checked_scale(constraint: object, limits: list[float], scale: float | None) -> float:
    """The scale that was given, or the default, once the limits prove sound."""
    kind = type(constraint).__name__
    if not all(isinstance(limit, Real) and isfinite(limit) for limit in limits):
        raise ValueError(f"A {kind}'s limits must be finite numbers, not {limits}.")
    if limits != sorted(limits):
        raise ValueError(f"A {kind}'s lower limit, {limits[0]}, is above its upper one.")
    scale = (max(map(abs, limits)) or 1.0) if scale is None else scale
    require_positive(scale, f"A {kind}'s scale")
    return scale


def listed(constraints: Any) -> list[Any]:
    """One or several, as a new list."""
    return list(constraints) if isinstance(constraints, list | tuple) else [constraints]


class StandardForm:
    """The rows ``(f, c) = weights @ functionals - offsets``, for ``c = 0`` or ``c <= 0``.

    A local constraint has no row. Its functional is a penalty, which is a part of f.
    """

    def __init__(self, constraints: Sequence[object]) -> None:
        rows: list[tuple[int, float, float, bool]] = []
        for i, c in enumerate(constraints, start=1):
            if not isinstance(c, Constraint):
                continue
            assert c.scale is not None
            equal = c.lower if c.lower == c.upper and c.equal is None else c.equal
            sides = [(1, c.upper), (-1, c.lower)] if equal is None else [(1, equal)]
            rows += [
                (i, sign / c.scale, limit, equal is not None)
                for sign, limit in sides
                if limit is not None
            ]
        self.weights: Array = np.zeros((1 + len(rows), 1 + len(constraints)))
        self.weights[0] = [True, *(not isinstance(c, Constraint) for c in constraints)]
        for row, (i, factor, _, _) in enumerate(rows, start=1):
            self.weights[row, i] = factor
        self.offsets: Array = np.array([0, *(factor * limit for _, factor, limit, _ in rows)])
        self.is_equality: Array = np.array([row[3] for row in rows], dtype=bool)

    def violation(self, rows: Array) -> float:
        """The largest of any constraint."""
        return float(np.where(self.is_equality, np.abs(rows[1:]), rows[1:]).max(initial=0))
