"""Frequency responses, direct and by modes."""

import adjointfem as af
import numpy as np
import pytest
import scipy.linalg
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    direction_for,
    flat,
    integral,
    interval,
    pair,
    relative_error,
    side,
)
from dolfinx import fem, mesh
from vibrating import dense_membrane, membrane

pytestmark = pytest.mark.parallel

BAND = [0.0, 0.2, 0.5, 0.9]


def moments(m, problem):
    """The complex integral of x_1 U at each frequency."""
    found, parts = [], [fem.form(m.x[1] * part * m.dx) for part in (problem.real, problem.imag)]
    problem.solve(callback=lambda _: found.append(complex(*map(integral, parts))))
    return found


@pytest.mark.parametrize("modes", [None, 5])
@pytest.mark.parametrize(("viscous", "eta"), [(0, 0), (1, 0.1)])
def test_the_response_is_that_of_the_complex_matrices(viscous, eta, modes):
    m, (K, C, M, load) = membrane(), dense_membrane()
    f = af.Frequency(m.mesh)
    problem = af.FrequencyResponse(
        m.R + viscous * m.damping - 7 * m.v * m.dx,
        m.u,
        m.bcs,
        load=m.x[1] * m.v * m.dx,
        imaginary_load=f * m.x[1] * m.v * m.dx,
        frequencies=BAND,
        loss_factor=eta,
        modes=modes,
    )
    basis, expected = scipy.linalg.eigh(K, M)[1][:, :modes], []
    for frequency in BAND:
        omega, F = 2 * np.pi * frequency, basis.T @ load
        Z = basis.T @ ((1 + 1j * eta) * K + 1j * omega * viscous * C - omega**2 * M) @ basis
        expected.append(F @ np.linalg.solve(Z, F) * (1 + 1j * frequency))
    assert moments(m, problem) == pytest.approx(expected, rel=1e-10)


def test_a_damped_bar_against_its_closed_form():
    domain = interval(16)
    V = fem.functionspace(domain, ("P", 3))
    u, v = af.State(V), ufl.TestFunction(V)
    R = ((af.Dt(u, 2) + 0.3 * af.Dt(u)) * v + u.dx(0) * v.dx(0)) * ufl.dx
    held = [af.DirichletBC(V, 0, side(domain))]
    problem = af.FrequencyResponse(R, u, held, load=v * ufl.ds, frequencies=0.7)
    problem.solve()
    k = np.sqrt((2 * np.pi * 0.7) ** 2 - 0.3j * 2 * np.pi * 0.7)
    tip = af.Sensors(ufl.as_vector([problem.real, problem.imag]), [1.0]).read()[0]
    assert complex(*tip) == pytest.approx(np.tan(k) / k, rel=1e-7)


def band_functional(m, modes=None, frequencies=BAND, controls=None):
    f = af.Frequency(m.mesh)
    problem = af.FrequencyResponse(
        m.R + m.damping,
        m.u,
        m.bcs,
        load=m.c * m.h * m.x[1] * m.v * m.dx,
        imaginary_load=f * m.v * m.dx,
        frequencies=frequencies,
        loss_factor=0.05,
        modes=modes,
    )
    power = af.BandIntegral(m.h * (problem.real**2 + f * problem.imag**2) * m.dx)
    phase = af.AtFrequency(af.Sensors(problem.real * problem.imag, [(0.7, 0.45)]), frequencies[1])
    return af.ReducedFunctional(power + phase, problem, controls or [m.h, m.c, af.Shape(m.mesh)])


def test_the_direct_response_has_exact_derivatives():
    J = band_functional(membrane())
    assert_exact_derivative(J)
    assert_exact_hessian(J, step=5e-4)


def test_the_modal_derivative_is_that_of_the_reduced_response():
    J = band_functional(membrane(), modes=4)
    assert_exact_derivative(J)
    along = direction_for(J)
    assert J.tlm(along) == pytest.approx(pair(J.derivative(), along), rel=1e-9)
    with pytest.raises(ValueError, match="no exact Hessian"):
        J.hessian(along)


def test_a_modal_responses_gauss_newton_matrix_is_the_square_of_its_tangent():
    m = membrane(3)
    problem = af.FrequencyResponse(m.R, m.u, m.bcs, load=m.v * m.dx, frequencies=0.2, modes=3)
    J = af.ReducedFunctional(problem.real**2 / 2 * m.dx, problem, m.h)
    [along] = direction_for(J)
    change, _ = J.state_tangent(along)
    assert pair(J.gauss_newton(along), [along]) == pytest.approx(integral(change**2 * m.dx))


