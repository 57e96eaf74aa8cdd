"""States, time and the time derivative."""

from collections.abc import Iterator
from numbers import Integral

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl.algorithms.map_integrands import map_integrands

from .marks import by_chain_rule, marked
from .symbolic import SCALAR, Clock, Expr, Symbolic, Timed, lowered, terminals, total, vary
from .terms import is_nonlinear


class Evolving(fem.Function):
    """A function whose time derivative is another function, made when first asked for."""

    _rate: "Rate | None" = None


class State(Evolving):
    """A problem's unknown: a DOLFINx ``Function`` that ``Dt`` can differentiate. Collective."""

    def __init__(self, V: fem.FunctionSpace, /, name: str = "u") -> None:
        if not isinstance(V, fem.FunctionSpace) or len(V.component()) > 0:
            raise ValueError(
                "A State needs a whole DOLFINx function space. For a part of a mixed state, use "
                "ufl.split(state)."
            )
        super().__init__(V, name=name)
        self._recalled: dict[int, Recalled] = {}


class Recalled(State):
    """Holds what a state was at an earlier point; the first is the time level before."""


class Rate(Evolving):
    """The time derivative of a state, or of another rate."""


class Time(fem.Constant, Clock):
    """The time: a DOLFINx ``Constant`` that a transient problem finds in its forms and sets."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, SCALAR(0))

    def set_time(self, time: float) -> None:
        """Take a value, as a problem does by itself."""
        self.value = time

    def _slope(self) -> Expr:
        return ufl.as_ufl(1)


class Frequency(fem.Constant, Timed):
    """The frequency, in cycles per unit of time: a ``Constant`` that a frequency response sets."""

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, SCALAR(0))


def Dt(expression: Expr, n: int = 1) -> Expr:
    """The n-th time derivative of a UFL expression of states and time.

    For a state ``u``, ``Dt(u)`` is the ``Function`` that holds its rate during and after a solve.
    For a nonlinear g of first-order fields, a transient problem applies its scheme to g itself in
    ``Dt(g)``, so that g is conserved at any step. All else is by the chain rule.
    Other functions and constants do not vary in time. Collective.
    """
    if not isinstance(n, Integral) or n < 0:
        raise ValueError(f"Dt's n counts time derivatives, so it cannot be {n!r}.")
    if not isinstance(expression, ufl.core.expr.Expr):
        raise TypeError(
            f"Dt takes a UFL expression, not a {type(expression).__name__}. In a form, put it "
            "inside the integral: Dt(u) * v * dx."
        )
    if not any(isinstance(terminal, Evolving | Clock) for terminal in terminals(expression)):
        raise ValueError(
            "Dt was given an expression with no State and no Time in it, so it would be zero. "
            "Make the unknown with adjointfem.State(V), and take its parts with ufl.split."
        )
    if any(isinstance(terminal, Recalled) for terminal in terminals(expression)):
        raise ValueError("A Previous value has no rate. Take Dt of the state itself.")
    rate = expression = by_chain_rule(expression) if n else expression
    for _ in range(n):
        rate = time_derivative(rate)
    used = terminals(expression)
    if n == 1 and not any(isinstance(terminal, Rate) for terminal in used):
        g = lowered(expression)
        if is_nonlinear(g, [terminal for terminal in used if isinstance(terminal, State)]):
            return marked(rate, g)
    return rate


def time_derivative(symbolic: Symbolic) -> Symbolic:
    """The total time derivative of an expression, or of a form's integrands. Collective."""
    if isinstance(symbolic, ufl.Form):
        return map_integrands(time_derivative, symbolic)
    if isinstance(symbolic, Evolving):
        return rate_of(symbolic)
    expression = lowered(symbolic)
    terms = [
        vary(expression, f, rate_of(f) if isinstance(f, Evolving) else f._slope())
        for f in terminals(expression)
        if isinstance(f, Evolving | Clock)
    ]
    return total(terms, expression)


def rate_of(function: Evolving) -> Rate:
    """The function that holds the time derivative. Collective."""
    if function._rate is None:
        function._rate = Rate(function.function_space, name=f"Dt({function.name})")
    return function._rate


def jets_of(function: Evolving) -> Iterator[Evolving]:
    """A function and those of its time derivatives that have been asked for."""
    yield function
    if function._rate is not None:
        yield from jets_of(function._rate)
