"""Waves against Green's function and Lamb's problem, and layers against a larger mesh."""

import adjointfem as af
from adjointfem.physics import waves
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, interval, relative_error, side
from dolfinx import fem, mesh
from scipy import special

pytestmark = pytest.mark.parallel

ROCK = waves.Elastic(3200, 1847.5, density=2200)


def box(low, high, size):
    counts = np.round(np.subtract(high, low) / size).astype(int)
    if len(low) == 2:
        return mesh.create_rectangle(
            MPI.COMM_WORLD, [low, high], counts, mesh.CellType.quadrilateral
        )
    return mesh.create_box(MPI.COMM_WORLD, [low, high], counts, mesh.CellType.hexahedron)


def traces(R, states, points, times, scheme):
    u = states[0]
    sensors, readings = af.Sensors(u, points), []
    af.TransientProblem(R, states, scheme=scheme, times=times).solve(
        callback=lambda _: readings.append(sensors.read())
    )
    return np.array(readings)


def green(k, r):
    """Outgoing under exp(i omega t)."""
    return -0.25j * special.hankel2(0, k * r)


@pytest.mark.parametrize("loss", [0, 0.05])
def test_a_point_source_gives_greens_function_through_a_stretched_layer(loss):
    V = waves.spectral_space(domain := box((-1.5, -1.5), (1.5, 1.5), 0.25), 4)
    p, v, speed = af.State(V), ufl.TestFunction(V), fem.Constant(domain, np.array([1, loss], float))
    layer = waves.AbsorbingLayer(domain, (-1, -1), (1, 1), speed=1, reflection=1e-5)
    R = waves.Acoustic(speed[0] + 1j * speed[1]).stretched(p, v, layer) * waves.at_nodes(ufl.dx, V)
    response = af.FrequencyResponse(
        R, p, load=(2 + 1j) * af.PointSource(v, [(0, 0)]), frequencies=[1.5]
    )
    response.solve()
    points = np.array([(0.5, 0), (0.6, 0.8), (-1, 1), (0.1, -0.9)])
    found = af.Sensors(ufl.as_vector([response.real, response.imag]), points).read() @ [1, 1j]
    exact = (2 + 1j) * green(3 * np.pi / (1 + 1j * loss), np.hypot(*points.T))
    assert relative_error(found, exact) < 2e-3


def test_complex_coefficients_of_every_order_have_exact_values_and_derivatives():
    V = fem.functionspace(rod := interval(3), ("P", 1))
    u, v, c = af.State(V), ufl.TestFunction(V), fem.Constant(rod, np.array([1.0, 0.4]))

    def coefficients(z, f):
        return f.sqrt(z) + f.exp(z / 3) / z**2, f.sin(z) * abs(z), z**1.5 - f.cos(z)

    K, C, M = coefficients(c[0] + 1j * c[1], ufl)
    R = ufl.inner(K * u + C * af.Dt(u) + M * af.Dt(u, 2), v) * ufl.dx
    band = np.array([0.1, 0.3])
    response = af.FrequencyResponse(
        R, u, load=1j * v * ufl.dx, imaginary_load=(2 + 3j) * v * ufl.dx, frequencies=band
    )
    parts = [af.AtFrequency(part * ufl.dx, 0.3) for part in (response.real, response.imag)]
    J = af.ReducedFunctional(parts, response, c)
    (K, C, M), s = coefficients(1.2 - 0.3j, np), 0.6j * np.pi
    assert J([1.2, -0.3]) @ [1, 1j] == pytest.approx((3j - 3) / (K + C * s + M * s**2))
    J = af.ReducedFunctional(parts[0] + 2 * parts[1], response, c)
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    with pytest.raises(ValueError, match="no loss_factor"):
        af.FrequencyResponse(R, u, load=v * ufl.dx, frequencies=band, loss_factor=0.1)
    with pytest.raises(ValueError, match="linear in the state"):
        af.FrequencyResponse(R + 1j * u**3 * v * ufl.dx, u, load=v * ufl.dx, frequencies=band)


