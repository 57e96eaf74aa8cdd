"""Derivatives of the statistics, in chains of all kinds."""

import adjointfem as af
from adjointfem import design
from adjointfem import uncertainty as uq
import cases
import numpy as np
import pytest
from chaos_cases import Square, statistics_of
from dolfinx import fem
from scipy.special import ndtri

pytestmark = pytest.mark.parallel


def wavy(function):
    function.interpolate(lambda x: 0.03 * np.array([np.sin(3 * x[1]), x[0] * x[1]]))
    return function


def filtered(square):
    """Its radius is one more uncertain constant."""
    square.radius = fem.Constant(square.mesh, 0.2)
    return design.HelmholtzFilter(square.k, square.radius)


@pytest.mark.parametrize("name", ["mean", "variance", "deviation", "tail"])
def test_each_statistic_by_a_field_a_constant_and_the_shape(name):
    square = Square()
    chaos, controls = square.chaos(), [square.k, square.power, wavy(af.Shape(square.mesh))]
    cases.assert_exact_derivative(af.ReducedFunctional(statistics_of(chaos)[name], chaos, controls))


def test_the_mean_and_its_derivative_match_a_closed_form():
    """q is (power + wind^2)^2 / scale^2 times a number that one plain solve gives."""
    square = Square()
    plain = af.ReducedFunctional(square.q, square.problem, square.k)
    second, fourth = 0.5**2 + 0.3**2, 0.5**4 + 6 * (0.5 * 0.3) ** 2 + 3 * 0.3**4
    factor = (4 + 4 * second + fourth) / 1.5 * (1.1 / (2 + 0.2**2)) ** 2
    chaos = square.chaos(order=6)
    J = af.ReducedFunctional(chaos.mean, chaos, square.k)
    assert J() == pytest.approx(factor * plain(), rel=1e-10)
    expected = factor * cases.flat(plain.derivative())
    assert cases.relative_error(cases.flat(J.derivative()), expected) < 1e-10


def test_tangents_and_hessians():
    square = Square()
    chaos = square.chaos()
    cases.assert_exact_hessian(
        af.ReducedFunctional(list(statistics_of(chaos).values()), chaos, [square.k, square.power])
    )


@pytest.mark.parametrize("depth", ["first", pytest.param("second", marks=pytest.mark.thorough)])
def test_a_problem_and_an_uncertain_design_field_in_both_chains(depth):
    square = Square(conductivity=filtered)
    square.inputs = {square.radius: uq.Uniform(0.1, 0.5), square.scale: uq.Uniform(1, 2)}
    chaos = square.chaos()
    nominal = af.ReducedFunctional(square.q, square.problem, square.k)()
    both = af.AtEnd(square.q) + chaos.deviation
    J = af.ReducedFunctional(both, [square.problem, chaos], square.k)
    assert J() == pytest.approx(nominal + chaos.deviation.value, rel=1e-13)
    (cases.assert_exact_derivative if depth == "first" else cases.assert_exact_hessian)(J)


def test_design_fields_follow_the_design_at_the_constants_own_values():
    square = Square(conductivity=filtered)
    square.inputs = {square.radius: uq.Uniform(0.3, 0.5)}
    expected = 2 * square.conductivity.x.array
    square.k.x.array[:] *= 2
    square.chaos().solve()
    np.testing.assert_allclose(square.conductivity.x.array, expected, rtol=1e-12)


