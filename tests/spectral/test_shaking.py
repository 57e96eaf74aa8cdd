"""Supports that move, random excitation, and modes other than by the lowest's direct search."""

import adjointfem as af
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    interval,
    side,
    thorough_cases,
)
from dolfinx import fem, mesh
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def bar(cells=30):
    rod = interval(cells)
    V = fem.functionspace(rod, ("Lagrange", 2))
    u, v, E = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 1.0)
    return rod, V, u, v, E, (af.Dt(u, 2) * v + E * u.dx(0) * v.dx(0)) * dx


@pytest.mark.parametrize("way", ["base_displacement", *thorough_cases("base_acceleration", "bcs")])
def test_a_shaken_bar_has_its_transmissibility(way):
    rod, V, u, _, E, R = bar()
    size, omega = fem.Constant(rod, 2.0), 2 * np.pi * 0.3
    response = af.FrequencyResponse(
        R, u, frequencies=[0.1, 0.3], loss_factor=0.1, **{way: [af.DirichletBC(V, size, side(rod))]}
    )
    response.solve()
    real, imaginary = (af.Sensors(part, [1]).read()[0] for part in (response.real, response.imag))
    base = -2 / omega**2 if way == "base_acceleration" else 2
    assert real + 1j * imaginary == pytest.approx(
        base / np.cos(omega / np.sqrt(1 + 0.1j)), rel=1e-6
    )
    J = af.ReducedFunctional(af.BandIntegral(response.imag**2 * dx), response, [E, size])
    assert_exact_derivative(J, step=1e-4)
    assert_exact_hessian(J, 2e-4)


def test_values_that_are_held_still_are_noticed(caplog):
    rod, V, u, v, _, R = bar()
    af.FrequencyResponse(R, u, [af.DirichletBC(V, 1, side(rod))], load=v * dx, frequencies=1)
    assert ("base_displacement" in caplog.text) == (rod.comm.rank == 0)
    with pytest.raises(ValueError, match="Nothing drives"):
        af.FrequencyResponse(R, u, [af.DirichletBC(V, 0, side(rod))], frequencies=1)


@pytest.mark.thorough
@pytest.mark.parametrize("interpolation", ["linear", "cubic"])
def test_a_record_of_acceleration_moves_a_support_as_its_inertia_loads_the_body(interpolation):
    rod, V, u, v, _, R = bar(4)
    record = af.TimeSeries(rod, [0, 0.3, 0.5, 1], [0, 2.0, -1, 1], interpolation=interpolation)
    moved, options = record.integral(2), {"scheme": af.DIRK(4), "times": np.linspace(0, 1, 41)}
    shaken = af.TransientProblem(R, u, [af.DirichletBC(V, moved, side(rod))], **options)
    loaded = af.TransientProblem(
        R + record * v * dx, u, [af.DirichletBC(V, 0, side(rod))], **options
    )
    J = af.ReducedFunctional(af.AtEnd((u - moved) ** 3 * dx), shaken, record)
    K = af.ReducedFunctional(af.AtEnd(u**3 * dx), loaded, record)
    assert J() == pytest.approx(K(), rel=1e-4)
    assert J.derivative().values == pytest.approx(K.derivative().values, rel=1e-3)
    ones = np.ones(4)
    assert J.hessian(ones).values == pytest.approx(K.hessian(ones).values, rel=1e-3)


@pytest.mark.thorough
def test_the_rms_of_an_oscillator_is_miless():
    _, _, u, v, E, _ = bar(3)
    R, band = (af.Dt(u, 2) + 0.5 * af.Dt(u) + 40 * E * u) * v * dx, np.linspace(0, 6, 301)
    response = af.FrequencyResponse(R, u, load=v * dx, frequencies=band)
    flat = af.Tabulated([0, 6], [3, 3])
    J = af.ReducedFunctional(
        [response.rms(u, [0.5], flat), response.rms(af.Dt(u), dx, 3)], response, E
    )
    assert J(1.1) == pytest.approx([(3 / (4 * 0.5 * 44)) ** 0.5, (3 / 2) ** 0.5], rel=0.005)
    assert J.derivative()[0] == pytest.approx(-J()[0] / 2.2, rel=0.005)


def test_modes_near_a_frequency():
    rod, V, u, _, E, R = bar()
    modal = af.ModalProblem(R, u, [af.DirichletBC(V, 0, side(rod))], modes=3, near=2.25)
    modal.solve()
    assert modal.frequencies.value == pytest.approx([1.75, 2.25, 2.75], rel=1e-3)
    J = af.ReducedFunctional(
        modal.frequencies[0] * modal.modes[1] ** 4 * dx, modal, [E, af.Shape(rod)]
    )
    assert_exact_derivative(J, 1e-7, step=1e-4)


@pytest.mark.thorough
def test_a_window_holds_both_of_a_repeated_pair():
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 8, 8, mesh.CellType.quadrilateral)
    V = fem.functionspace(domain, ("Lagrange", 2))
    u, v = af.State(V), ufl.TestFunction(V)
    modal = af.ModalProblem((af.Dt(u, 2) * v + inner(grad(u), grad(v))) * dx, u, modes=2, near=1.06)
    modal.solve()
    assert modal.frequencies.value == pytest.approx([5**0.5 / 2] * 2, rel=1e-3)
    assert modal.clusters == [[0, 1]]


@pytest.mark.thorough
def test_multigrid_finds_the_modes_that_factors_do(caplog):
    post = mesh.create_box(
        MPI.COMM_WORLD, [[0, 0, 0], [3, 1, 1]], [12, 4, 4], mesh.CellType.hexahedron
    )
    V = fem.functionspace(post, ("Lagrange", 1, (3,)))
    u, v, nu = af.State(V), ufl.TestFunction(V), fem.Constant(post, 0.3)
    R, found = (solid.inertia(u, v, 1) + solid.Isotropic(1, nu).internal_work(u, v)) * dx, []
    for solver in (None, af.Multigrid()):
        modal = af.ModalProblem(
            R, u, [af.DirichletBC(V, 0, side(post))], modes=4, linear_solver=solver
        )
        J = af.ReducedFunctional(modal.eigenvalues[2] * modal.modes[2][1] ** 2 * dx, modal, nu)
        found.append([J(), float(J.derivative()), *modal.eigenvalues.value])
        assert modal.clusters == [[0, 1], [3, 4]]
    assert found[1] == pytest.approx(found[0], rel=1e-6)
    assert not caplog.text
