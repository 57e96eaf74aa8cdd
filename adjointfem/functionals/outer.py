"""A functional as a function of its leaves' values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from .._errors import SolverError
from ..forms.analytic import IS_COMPLEX, analytic
from ..forms.symbolic import SCALAR, Array, Expr, terminals, total, vary
from .algebra import Functional, symbol


class Outer:
    """f(q), with its gradient and Hessian product, where q are the values of ``leaves``."""

    def __init__(self, functional: Functional) -> None:
        self.leaves = functional._leaves
        self._expression = analytic(functional._expression)
        self._symbols = [leaf._expression for leaf in self.leaves]
        self._changes = [symbol() for _ in self.leaves]
        self._calibrated = [c for c in terminals(self._expression) if isinstance(c, fem.Constant)]

    def value(self, values: Array) -> complex:
        value: complex = self._evaluate([self._expression], values)[0]
        return value

    def gradient(self, values: Array) -> Array:
        return self._evaluate(self._gradient, values)

    def hessian(self, values: Array, changes: Array) -> Array:
        return self._evaluate(self._hessian, values, changes)

    @cached_property
    def _gradient(self) -> list[Expr]:
        return [vary(self._expression, q, ufl.as_ufl(1)) for q in self._symbols]

    @cached_property
    def _hessian(self) -> list[Expr]:
        terms = [
            slope * change for slope, change in zip(self._gradient, self._changes, strict=True)
        ]
        return [vary(total(terms, self._expression), q, ufl.as_ufl(1)) for q in self._symbols]

    def _evaluate(
        self, expressions: Sequence[Expr], values: Array, changes: Array | None = None
    ) -> Array:
        numbers = dict(zip(self._symbols, values.tolist(), strict=True))
        numbers |= {constant: constant.value.item() for constant in self._calibrated}
        if changes is not None:
            numbers |= dict(zip(self._changes, changes.tolist(), strict=True))
        try:
            result = np.array([expression((0.0,), numbers) for expression in expressions])
        except (ArithmeticError, ValueError):
            result = np.array([np.nan])
        if not np.isfinite(result).all() or (np.iscomplexobj(result) and not IS_COMPLEX):
            raise SolverError(
                "A function of functionals, or its derivative, is undefined at their values "
                f"{values.tolist()}. Look for a division by zero, or a root or logarithm out of "
                "range."
            )
        return result.astype(SCALAR)