@pytest.mark.thorough
@pytest.mark.parametrize("is_inside_too", [False, True])
def test_a_mesh_motion(is_inside_too):
    square = Square()
    drive = wavy(fem.Function(design.displacement_space(square.mesh)))
    motion = design.MeshMotion(cases.side(square.mesh, at=1), displacement=drive)
    problems = [motion, square.problem] if is_inside_too else square.problem
    chaos = uq.PolynomialChaos(square.q, problems, square.inputs, order=1)
    with pytest.raises(ValueError, match="List it first"):
        af.ReducedFunctional(chaos.mean, chaos, drive)
    with pytest.raises(ValueError, match=r"wrong order"):
        af.ReducedFunctional(chaos.mean, [chaos, motion], drive)
    with_area = chaos.mean + chaos.deviation + af.AtEnd(1 * square.dx)
    J = af.ReducedFunctional(with_area, [motion, chaos], drive)
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_transient_problem_that_starts_from_an_outer_one():
    s = Square()
    u, heating = af.State(s.V), af.TimeSeries(s.mesh, [0, 0.4, 1], [1, 3, 2])
    R = (af.Dt(u) + s.scale * u - heating) * s.v * s.dx
    after = af.TransientProblem(R, u, scheme=af.Theta(1), times=[0, 0.3, 1], initial=s.T)
    chaos = uq.PolynomialChaos(
        af.TimeIntegral(u**2 * s.dx), after, {s.scale: uq.Beta(2, 3)}, order=1
    )
    J = af.ReducedFunctional(chaos.mean + chaos.deviation, [s.problem, chaos], [s.k, heating])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_maximum_in_both_chains_takes_no_second_round_of_solves():
    s = Square()
    peak = af.KS(s.T, s.dx, rho=5)
    chaos = uq.PolynomialChaos(peak, s.problem, s.inputs, order=1)
    J = af.ReducedFunctional(peak + chaos.deviation, [s.problem, chaos], s.k)
    J()
    expansion = chaos._ledger.latest
    J()
    assert chaos._ledger.latest is expansion
    cases.assert_exact_derivative(J)


@pytest.mark.thorough
def test_a_chaos_within_a_chaos_and_a_problem_that_reads_one():
    s = Square()
    inner = uq.PolynomialChaos(s.q, s.problem, {s.scale: uq.Uniform(1, 2)}, order=1)
    outer = uq.PolynomialChaos(inner.deviation, inner, {s.wind: uq.Normal(0, 1)}, order=1)
    u = af.State(s.V)
    after = af.SteadyProblem((u + u**3 - outer.mean * s.k) * s.v * s.dx, u)
    J = af.ReducedFunctional(u**2 * s.dx, [outer, after], s.k)
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.thorough
def test_an_eigenvalue_and_a_frequency_response():
    s = Square()
    R = s.R + af.Dt(s.T, 2) * s.v * s.dx
    modal = af.ModalProblem(R, s.T, s.cold, modes=1)
    modal.solve()
    per_scale = modal.eigenvalues.value[0] / s.scale.value
    inputs = {s.scale: uq.Uniform(1, 2)}
    lowest = uq.PolynomialChaos(modal.eigenvalues[0], modal, inputs, order=1)
    J = af.ReducedFunctional(lowest.deviation, lowest, [s.k, wavy(af.Shape(s.mesh))])
    lowest.solve()
    assert lowest.deviation.value == pytest.approx(per_scale / np.sqrt(12), rel=1e-9)
    cases.assert_exact_derivative(J)

    response = af.FrequencyResponse(
        R, s.T, s.cold, load=s.v * s.dx, frequencies=[0.1, 0.2], loss_factor=0.1
    )
    chaos = uq.PolynomialChaos(af.BandIntegral(response.imag**2 * s.dx), response, inputs, order=1)
    cases.assert_exact_derivative(af.ReducedFunctional(chaos.deviation, chaos, s.k))


@pytest.mark.thorough
def test_gauss_newton_is_the_hessian_if_the_state_is_linear_in_the_control():
    square = Square()
    chaos = square.chaos()
    J = af.ReducedFunctional(chaos.mean + chaos.deviation, chaos, square.power)
    assert J.gauss_newton(1.0) == pytest.approx(J.hessian(1.0), rel=1e-12)
    assert J.hessian(1.0) > 0


def test_minimize_finds_the_least_safe_design():
    """d + x is to be under 0 once in 20 times."""
    mesh = cases.square(2)
    x, d = fem.Constant(mesh, 0.0), fem.Constant(mesh, 1.0)
    chaos = uq.PolynomialChaos(d + x, [], {x: uq.Normal(0, 0.4)}, order=1)
    safe = af.Constraint(chaos.failure_probability(below=0, smoothing=0.3), upper=0.05)
    J = af.ReducedFunctional(chaos.mean + 2 * chaos.deviation, chaos, d)
    result = af.minimize(J, bounds=(0, 2), constraints=safe, progress=False)
    assert result.converged
    assert d.value == pytest.approx(-0.5 * ndtri(0.05), rel=1e-4)
    assert result.value == pytest.approx(d.value + 0.8)
