"""Functionals, and smooth functions of them."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from functools import cache
from typing import Any, Protocol

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from .._frozen import Frozen
from .._repr import brief, counted, described
from ..engine.declared import Site
from ..symbolic.residual import arguments_of
from ..variables.expressions import Clock, Expr, is_timed, terminals, uses
from .observing import observation_of, site_of, symbolic_of
from .placing import Need, Rule, Sites
from .reductions import Reduction, WeightedSum
from .sensors import Sensors


class Measurements(Protocol):
    """A solved run, as a calibration sees it. Every method is collective."""

    def value(self, leaf: "Leaf") -> float:
        """A leaf's value, measured anew."""

    def visit(self, leaf: "Leaf") -> Iterator[object]:
        """Load each of a leaf's points in turn."""


type Calibration = Callable[[Measurements], None]
"""Sets constants that a functional's value does not depend on, but its evaluation does."""


_DEEPEST = 40
"""Operations within one expression. UFL recurses, so a symbol stands for a deeper one."""


class Symbol(ufl.Constant):
    """A scalar that belongs to no mesh: a leaf's value, or a name for an expression."""

    def __init__(self, meaning: Expr = None) -> None:
        super().__init__(_nowhere())
        self.meaning = meaning


@cache
def _nowhere() -> ufl.Mesh:
    return ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))


class Functional(Frozen):
    """A number that depends on a run's states and on the controls.

    Functionals, numbers, scalar ``Constant``s and bare forms combine by ``+ - * / **`` and by
    ``compose``.

    Example:
        >>> ratio = af.AtEnd(u**2 * dx) / (u * dx) + 1
        >>> af.ReducedFunctional(ratio, problem, k)()
        1.6667
    """

    __array_ufunc__ = None  # so that a NumPy number defers to the operators below

    def __init__(
        self,
        expression: Expr,
        leaves: Sequence["Functional"] = (),
        calibrations: Sequence[Calibration] = (),
    ) -> None:
        self._parts, self._own_calibrations = tuple(leaves), tuple(calibrations)
        depth = 1 + max((part._depth for part in self._parts), default=0)
        self._depth: int = depth % _DEEPEST
        self._expression: Expr = expression if self._depth else Symbol(expression)
        """Scalar UFL in a symbol for each leaf."""

    def __repr__(self) -> str:
        return described(self, counted(len(self._leaves), "term"))

    @property
    def _leaves(self) -> list["Leaf"]:
        return [part for part in self._walk() if isinstance(part, Leaf)]

    @property
    def _calibrations(self) -> list[Calibration]:
        return [calibration for part in self._walk() for calibration in part._own_calibrations]

    def _walk(self) -> Iterator["Functional"]:
        """It and all that it is made of, once each, from left to right."""
        seen, waiting = set(), [self]
        while waiting:
            if (part := waiting.pop()) not in seen:
                seen.add(part)
                waiting += reversed(part._parts)
                yield part

    def __add__(self, other: object) -> "Functional":
        return _applied(operator.add, self, other)

    def __radd__(self, other: object) -> "Functional":
        return _applied(operator.add, other, self)

    def __sub__(self, other: object) -> "Functional":
        return _applied(operator.sub, self, other)

    def __rsub__(self, other: object) -> "Functional":
        return _applied(operator.sub, other, self)

    def __mul__(self, other: object) -> "Functional":
        return _applied(operator.mul, self, other)

    def __rmul__(self, other: object) -> "Functional":
        return _applied(operator.mul, other, self)

    def __truediv__(self, other: object) -> "Functional":
        return _applied(operator.truediv, self, other)

    def __rtruediv__(self, other: object) -> "Functional":
        return _applied(operator.truediv, other, self)

    def __pow__(self, other: object) -> "Functional":
        return _applied(operator.pow, self, other)

    def __rpow__(self, other: object) -> "Functional":
        return _applied(operator.pow, other, self)

    def __neg__(self) -> "Functional":
        return _applied(operator.neg, self)


class Leaf(Functional, ABC):
    """A functional that is measured on one problem, or is a sum of such."""

    def __init__(self) -> None:
        super().__init__(Symbol())

    def _shares(self, sites: Sites) -> Sequence["Leaf"]:
        """Leaves that add up to it, each with one problem. Collective."""
        return [self]

    @abstractmethod
    def _term(self, sites: Sites) -> Reduction:
        """How it is measured on a chain of problems. Collective."""


