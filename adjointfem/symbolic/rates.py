"""The time derivative."""

from numbers import Integral

import ufl
from ufl.algorithms.map_integrands import map_integrands

from ..variables.expressions import Clock, Expr, Symbolic, derivative_by, lowered, terminals, total
from ..variables.state import Evolving, Rate, Recalled, State, rate_of
from .linearity import is_nonlinear
from .marks import by_chain_rule, marked


def Dt(expression: Expr, n: int = 1) -> Expr:
    """The n-th time derivative of a UFL expression of states and time. Collective.

    For a state ``u``, ``Dt(u)`` is the ``Function`` that holds its rate during and after a solve.
    For a nonlinear g of first-order fields, a transient problem applies its scheme to g itself in
    ``Dt(g)``, so that g is conserved at any step. All else is by the chain rule.

    Args:
        expression: It must hold a ``State``, ``Time`` or ``TimeSeries``. Other functions and
            constants do not depend on time.
        n: The order of the derivative.

    Example:
        >>> pushed = (af.Dt(u, 2) - 3) * v * dx
        >>> af.TransientProblem(pushed, u, scheme=af.Newmark(), times=times).solve()
        >>> af.integrate(u * dx), af.integrate(af.Dt(u) * dx)
        (1.5, 3.0)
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
        derivative_by(expression, f, rate_of(f) if isinstance(f, Evolving) else f._slope())
        for f in terminals(expression)
        if isinstance(f, Evolving | Clock)
    ]
    return total(terms, expression)
