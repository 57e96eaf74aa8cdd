"""Derivatives that are finite where UFL's formulas are not, against differences in 250 digits."""

import random
from decimal import Decimal, localcontext
from functools import cache
from types import SimpleNamespace

import adjointfem as af
from adjointfem._arrays import SCALAR
from adjointfem.assembly.kernel import compile_expression
from adjointfem.symbolic.analytic import IS_COMPLEX, analytic
from adjointfem.symbolic.compilable import compilable
from adjointfem.variables.expressions import derivative_by, lowered
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem


def atan(x):
    if abs(x) > 0.01:
        return 2 * atan(x / (1 + (1 + x * x).sqrt()))
    return x + sum(x * (-x * x) ** k / (2 * k + 1) for k in range(1, 60))


UFL = SimpleNamespace(**vars(ufl), number=float)
EXACT = SimpleNamespace(
    number=Decimal,
    exp=Decimal.exp,
    ln=Decimal.ln,
    sqrt=Decimal.sqrt,
    atan=atan,
    cosh=lambda x: (x.exp() + (-x).exp()) / 2,
    sinh=lambda x: (x.exp() - (-x).exp()) / 2,
    tanh=lambda x: 1 - 2 / ((2 * x).exp() + 1),
    max_value=lambda a, b: Decimal(max(a, b)),
    min_value=lambda a, b: Decimal(min(a, b)),
    conditional=lambda condition, a, b: Decimal(a if condition else b),
)


def van_genuchten(m, head, n):
    exponent = 1 - 1 / n
    saturation = (1 + (2 * m.max_value(-head, 0)) ** n) ** -exponent
    return m.sqrt(saturation) * (1 - (1 - saturation ** (1 / exponent)) ** exponent) ** 2


WIDE = [(x, 1.25) for x in (-3000, -500, -200, -16.5, -0.3, 0, 0.7, 15, 17, 200, 500, 3000)]
BOTH_SIDES = [(-0.5, 1.5), (0.75, 1.5), (-0.5, 2.5), (0.75, 2.5)]
LAWS = {
    "tanh": (lambda m, x, p: m.tanh(p * x), WIDE),
    "logistic": (lambda m, x, p: 1 / (1 + m.exp(-p * x)), WIDE),
    "logistic as a ratio": (lambda m, x, p: m.exp(p * x) / (1 + m.exp(p * x)), WIDE),
    "logistic to a power": (lambda m, x, p: (1 + m.exp(x)) ** -p, WIDE),
    "softplus": (lambda m, x, p: m.ln(1 + m.exp(p * x)) / p, WIDE),
    "softmax": (lambda m, x, p: m.exp(x) / (m.exp(x) + m.exp(p * x)), WIDE),
    "sech": (lambda m, x, p: p / m.cosh(x) + m.cosh(p * x) ** -2, WIDE),
    "sinh by cosh": (lambda m, x, p: m.sinh(p * x) / m.cosh(p * x), WIDE),
    "atan": (lambda m, x, p: m.atan(p * x) + m.atan(m.exp(x)), WIDE),
    "Gompertz": (lambda m, x, p: m.exp(-p * m.exp(x)), WIDE),
    "capped growth": (lambda m, x, p: m.min_value(m.exp(x), p), WIDE),
    "Arrhenius": (lambda m, x, p: m.exp(-p / x), [(0, 2), (1e-200, 2), (1e-3, 2), (0.75, 2)]),
    "power": (lambda m, x, p: x**p, [(0, 2.5), (0, 3), (0.75, 0.5), (0.75, 1)]),
    "growth curve": (lambda m, x, p: (1 - m.exp(-x)) ** p, [(0, 3), (0.75, 3), (3000, 3)]),
    "Hertz": (lambda m, x, p: p * m.max_value(x, 0) ** m.number(1.5), BOTH_SIDES),
    "ramp to a power": (lambda m, x, p: m.max_value(x, 0) ** (p - 1), BOTH_SIDES),
    "root of a ramp": (lambda m, x, p: m.sqrt(p * m.max_value(0, x)), BOTH_SIDES),
    "root of two ramps": (
        lambda m, x, p: m.sqrt(m.max_value(x, 0) ** 2 + m.max_value(p - 2, 0) ** 2),
        BOTH_SIDES,
    ),
    "root in a branch": (lambda m, x, p: m.conditional(x > 0, m.sqrt(p * x), 0), BOTH_SIDES),
    "root with a floor": (lambda m, x, p: m.max_value(m.sqrt(x), p), [(0, 2), (9, 2)]),
    "van Genuchten": (van_genuchten, [*BOTH_SIDES, (0, 1.5)]),
}
# By x, by p: the orders of the derivatives. Those by p come apart, as they are rewritten otherwise.
ORDERS = [[(0, 0), (1, 0), (2, 0)], [(0, 1), (1, 1), (0, 2)]]