class Weighted(Leaf):
    """A weighted sum of a form's values, or of all of some sensors' readings, at points in time."""

    _quantities: tuple[str, ...] = ("time",)
    """Those along which it looks; none for a functional that takes a steady problem too."""
    _time: float | None = None
    """Where along them, if it is one place."""

    def __init__(self, form: ufl.Form | Sensors) -> None:
        super().__init__()
        if isinstance(form, Functional):
            raise TypeError(
                f"{type(self).__name__} needs a UFL form, but a product, quotient or power of "
                "forms, or a form plus a number, is a functional already. Wrap each form by "
                "itself, and combine those."
            )
        if not isinstance(form, ufl.Form | Sensors):
            raise TypeError(
                f"A functional needs a UFL form, not a {type(form).__name__}. Integrate the "
                "expression, as in u**2 * dx."
            )
        if isinstance(form, ufl.Form) and arguments_of(form):
            raise ValueError("A functional's form is a number, so it can hold no test function.")
        self._subject = form

    def __repr__(self) -> str:
        return described(self, self._subject)

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _rule(self, site: Site, sites: Sites) -> Rule:
        return sites.at_end(site)

    def _site(self, sites: Sites) -> Site:
        need = Need(self._name, self._quantities) if self._quantities else None
        return site_of(self._subject, sites, need)

    def _shares(self, sites: Sites) -> list["Weighted"]:
        if not (isinstance(self._subject, ufl.Form) and self._quantities):
            return [self]
        shares = []
        for form in sites.runs.split(self._subject, self._site(sites), self._time):
            shares.append(copy(self))
            shares[-1]._subject = form
        return shares or [self]

    def _term(self, sites: Sites) -> Reduction:
        site = self._site(sites)
        points, weights = self._rule(site, sites)
        self._require_live(site, sites)
        return WeightedSum(site, observation_of(self._subject, site, points, sites), weights)

    def _require_live(self, site: Site, sites: Sites) -> None:
        sites.runs.require_live(self._name, symbolic_of(self._subject), site, self._time)


class Bare(Weighted):
    """A form on its own, which must not change during a run."""

    _quantities = ()

    def __repr__(self) -> str:
        return brief(self._subject)

    @property
    def _name(self) -> str:
        return "A bare form"

    def _rule(self, site: Site, sites: Sites) -> Rule:
        form = self._subject
        if site.timeline and (is_timed(form) or uses(form, site.layout.all_functions())):
            raise ValueError(
                "A bare form does not say when in a transient run it is meant. Wrap it in "
                "TimeIntegral, AtTime or AtEnd; over frequencies, in BandIntegral or AtFrequency."
            )
        return super()._rule(site, sites)


def compose(function: Callable[..., Any], *functionals: object) -> Functional:
    """A smooth function of functionals, written in UFL's scalar operations.

    Args:
        function: Takes a UFL scalar for each functional, and returns one made of those and numbers
            alone.
        *functionals: Functionals, bare forms, numbers or scalar ``Constant``s.

    Example:
        >>> norm = af.compose(lambda a, b: ufl.sqrt(a / b), u**2 * dx, 1 * dx)
        >>> af.ReducedFunctional(norm, problem, k)()  # 1 / sqrt(3)
        0.57735
    """
    parts = [as_functional(functional) for functional in functionals]
    try:
        expression = ufl.as_ufl(function(*(part._expression for part in parts)))
    except (TypeError, ValueError) as error:
        raise TypeError(
            "compose needs a function that works on UFL scalars: use ufl.exp and its kin, not "
            f"NumPy's or math's. It failed with: {error}"
        ) from error
    except RecursionError:
        raise ValueError(
            "compose's function nests too deeply for UFL. Take a long sum or product of the "
            "functionals themselves, which may be of any length, and compose that."
        ) from None
    known = terminals(*(part._expression for part in parts))
    if expression.ufl_shape or len(terminals(expression, *known)) > len(known):
        raise ValueError(
            "compose's function must return a scalar made from its arguments and numbers alone. "
            "Pass a Constant as one more argument."
        )
    return Functional(expression, parts)


def _applied(operation: Callable[..., Expr], *operands: object) -> Functional:
    parts = [as_functional(operand) for operand in operands]
    return Functional(operation(*(part._expression for part in parts)), parts)


def as_functional(value: object) -> Functional:
    """A functional from a functional, a bare form, a number, or scalar UFL in constants."""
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
