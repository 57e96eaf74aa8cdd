import adjointfem as af
import numpy as np
import pytest
import scipy.special
import ufl
from cases import interval
from dolfinx import fem


@pytest.fixture(scope="module")
def case():
    """Two functionals whose values are the two entries of the control."""
    domain = interval(3)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, [1.5, 0.7])
    u, v = af.State(V), ufl.TestFunction(V)
    return af.SteadyProblem((u - c[0]) * v * ufl.dx, u), af.AtEnd(u * ufl.dx), c


FORMULAS = {
    "sums": lambda a, b, math: 2 - a + (b - 1) * 3 - np.float64(2) * -a,
    "quotients": lambda a, b, math: a * a / b + 1 / a - b / 4,
    "powers": lambda a, b, math: a**b + 2**a + b**-1.5,
    "smooth": lambda a, b, math: math(lambda m, x, y: m.exp(x * y) + m.sqrt(x) * m.tanh(y), a, b),
}


@pytest.mark.parametrize("second", ["form", "constant"])
@pytest.mark.parametrize("name", FORMULAS)
def test_value_gradient_and_hessian_follow_the_formula(case, name, second):
    problem, first, c = case
    other = af.AtEnd(c[1] * ufl.dx) if second == "form" else 0 * first + c[1]
    functional = FORMULAS[name](
        first, other, lambda f, *parts: af.compose(lambda *q: f(ufl, *q), *parts)
    )
    J = af.ReducedFunctional(functional, problem, c)

    def gradient(m):
        numbers = [FORMULAS[name](*(m + 1e-30j * e), lambda f, *q: f(np, *q)) for e in np.eye(2)]
        return np.imag(numbers) / 1e-30

    m, d = np.array([1.5, 0.7]), np.array([0.3, -1.0])
    assert J() == pytest.approx(FORMULAS[name](*m, lambda f, *q: f(np, *q)), rel=1e-13)
    assert J.derivative() == pytest.approx(gradient(m), rel=1e-12)
    assert J.hessian(d) == pytest.approx(
        (gradient(m + 1e-5 * d) - gradient(m - 1e-5 * d)) / 2e-5, rel=1e-7, abs=1e-9
    )


@pytest.mark.parallel
def test_forms_and_constants_may_stand_on_the_left(case):
    problem, first, c = case
    assert af.ReducedFunctional(c[1] * ufl.dx + c[1] * first, problem, c)() == pytest.approx(
        0.7 * 2.5
    )


def test_what_has_no_value_is_an_error(case):
    problem, first, c = case
    for functional in (1 / (first - first), (-first) ** 0.5, af.compose(ufl.ln, -first)):
        with pytest.raises(af.SolverError, match="undefined at their values"):
            af.ReducedFunctional(functional, problem, c)()
    with pytest.raises(TypeError, match=r"ufl\.exp"):
        af.compose(np.exp, first)
    with pytest.raises(ValueError, match="one more argument"):
        af.compose(lambda q: c[0] * q, first)
    with pytest.raises(TypeError, match="cannot be made from a str"):
        first + "1"


@pytest.mark.parametrize("values", [[1.0, 1.0, 0.7], [-4e3, 5e3, 2.0]])
def test_smooth_extremes_are_log_sum_exp_even_at_ties_and_far_apart(values):
    c = fem.Constant(interval(2), np.array(values))
    J = af.ReducedFunctional([af.smooth_maximum(c, rho=3), af.smooth_minimum(c, rho=3)], [], c)
    for sign, value, slope, bend in zip(
        (1, -1), J(), J.derivative(), J.hessian([1, 0, 0]), strict=True
    ):
        shares = scipy.special.softmax(3 * sign * c.value)
        assert value == pytest.approx(sign * scipy.special.logsumexp(3 * sign * c.value) / 3)
        assert slope == pytest.approx(shares, abs=1e-12)
        assert bend == pytest.approx(3 * sign * shares[0] * ([1, 0, 0] - shares), abs=1e-12)