def test_the_modal_derivative_converges_to_the_direct_one():
    m, band = membrane(), np.linspace(0, 0.9, 14)
    direct = flat(band_functional(m, None, band, m.h).derivative())
    errors = [
        relative_error(flat(band_functional(m, modes, band, m.h).derivative()), direct)
        for modes in (2, 6, 18, 30)
    ]
    assert (np.diff(errors) < 0).all()
    assert errors[0] > 1e-2
    assert errors[-1] < 1e-10


def test_a_basis_takes_in_the_whole_of_a_repeated_eigenvalue():
    m = membrane(4, diagonal=mesh.DiagonalType.crossed)
    m.mesh.topology.create_connectivity(1, 2)
    m.bcs = [af.DirichletBC(m.V, 0, mesh.exterior_facet_indices(m.mesh.topology))]
    two, three = (band_functional(m, modes, controls=m.h) for modes in (2, 3))
    assert two(1.0) == pytest.approx(three(), rel=1e-10)
    assert_exact_derivative(three)


@pytest.mark.parametrize("modes", [None, 4])
def test_an_undamped_resonance_is_an_error(modes):
    m = membrane()
    modal = af.ModalProblem(m.R, m.u, m.bcs, modes=2)
    modal.solve()
    second, load = modal.frequencies.value[1], m.v * m.dx

    def solve(frequency, bcs=m.bcs, **options):
        af.FrequencyResponse(
            m.R, m.u, bcs, load=load, frequencies=[frequency, 9], modes=modes, **options
        ).solve()

    for frequency in (second, second * (1 + 1e-10)):
        with pytest.raises(af.SolverError, match="resonance that nothing damps"):
            solve(frequency)
    with pytest.raises(af.SolverError, match="the body is free"):
        solve(0, bcs=[])
    solve(second * (1 + 1e-6))
    solve(second, loss_factor=1e-6)


def test_a_peak_over_the_band_and_a_misfit_drive_minimize():
    m, band = membrane(3), np.linspace(0.1, 0.6, 6)
    problem = af.FrequencyResponse(m.R + m.damping, m.u, m.bcs, load=m.v * m.dx, frequencies=band)
    sensors, readings = af.Sensors(problem.imag, [(1, 0.5)]), []
    problem.solve(callback=lambda _: readings.append(sensors.read()))
    misfit = af.Misfit(sensors, af.TimeSeries(m.mesh, band, readings))
    J = af.ReducedFunctional(misfit, problem, m.c)
    J(0.3)
    assert af.minimize(J, method=af.NewtonKrylov(), bounds=(0.1, 1), progress=False).converged
    assert m.c.value == pytest.approx(0.4, rel=1e-5)
    peak = af.KS(problem.real**2 + problem.imag**2, m.dx, rho=0.5)
    assert_exact_derivative(af.ReducedFunctional(peak, problem, m.c))


@pytest.mark.thorough
def test_many_long_sweeps_do_not_use_up_mpis_communicators():
    m, kept = membrane(3), []
    for _ in range(6):
        band = np.linspace(0, 1, 130)
        problem = af.FrequencyResponse(
            m.R + m.damping, m.u, m.bcs, load=m.v * m.dx, frequencies=band
        )
        kept.append(af.ReducedFunctional(af.BandIntegral(problem.imag * m.dx), problem, m.c))
        assert kept[-1].derivative() == pytest.approx(kept[0].derivative(), rel=1e-10)


def test_what_a_response_cannot_take_is_refused():
    m = membrane(2)

    def response(load=m.v * m.dx, frequencies=BAND, **options):
        return af.FrequencyResponse(m.R, m.u, m.bcs, load=load, frequencies=frequencies, **options)

    problem = response()
    size = problem.real**2 * m.dx
    faults = [
        (lambda: response(ufl.sin(af.Time(m.mesh)) * m.v * m.dx).solve(), "load is an amplitude"),
        (lambda: response(frequencies=[2, 1]), "that rise"),
        (lambda: response(frequencies=-1), "that rise"),
        (lambda: response(loss_factor=-1), "zero or more"),
        (lambda: response(m.h * m.dx), "no test function"),
        (lambda: af.ReducedFunctional(size, problem, m.h), "BandIntegral or AtFrequency"),
        (lambda: af.ReducedFunctional(af.TimeIntegral(size), problem, m.h), "TransientProblem"),
        (lambda: af.ReducedFunctional(af.AtFrequency(size, 0.3), problem, m.h), "nearest is 0.2"),
        (
            lambda: af.SteadyProblem((m.u - af.Frequency(m.mesh)) * m.v * m.dx, m.u).solve(),
            "Only a FrequencyResponse",
        ),
    ]
    for make, message in faults:
        with pytest.raises(ValueError, match=message):
            make()
