"""The complex step against the adjoint. These need the complex build: make validate runs them."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import field, interval, side, square
from dolfinx import fem
from splits import SCHEMES
from ufl import dx, grad, inner

TIMES = np.linspace(0, 0.5, 6)


def constant(domain, value):
    return fem.Constant(domain, np.asarray(value, dtype=complex))


def assert_agrees(J, direction=None):
    table = af.complex_step(J, direction, steps=[1e-8, 1e-16, 1e-30])
    assert np.all(table.adjoint != 0)
    assert table.errors["complex"].max() < 1e-10, str(table)
    return table


def heat(domain, conductivity, source=1.0, boundary=0.0, initial=None, scheme=None):
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u) - source) * v * dx + conductivity(u) * inner(grad(u), grad(v)) * dx
    bcs = [af.DirichletBC(V, boundary, side(domain))]
    scheme = scheme or af.DIRK(2)
    return u, af.TransientProblem(R, u, bcs, scheme=scheme, times=TIMES, initial=initial)


@pytest.fixture
def decay():
    """Backward Euler on u' = -k u from 1, whose last value is (1 + k h)^-n."""
    domain = interval(2)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), constant(domain, 3)
    R = inner(af.Dt(u) + k * u, v) * dx
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=TIMES, initial=1.0)
    return af.ReducedFunctional(af.AtEnd(inner(u, u) * dx), problem, k)


def test_decay_matches_its_closed_form(decay):
    table = assert_agrees(decay, 1.0)
    h, n = TIMES[1], len(TIMES) - 1
    exact = -2 * n * h * (1 + 3 * h) ** (-2 * n - 1)
    np.testing.assert_allclose(table.estimates["complex"], exact, rtol=1e-13)