def differences(law, x, p, order):
    """Forward differences, which suit a base of zero."""
    stencils = [[1], [-1, 1], [1, -2, 1]]
    with localcontext(prec=250, Emax=10**9, Emin=-(10**9), traps=[]):
        h = Decimal("1e-50")
        total = sum(
            a * b * law(EXACT, Decimal(x) + i * h, Decimal(p) + j * h)
            for i, a in enumerate(stencils[order[0]])
            for j, b in enumerate(stencils[order[1]])
        )
        return float(total / h ** sum(order))


def evaluator(laws, orders):
    """A function of x and p that gives each law's derivatives, all from one compilation."""
    mesh = cases.interval(1, comm=MPI.COMM_SELF)
    x, p = (fem.Constant(mesh, SCALAR(1)) for _ in range(2))
    scalars = []
    for law in laws:
        for by_x, by_p in orders:
            scalar = analytic(lowered(law(UFL, x, p)))
            for variable in [x] * by_x + [p] * by_p:
                scalar = derivative_by(scalar, variable, ufl.as_ufl(1))
            scalars.append(scalar)
    compiled = compile_expression(ufl.as_vector(scalars), np.array([[0.5]]), mesh)

    def evaluate(*values):
        x.value, p.value = values
        return compiled.eval(mesh, np.zeros(1, np.int32)).reshape(len(laws), len(orders))

    return evaluate


@cache
def of_laws(group):
    return evaluator([law for law, _ in LAWS.values()], ORDERS[group])


def derivative(name, order, x, p):
    group = int(order[1] > 0)
    return of_laws(group)(x, p)[list(LAWS).index(name), ORDERS[group].index(order)]


@pytest.mark.parametrize("name", LAWS)
def test_a_finite_derivative_is_found(name):
    law, points = LAWS[name]
    for point in points:
        for order in ORDERS[0] + ORDERS[1]:
            expected = differences(law, *point, order)
            # Beside 1, a double cannot tell how far a logistic is from it; x scales that by p.
            error = 1e-14 * max(1, abs(point[0])) ** order[1]
            found = derivative(name, order, *point)
            assert found == pytest.approx(expected, rel=1e-11, abs=error), (point, order)


@pytest.mark.parametrize(
    ("order", "p", "expected"),
    [((1, 0), 1, 1), ((2, 0), 1, 0), ((2, 0), 2, 2), ((1, 0), 0, 0), ((1, 1), 1.5, 0)]
    + [(order, p, 0) for order in [(0, 1), (0, 2)] for p in (0.5, 1, 2)],
)
def test_a_power_of_zero_has_the_derivatives_that_exist(order, p, expected):
    assert derivative("power", order, 0, p) == expected


@pytest.mark.parametrize(
    ("order", "p"), [((1, 0), 0.5), ((2, 0), 1.5), ((1, 1), 1), ((1, 1), 0.5), ((0, 1), 0)]
)
def test_a_power_of_zero_lacks_the_others(order, p):
    assert not np.isfinite(derivative("power", order, 0, p))


def test_a_zero_that_is_an_accident_hides_no_infinity():
    laws = [
        lambda m, x, p: m.sqrt(abs(x)),
        lambda m, x, p: abs(x) ** 0.5,
        lambda m, x, p: (x * x) ** (p / 8),
        lambda m, x, p: m.exp(m.ln(x) / p),
        lambda m, x, p: x**x,
        lambda m, x, p: m.sqrt(m.max_value(x, -1)),
        lambda m, x, p: m.conditional(x > -1, m.sqrt(x), 0),
    ]
    assert not np.isfinite(evaluator(laws, [(1, 0)])(0, 2)).any()