def from_spectrum(transfer, times, frequency):
    """The response to Ricker's wavelet, by a Fourier series on a line under the real axis."""
    period = 4 * times[-1]
    omega = 2 * np.pi * np.arange(int(4 * frequency * period)) / period - 6j / period
    w = omega / (2 * np.pi * frequency)
    ricker = 2 / (np.sqrt(np.pi) * frequency) * w**2 * np.exp(-(w**2) - 1.3j * omega / frequency)
    amplitudes = (
        np.array([transfer(o) for o in omega]).T * ricker * np.where(omega.real, 2, 1) / period
    )
    return (amplitudes @ np.exp(1j * np.outer(omega, times))).real.T


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("kind", "rim", "allowed"),
    [("matched", 0.5, 0.004), ("sponge", 1.75, 0.03), ("absorbing", 0, 0.2)],
)
def test_a_pulse_leaves_as_it_would_an_endless_plane(kind, rim, allowed):
    V = waves.spectral_space(domain := box((-1 - rim,) * 2, (1 + rim,) * 2, 0.25), 4)
    p, v, air, dx = af.State(V), ufl.TestFunction(V), waves.Acoustic(1), waves.at_nodes(ufl.dx, V)
    R, more = -af.PointSource(v, [(0, 0)], waves.ricker(af.Time(domain), 1.2)), []
    layer = rim and waves.AbsorbingLayer(
        domain, (-1, -1), (1, 1), speed=1, reflection=1e-3 if kind == "matched" else 0.02
    )
    if kind == "matched":
        terms, more = air.matched(p, v, layer)
        R += terms * dx
    elif kind == "sponge":
        R += (air.residual(p, v) + air.sponge(p, v, layer)) * dx
    else:
        R += air.residual(p, v) * dx + air.absorbing(p, v) * waves.at_nodes(ufl.ds, V)
    points, times = np.array([(0.8, 0), (0.75, 0.75)]), np.linspace(0, 7, 701)
    found = traces(R, [p, *more], points, times, af.SSPRK(4) if more else af.Newmark(beta=0))
    exact = from_spectrum(lambda omega: green(omega, np.hypot(*points.T)), times, 1.2)
    assert relative_error(found, exact) < allowed


@pytest.mark.thorough
def test_a_matched_layer_in_three_dimensions():
    V = waves.spectral_space(domain := box((-1,) * 3, (1,) * 3, 0.25), 3)
    p, v = af.State(V), ufl.TestFunction(V)
    terms, more = waves.Acoustic(1).matched(
        p, v, waves.AbsorbingLayer(domain, (-0.5,) * 3, (0.5,) * 3, speed=1)
    )
    R = terms * waves.at_nodes(ufl.dx, V) - af.PointSource(
        v, [(0, 0, 0)], waves.ricker(af.Time(domain), 0.7)
    )
    times, r = np.linspace(0, 6, 201), 0.5 * np.sqrt(3)
    [found] = traces(R, [p, *more], [(0.5, 0.5, 0.5)], times, af.SSPRK(4)).T
    assert relative_error(found, waves.ricker(times - r, 0.7) / (4 * np.pi * r)) < 0.01


def lamb(omega, x):
    """The surface's sinking under a unit line force, by the integral over wavenumbers."""
    k = np.arange(6000) * 2 * np.pi / 40_000
    shear = (omega / ROCK.s_speed) ** 2
    a, b = np.sqrt(k**2 - (omega / ROCK.p_speed) ** 2), np.sqrt(k**2 - shear)
    mu = ROCK.density * ROCK.s_speed**2
    spectrum = -shear * a / (mu * ((2 * k**2 - shear) ** 2 - 4 * k**2 * a * b))
    return (
        np.cos(np.outer(x, k))
        @ (spectrum * np.exp(-((k / k[-1]) ** 4) * 12) * np.where(k, 2, 1))
        / 40_000
    )