@pytest.mark.parametrize("name", ["radau5", "gauss4", "imex3", "strang-coupled"])
def test_coupled_and_split_schemes_on_a_linear_stiff_part(name):
    V = fem.functionspace(domain := square(32), ("Lagrange", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), constant(domain, 0.3)
    R = ((af.Dt(u) - 1) * v + k * inner(grad(u), grad(v))) * dx
    R += af.labelled(af.explicit(k * u * v * dx), "reaction")
    bcs = [af.DirichletBC(V, 0, side(domain))]
    problem = af.TransientProblem(R, u, bcs, scheme=SCHEMES[name][0], times=TIMES)
    assert_agrees(af.ReducedFunctional(af.AtEnd(u * u * dx), problem, k))


def test_error_falls_as_the_square_of_the_step(decay):
    coarse, fine = af.complex_step(decay, steps=[1e-2, 1e-3]).errors["complex"]
    assert coarse / fine == pytest.approx(100, rel=0.01)


def test_the_model_is_left_as_it_was(decay):
    value = decay()
    af.complex_step(decay)
    assert decay.controls.value == 3
    assert decay() == value


OPERATIONS = {
    "inner": (lambda m: inner(ufl.as_vector([m, 2 * m]), ufl.as_vector([m, m])), lambda m: 6 * m),
    "abs": (abs, np.sign),
    "abs-of-vector": (lambda m: abs(ufl.as_vector([m, -2 * m]))[1], lambda m: 2 * np.sign(m)),
    "sign": (lambda m: ufl.sign(m) * m, np.sign),
    "max": (lambda m: ufl.max_value(m, -3 * m), lambda m: 1 if m > 0 else -3),
    "min": (lambda m: ufl.min_value(2 * m, 0.1) + m, lambda m: 1 if m > 0 else 3),
    "conditional": (
        lambda m: ufl.conditional(ufl.And(m > 0, m <= 1), ufl.sin(m), ufl.exp(m)),
        lambda m: np.cos(m) if m > 0 else np.exp(m),
    ),
    "cube": (lambda m: m**3, lambda m: 3 * m**2),
    "float-power": (lambda m: m**4.0, lambda m: 4 * m**3),
    "negative-power": (lambda m: m**-3, lambda m: -3 * m**-4),
    "constant-power": (lambda m: m ** constant(m.ufl_domain(), 3), lambda m: 3 * m**2),
    "exponent": (lambda m: 2**m, lambda m: np.log(2) * 2**m),
    "reciprocal": (lambda m: m**-1, lambda m: -(m**-2)),
    "power-of-abs": (lambda m: abs(m) ** 2.5, lambda m: 2.5 * m * abs(m) ** 0.5),
}


@pytest.mark.parametrize(("operation", "slope"), OPERATIONS.values(), ids=OPERATIONS)
def test_operation_has_its_real_derivative_on_both_sides_of_zero(operation, slope):
    domain = interval(2)
    V = fem.functionspace(domain, ("DG", 0))
    u, v, m = af.State(V), ufl.TestFunction(V), constant(domain, 0)
    # Once in the residual, and once in the functional.
    problem = af.SteadyProblem((u - operation(m)) * v * dx, u)
    J = af.ReducedFunctional((u + operation(m)) * dx, problem, m)
    for value in (-0.7, 0.4):
        m.value = value
        table = assert_agrees(J, 1.0)
        np.testing.assert_allclose(table.estimates["complex"], 2 * slope(value), rtol=1e-13)


@pytest.mark.parametrize("scheme", [af.DIRK(2), af.BDF(2), af.Theta(0.5), af.Radau(5)], ids=repr)
def test_nonlinear_heat_by_conductivity_boundary_and_initial_data(scheme):
    domain = square(3)
    k = field(domain, ("DG", 0), lambda x: 1 + x[0])
    start = field(domain, ("Lagrange", 1), lambda x: x[0] * (x[1] - 0.6))
    amplitude = constant(domain, -0.8)
    boundary = amplitude**3 * ufl.sin(3 * af.Time(domain))
    u, problem = heat(domain, lambda u: k * (1 + u**2), 1.0, boundary, start, scheme)
    functional = af.TimeIntegral(inner(u, u) * dx) + af.AtEnd(u**3 * dx)
    for control in (k, amplitude, start):
        assert_agrees(af.ReducedFunctional(functional, problem, control))


def test_time_series_of_fields_and_of_numbers():
    domain = interval()
    knots = [0, 0.17, 0.5]
    source = af.TimeSeries(fem.functionspace(domain, ("DG", 0)), knots, [1.0, -2.0, 3.0])
    boundary = af.TimeSeries(domain, knots, [0.0, 0.5, -0.2])
    u, problem = heat(domain, lambda u: 1, source, boundary)
    assert_agrees(af.ReducedFunctional(af.TimeIntegral(u**2 * dx), problem, [source, boundary]))


def test_misfit_between_the_steps():
    domain = interval()
    k = field(domain, ("DG", 0), lambda x: 1 + x[0])
    u, problem = heat(domain, lambda u: k)
    measured = af.TimeSeries(domain, [0.13, 0.42], [[0.3, np.nan], [-0.1, 0.5]])
    misfit = af.Misfit(af.Sensors(u, [0.3, 0.9]), measured)
    assert_agrees(af.ReducedFunctional(misfit, problem, k))


def test_maxima_of_a_field_of_both_signs():
    domain = interval()
    k = field(domain, ("DG", 0), lambda x: 1 + x[0])
    u, problem = heat(domain, lambda u: k)
    g = u - 0.1
    maxima = [
        af.PNorm(g, dx, p=8),
        af.PNorm(g, dx, p=3.5),
        af.PNorm(g, dx, p=400),
        af.CVaR(g, dx, fraction=0.2, smoothing=0.01),
        af.KS(g, dx, rho=50),
        af.InducedExponential(g, dx, rho=50),
    ]
    assert_agrees(af.ReducedFunctional(maxima, problem, k))


def test_chain_of_a_filter_and_heat():
    domain = square(3)
    design = field(domain, ("DG", 0), lambda x: 1 + x[0] * x[1])
    V = fem.functionspace(domain, ("Lagrange", 1))
    smooth, v = af.State(V), ufl.TestFunction(V)
    R = (smooth - design) * v * dx + 0.01 * inner(grad(smooth), grad(v)) * dx
    u, heating = heat(domain, lambda u: smooth**3, initial=smooth)
    ratio = af.TimeIntegral(u**2 * dx) / af.AtEnd(u * dx) ** 2
    assert_agrees(af.ReducedFunctional(ratio, [af.SteadyProblem(R, smooth), heating], design))


def test_functions_of_a_negative_functional():
    domain = interval()
    k = field(domain, ("DG", 0), lambda x: 1 + x[0])
    u, problem = heat(domain, lambda u: k, source=-1.0)
    mean = af.AtEnd(u * dx)
    functionals = [mean**3, af.compose(abs, mean), 2**mean]
    assert_agrees(af.ReducedFunctional(functionals, problem, k))


def test_a_shape_is_refused():
    domain = interval()
    u, problem = heat(domain, lambda u: 1)
    J = af.ReducedFunctional(af.AtEnd(u * dx), problem, af.Shape(domain))
    with pytest.raises(ValueError, match="coordinates are real"):
        af.complex_step(J)