def random_law(draw, depth):
    """A tree of operations that are defined for all x and p, and smooth but for their choices."""
    if depth == 0:
        k = draw.choice([-3, -1, 2, 5])
        leaves = [lambda m, x, p: k * x, lambda m, x, p: p + k, lambda m, x, p: x * p / k]
        return draw.choice(leaves)
    a, b, c = (random_law(draw, draw.randrange(depth) if i else depth - 1) for i in range(3))
    operation = draw.choice(
        [
            lambda m, a, b, c: a + b,
            lambda m, a, b, c: a * b,
            lambda m, a, b, c: b * m.tanh(a),
            lambda m, a, b, c: b / (1 + m.exp(a)),
            lambda m, a, b, c: m.ln(m.exp(a) + m.exp(b)),
            lambda m, a, b, c: b / m.cosh(a),
            lambda m, a, b, c: m.min_value(a, b + 1),
            lambda m, a, b, c: m.sqrt(m.max_value(a - 1, 0)) + b,
            lambda m, a, b, c: m.max_value(a - 1, 0) ** (1 + m.tanh(b) / 2),
            lambda m, a, b, c: m.conditional(c > 1, a, b),
            lambda m, a, b, c: a + m.sqrt(m.conditional(b > 1, 2, 3)) / m.conditional(c > 1, 4, 5),
        ]
    )
    return lambda m, x, p: operation(m, a(m, x, p), b(m, x, p), c(m, x, p))


def test_random_trees_have_their_derivatives():
    draw = random.Random(1)
    laws = [random_law(draw, 3) for _ in range(12)]
    orders = [(0, 0), (1, 0), (0, 1), (1, 1)]
    evaluate = evaluator(laws, orders)
    for size in (1, 1, 10, 1000):
        point = draw.uniform(-size, size), draw.uniform(-2, 2)
        expected = [[differences(law, *point, order) for order in orders] for law in laws]
        assert evaluate(*point) == pytest.approx(np.array(expected), rel=1e-8, abs=1e-12 * size**2)


@pytest.mark.skipif(IS_COMPLEX, reason="There a comparison must be told to take real parts.")
def test_a_form_that_needs_nothing_is_left_alone():
    u = cases.field(cases.square(1, MPI.COMM_SELF), ("Lagrange", 1), lambda x: x[0])
    h = ufl.CellDiameter(u.function_space.mesh)
    smooth = ufl.exp(u) * ufl.sqrt(1 + ufl.dot(ufl.grad(u), ufl.grad(u))) / h
    form = lowered((smooth + ufl.conditional(u > 0, u, u**2)) * ufl.dx)
    assert compilable(form) is form


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_melting_law_is_differentiated_three_times_far_from_its_front():
    mesh = cases.interval(4)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    T, v, width = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, SCALAR(0.5))
    R = (af.Dt(2 * T + ufl.tanh(T / width)) * v + 1e-4 * T.dx(0) * v.dx(0) - v) * ufl.dx(degree=2)
    initial = cases.field(mesh, ("Lagrange", 1), lambda x: 900.0 * (x[0] > 0.6))
    problem = af.TransientProblem(R, T, scheme=af.BDF(1), times=[0, 0.5, 1], initial=initial)
    J = af.ReducedFunctional(af.AtEnd(ufl.tanh(T) * ufl.dx(degree=2)), problem, width)
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.parallel
def test_a_melting_law_under_a_time_derivative_is_flat_far_from_its_front():
    V = fem.functionspace(cases.interval(4), ("Lagrange", 1))
    T, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(2 * T + ufl.tanh(T)) - 1) * v * ufl.dx
    af.TransientProblem(R, T, scheme=af.BDF(1), times=[0, 1], initial=900.0).solve()
    assert T.x.array == pytest.approx(900.5, rel=1e-12)