@pytest.mark.thorough
def test_lambs_problem_has_its_rayleigh_wave():
    V = waves.spectral_space(domain := box((-600, -800), (1800, 0), 100), 4, vector=True)
    u, v = af.State(V), ufl.TestFunction(V)
    layer = waves.AbsorbingLayer(domain, (-300, -500), (1500, 0), speed=3200)
    terms, more = ROCK.matched(u, v, layer)
    R = terms * waves.at_nodes(ufl.dx, V) - af.PointSource(
        v[1], [(0, 0)], waves.ricker(af.Time(domain), 4)
    )
    times, x = np.linspace(0, 1.5, 601), np.array([700, 1400])
    found = traces(R, [u, *more], np.column_stack([x, 0 * x]), times, af.SSPRK(4))[..., 1]
    exact = from_spectrum(lambda omega: lamb(omega, x), times, 4)
    assert relative_error(found, exact) < 0.02
    delay = times[np.correlate(found[:, 1], found[:, 0], "full").argmax() - len(times) + 1]
    assert 700 / delay == pytest.approx(1698.6, rel=0.01)


def test_dashpots_let_both_elastic_waves_out():
    V = waves.spectral_space(domain := box((0, 0), (800, 100), 100), 4, vector=True)
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)[0]
    ends = ufl.conditional(abs(x - 400) > 399.9, 1, 0) * abs(ufl.FacetNormal(domain)[0])
    R = ROCK.residual(u, v) * (dx := waves.at_nodes(ufl.dx, V)) + ends * ROCK.absorbing(
        u, v
    ) * waves.at_nodes(ufl.ds, V)
    ring = af.PeriodicBC(V, side(domain, 1, 100), lambda p: p - [[0], [100], [0]])
    bump = ufl.exp(-(((x - 400) / 100) ** 2)) * ufl.as_vector([1, 1])
    problem = af.TransientProblem(
        R, u, [ring], scheme=af.Newmark(), times=np.linspace(0, 0.5, 201), initial=bump
    )
    energies = [af.AtTime(ROCK.energy(u) * dx, t) for t in (0, 0.02, 0.5)]
    first, soon, last = af.ReducedFunctional(energies, problem, af.Shape(domain))()
    assert soon == pytest.approx(first, rel=1e-4)
    assert last < 1e-5 * first


def test_a_survey_sums_its_shots_and_filters_both_sides_alike():
    V = waves.spectral_space(rod := interval(10), 3)
    p, v, c, times = (
        af.State(V),
        ufl.TestFunction(V),
        fem.Constant(rod, 1.0),
        np.linspace(0, 2, 101),
    )
    survey = waves.Survey(
        v, [0.2, 0.7], af.Sensors(p, [0.5, 1]), times, waves.tone_burst(times, 2, 2)
    )
    air = waves.Acoustic(c)
    R = air.residual(p, v) * waves.at_nodes(ufl.dx, V) + air.absorbing(p, v) * ufl.ds + survey.load
    problem = af.TransientProblem(R, p, scheme=af.Newmark(beta=0), times=np.linspace(0, 2, 201))
    data = survey.record(problem)
    emitted = np.cumsum(waves.tone_burst(times - 0.8 - 0.01, 2, 2)) * 0.01
    assert relative_error(data[0, :, 1], emitted) < 0.02
    shots = survey.misfit(problem, data)
    J = af.ReducedFunctional(shots.total, shots, c)
    whole = J(1.1)
    assert whole == pytest.approx(np.sum((survey.record(problem) - data) ** 2) / 2)
    survey.low_pass(1.0)
    assert J(1.0) < 1e-4 * J(1.1) < 1e-5 * whole
    assert_exact_derivative(J, 1e-7)
    survey.low_pass(None)
    assert J(1.1) == pytest.approx(whole)


def test_what_cannot_be_meant_is_refused():
    triangles, squares = mesh.create_unit_square(MPI.COMM_WORLD, 2, 2), box((0, 0), (1, 1), 0.5)
    p = af.State(waves.spectral_space(squares, 2))
    for make, message in [
        (lambda: waves.spectral_space(triangles, 2), "quadrilaterals"),
        (lambda: waves.Elastic(1, 2, 1), "unstable"),
        (lambda: waves.Acoustic(-1), "positive"),
        (lambda: ROCK.energy(p), "vector"),
        (lambda: waves.AbsorbingLayer(squares, (0, 0), (1, 1), speed=1), "no room"),
        (lambda: waves.low_pass([0, 1, 3], [1, 2, 3], 0.1), "evenly"),
        (lambda: waves.low_pass([0, 1, 2], [1, np.nan, 3], 0.1), "gap"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
