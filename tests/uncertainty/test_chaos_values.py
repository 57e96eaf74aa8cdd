"""The statistics against closed forms; what is solved when; and bad input."""

import adjointfem as af
from adjointfem import uncertainty as uq
from adjointfem.engine.run_link import RunLink
import cases
import numpy as np
import pytest
import ufl
from chaos_cases import Square, statistics_of
from dolfinx import fem
from launch import run_python
from scipy.special import ndtr


def constants(count):
    mesh = cases.square(2)
    return [fem.Constant(mesh, 0.0) for _ in range(count)]


@pytest.fixture
def sweeps(monkeypatch):
    """Counts the forward and backward sweeps of problems."""
    counts = {"_march": 0, "_sweep_back": 0}

    def counting(name, method):
        def counted(*arguments, **options):
            counts[name] += 1
            return method(*arguments, **options)

        return counted

    for name in counts:
        monkeypatch.setattr(RunLink, name, counting(name, getattr(RunLink, name)))
    return counts


@pytest.mark.parallel
def test_the_ishigami_function():
    (x, y, z), a, b = constants(3), 7, 0.1
    q = ufl.sin(x) * (1 + b * z**4) + a * ufl.sin(y) ** 2
    chaos = uq.PolynomialChaos(q, [], dict.fromkeys((x, y, z), uq.Uniform(-np.pi, np.pi)), order=12)
    chaos.solve()
    of_x, of_y, of_xz = (1 + b * np.pi**4 / 5) ** 2 / 2, a**2 / 8, 8 * b**2 * np.pi**8 / 225
    variance = of_x + of_y + of_xz
    assert chaos.mean.value == pytest.approx(a / 2, rel=1e-12)
    assert chaos.variance.value == pytest.approx(variance, rel=1e-9)
    assert chaos.deviation.value == pytest.approx(variance**0.5, rel=1e-9)
    first, total = chaos.sobol()
    np.testing.assert_allclose(first * variance, [of_x, of_y, 0], atol=1e-8)
    np.testing.assert_allclose(total * variance, [of_x + of_xz, of_y, of_xz], atol=1e-8)


def test_the_surrogate_takes_the_inputs_own_values():
    w, x, y, z = constants(4)
    inputs = {
        w: uq.Normal(1, 2),
        x: uq.Uniform(1, 3),
        y: uq.LogNormal(1, 0.5),
        z: uq.Beta(2, 3, 1, 4),
    }
    surrogate = uq.PolynomialChaos(w * x + ufl.ln(y) * z, [], inputs, order=2).surrogate()
    some = np.array([[1.5, 2.0, 2.9]])
    np.testing.assert_allclose(
        surrogate(-1, some, some.T, 2), 2 * np.log(some.T) - some, atol=1e-13
    )
    assert surrogate(2, 3, 1, 2) == pytest.approx(6)
    with pytest.raises(TypeError, match="each of the 4 uncertain inputs, not 1"):
        surrogate(some)
    with pytest.raises(ValueError, match="LogNormal input is positive"):
        surrogate(1, 1, 0, 1)


def test_failure_probabilities_match_closed_forms():
    x, y = constants(2)
    chaos = uq.PolynomialChaos(x + y, [], {x: uq.Normal(1, 0.3), y: uq.Normal(2, 0.4)}, order=1)
    high = chaos.failure_probability(above=4, smoothing=0.1)
    low = chaos.failure_probability(below=2.5, smoothing=0.2)
    chaos.solve()
    assert high.value == pytest.approx(ndtr(-1 / np.hypot(0.5, 0.1)), abs=1e-4)
    assert low.value == pytest.approx(ndtr(-0.5 / np.hypot(0.5, 0.2)), abs=1e-4)

    chaos = uq.PolynomialChaos(x + y, [], {x: uq.Beta(2, 1), y: uq.Uniform(0, 1)}, order=1)
    corner = chaos.failure_probability(below=0.9, smoothing=1e-3)
    chaos.solve()
    assert corner.value == pytest.approx(0.9**3 / 3, abs=1e-3)


def test_each_design_takes_one_forward_and_one_adjoint_solve_a_node(sweeps):
    square = Square()
    chaos = square.chaos()
    J = af.ReducedFunctional(list(statistics_of(chaos).values()), chaos, square.k)
    assert (chaos.solves, sum(sweeps.values())) == (5, 0)
    J.derivative()
    for value in (2.0, 3.0):
        sweeps.update(dict.fromkeys(sweeps, 0))
        J(value), J.derivative(), J(), J.derivative(), chaos.solve(), chaos.sobol()
        af.ReducedFunctional(chaos.mean, chaos, square.k).derivative()
        assert sweeps == {"_march": 5, "_sweep_back": 5}
    J(4.0)
    sweeps.update(dict.fromkeys(sweeps, 0))
    J(5.0)
    assert sweeps == {"_march": 5, "_sweep_back": 0}


