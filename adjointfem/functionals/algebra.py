"""Functionals, and smooth functions of them."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from ..forms.symbolic import Clock, Expr, lowered, terminals
from .placing import Sites
from .terms import Term


class Measurements(Protocol):
    """A solved run, as a calibration sees it. Every method is collective."""

    def value(self, leaf: "Leaf") -> float:
        """A leaf's value, measured anew."""

    def visit(self, leaf: "Leaf") -> Iterator[object]:
        """Load each of a leaf's points in turn."""


type Calibration = Callable[[Measurements], None]
"""Sets constants that a functional's value does not depend on, but its evaluation does."""


class Functional:
    """A number that depends on a run's states and on the controls.

    Functionals, numbers, scalar ``Constant``s and bare forms combine by ``+ - * / **`` and by
    ``compose``.
    """

    __array_ufunc__ = None  # so that a NumPy number defers to the operators below

    def __init__(
        self,
        expression: Expr,
        leaves: Sequence["Leaf"] = (),
        calibrations: Sequence[Calibration] = (),
    ) -> None:
        self._expression = expression
        """Scalar UFL in a symbol for each leaf."""
        self._parts = list(dict.fromkeys(leaves))
        self._calibrations = list(dict.fromkeys(calibrations))

    @property
    def _leaves(self) -> list["Leaf"]:
        return self._parts

    def __add__(self, other: object) -> "Functional":
        return compose(operator.add, self, other)

    def __radd__(self, other: object) -> "Functional":
        return compose(operator.add, other, self)

    def __sub__(self, other: object) -> "Functional":
        return compose(operator.sub, self, other)

    def __rsub__(self, other: object) -> "Functional":
        return compose(operator.sub, other, self)

    def __mul__(self, other: object) -> "Functional":
        return compose(operator.mul, self, other)

    def __rmul__(self, other: object) -> "Functional":
        return compose(operator.mul, other, self)

    def __truediv__(self, other: object) -> "Functional":
        return compose(operator.truediv, self, other)

    def __rtruediv__(self, other: object) -> "Functional":
        return compose(operator.truediv, other, self)

    def __pow__(self, other: object) -> "Functional":
        return compose(operator.pow, self, other)

    def __rpow__(self, other: object) -> "Functional":
        return compose(operator.pow, other, self)

    def __neg__(self) -> "Functional":
        return compose(operator.neg, self)


class Leaf(Functional, ABC):
    """A functional that is measured on one problem."""

    def __init__(self) -> None:
        super().__init__(symbol())

    @property
    def _leaves(self) -> list["Leaf"]:
        return [self]

    @abstractmethod
    def _term(self, sites: Sites) -> Term:
        """How it is measured on a chain of problems. Collective."""


def symbol() -> Expr:
    """A new scalar that belongs to no mesh."""
    return ufl.Constant(ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,))))


def compose(function: Callable[..., Any], *functionals: object) -> Functional:
    """A smooth function of functionals, written in UFL's scalar operations.

    For example ``compose(lambda a, b: ufl.ln(a) + ufl.sqrt(a * b), energy, mass)``.
    """
    parts = [as_functional(functional) for functional in functionals]
    try:
        expression = ufl.as_ufl(function(*(part._expression for part in parts)))
    except (TypeError, ValueError) as error:
        raise TypeError(
            "compose needs a function that works on UFL scalars: use ufl.exp and its kin, not "
            f"NumPy's or math's. It failed with: {error}"
        ) from error
    known = terminals(*(part._expression for part in parts))
    if expression.ufl_shape or len(terminals(expression, *known)) > len(known):
        raise ValueError(
            "compose's function must return a scalar made from its arguments and numbers alone. "
            "Pass a Constant as one more argument."
        )
    return Functional(
        lowered(expression),
        [leaf for part in parts for leaf in part._leaves],
        [calibration for part in parts for calibration in part._calibrations],
    )


def as_functional(value: object) -> Functional:
    """A functional from a functional, a bare form, a number, or scalar UFL in constants."""
    from .integrals import Bare  # which is itself a functional

    if isinstance(value, Functional):
        return value
    if isinstance(value, ufl.Form):
        return Bare(value)
    if isinstance(value, int | float | np.integer | np.floating):
        return Functional(ufl.as_ufl(float(value)))
    if isinstance(value, ufl.core.expr.Expr) and not value.ufl_shape and (used := terminals(value)):
        plain = all(isinstance(c, fem.Constant) and not isinstance(c, Clock) for c in used)
        if plain and not ufl.algorithms.extract_type(value, ufl.classes.GeometricQuantity):
            # As a mean over the mesh it is differentiated like any form.
            dx = ufl.dx(used[0].ufl_domain())
            return Bare(value * dx) / Bare(1 * dx)
    raise TypeError(
        f"A functional cannot be made from a {type(value).__name__}. Integrate an expression, as "
        "in u**2 * dx, and wrap it in TimeIntegral, AtTime or AtEnd if the problem is transient."
    )