@pytest.mark.parallel
def test_no_result_is_stale():
    square = Square()
    chaos = square.chaos(order=2)
    J = af.ReducedFunctional(chaos.mean, chaos, square.k)
    before, surrogate = J(), chaos.surrogate()
    late = chaos.failure_probability(above=before, smoothing=0.01)
    assert np.isnan(late.value)
    assert J() == before
    assert 0.3 < late.value < 0.7
    assert J(2 * square.k.x.array) == pytest.approx(before / 4)
    assert late.value < 0.01
    assert surrogate(1.2, 0) == pytest.approx(4 * chaos.surrogate()(1.2, 0))
    square.power.value = 10
    assert J() > 2 * before
    assert late.value > 0.99


@pytest.mark.parallel
def test_constants_and_states_get_their_values_back_and_a_failure_names_its_node():
    square, seen = Square(), []
    square.T.x.array[:] = 7
    chaos = square.chaos()
    chaos.solve(
        callback=lambda _: seen.append((float(square.scale.value), float(square.wind.value)))
    )
    assert len(set(seen)) == chaos.solves
    square.inputs = {square.scale: uq.Uniform(-1, 1), square.wind: uq.Normal(0.5, 0.3)}
    with pytest.raises(af.SolverError, match=r"At node 1 of 5, .* are \(0, 0\.5\): .*singular"):
        square.chaos().solve()
    assert (square.scale.value, square.wind.value) == (1.1, 0.2)
    assert (square.T.x.array == 7).all()


def test_only_the_deviation_has_no_derivative_at_zero_variance():
    x, y = constants(2)
    chaos = uq.PolynomialChaos(x * y + 3, [], {x: uq.Normal(1, 1)}, order=2)
    J = af.ReducedFunctional(chaos.mean + chaos.variance, chaos, y)
    assert (J.derivative(), J.tlm(1.0)) == pytest.approx((1, 1))
    J = af.ReducedFunctional(chaos.deviation, chaos, y)
    assert J() == 0
    for derivative in (J.derivative, lambda: J.tlm(1.0)):
        with pytest.raises(af.SolverError, match="deviation is zero here"):
            derivative()
    with pytest.raises(ValueError, match="no Sobol indices"):
        chaos.sobol()


@pytest.mark.parallel
def test_bad_input_is_refused():
    s, normal = Square(), uq.Normal(0, 1)
    for changes, error, message in [
        ({"inputs": {}}, TypeError, "as a dict"),
        ({"inputs": {s.k: normal}}, TypeError, "plain fem.Constant"),
        ({"inputs": {af.Time(s.mesh): normal}}, TypeError, "plain fem.Constant"),
        ({"inputs": {s.wind: (0, 1)}}, TypeError, "A distribution is"),
        ({"inputs": s.inputs | {fem.Constant(s.mesh, 0.0): normal}}, ValueError, "read .* 3 of 3"),
        ({"problems": s.R}, TypeError, "takes a problem"),
        ({"order": 0}, ValueError, "order must be a whole number"),
        ({"order": 15}, ValueError, "up to order 14"),
        ({"max_solves": 4}, ValueError, "5 solves"),
        ({"groups": 2}, TypeError, "groups must be"),
    ]:
        given = {"problems": s.problem, "inputs": s.inputs, "order": 1} | changes
        with pytest.raises(error, match=message):
            uq.PolynomialChaos(s.q, **given)
    chaos = s.chaos()
    for options, error, message in [
        ({"smoothing": 1}, TypeError, "one limit"),
        ({"above": 1, "below": 0, "smoothing": 1}, TypeError, "one limit"),
        ({"above": 1, "smoothing": 0}, ValueError, "smoothing must be"),
        ({"above": 1, "smoothing": 1, "samples": 1000}, ValueError, "power of 2"),
    ]:
        with pytest.raises(error, match=message):
            chaos.failure_probability(**options)
    with pytest.raises(ValueError, match="cannot be a control"):
        af.ReducedFunctional(chaos.mean, chaos, s.wind)


def test_chaospy_is_loaded_late_and_does_not_silence_the_count_of_solves():
    process = run_python(
        "-c",
        """
import sys, adjointfem
assert "chaospy" not in sys.modules
from adjointfem import uncertainty as uq
from dolfinx import fem, mesh
from mpi4py import MPI
x = fem.Constant(mesh.create_unit_interval(MPI.COMM_SELF, 1), 0.0)
uq.PolynomialChaos(x, [], {x: uq.Normal(0, 1)}, order=3)
""",
    )
    assert process.returncode == 0, process.stderr
    assert process.stderr.count("9 solves for each design") == 1
