"""The plate: convergence at every thickness, stability, statics, vibration and bad input."""

from functools import cache

import adjointfem as af
from adjointfem.physics import plate, solid
from adjointfem.symbolic.linearity import degrees
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import scipy.linalg
import ufl
from cases import assert_exact_derivative, field, interval, side, square
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.sparse.linalg import spsolve
from ufl import pi
from ufl.algorithms import expand_derivatives

E, NU, DENSITY = 7.0, 0.3, 3.0
ELEMENTS = [(cell, order) for cell in ("triangle", "quadrilateral") for order in (1, 2)]


def stiffnesses(t):
    return E * t**3 / (12 * (1 - NU**2)), 5 / 6 * E * t / (2 * (1 + NU))


def jittered(n, cell="triangle", comm=MPI.COMM_SELF):
    """The unit square, with each node moved at random: no refinement makes its cells regular."""
    domain = mesh.create_unit_square(comm, n, n, mesh.CellType[cell])
    x = domain.geometry.x[:, :2]
    i, j = np.rint(n * x).astype(int).T
    x += np.random.default_rng(1).uniform(-0.2, 0.2, (n + 1, n + 1, 2))[i, j] / n * (x % 1 > 0)
    return domain


def rim(domain):
    return mesh.locate_entities_boundary(domain, 1, lambda x: np.full(x.shape[1], True))


def stiffness_form(domain, order):
    """With the thickness and Poisson's ratio, so that one compiled form serves many tests."""
    V = plate.function_space(domain, order)
    t, nu = fem.Function(fem.functionspace(domain, ("Lagrange", 1))), fem.Constant(domain, NU)
    work = plate.ReissnerMindlin(E, nu, t).internal_work(ufl.TrialFunction(V), ufl.TestFunction(V))
    return V, fem.form(work * ufl.dx(degree=2 * order + 2)), t, nu


def navier_errors(n, cell, order, thicknesses):
    """The relative errors in w and grad θ under the load sin(pi x) sin(pi y), on hard supports.

    The first are those of the exact rotation's interpolant, and then come each thickness's.
    """
    domain = jittered(n, cell)
    V, stiffness, thickness, _ = stiffness_form(domain, order)
    x, dx = ufl.SpatialCoordinate(domain), ufl.dx(degree=2 * order + 4)
    wave = ufl.sin(pi * x[0]) * ufl.sin(pi * x[1])
    force = fem.assemble_vector(fem.form(-plate.load(ufl.TestFunction(V), wave) * dx)).array
    held = np.concatenate([bc._dofs for bc in plate.simply_supported(V, rim(domain), hard=True)])
    free = np.setdiff1d(np.arange(len(force)), held)

    # u is scaled so that θ = grad(wave) and w = (1 + shear) wave.
    u, shear = fem.Function(V), fem.Constant(domain, 0.0)
    slope = ufl.grad(plate.rotation(u) - ufl.grad(wave))
    squares = [4 * (plate.deflection(u) / (1 + shear) - wave) ** 2, ufl.inner(slope, slope) / pi**4]
    parts = ufl.TestFunction(fem.functionspace(domain, ("DG", 0, (2,))))
    error = fem.form(ufl.inner(ufl.as_vector(squares), parts) * dx)

    def errors():
        return np.sqrt(fem.assemble_vector(error).array.reshape(-1, 2).sum(axis=0))

    u.sub(1).interpolate(lambda x: pi * np.cos(pi * x[:2]) * np.sin(pi * x[1::-1]))
    yield errors()
    u.x.array[:] = 0
    for t in thicknesses:
        D, S = stiffnesses(t)
        thickness.x.array[:], shear.value = t, 2 * pi**2 * D / S
        matrix = fem.assemble_matrix(stiffness).to_scipy().tocsr()[free][:, free]
        u.x.array[free] = 4 * pi**4 * D * spsolve(matrix, force[free])
        yield errors()


@pytest.mark.thorough
@pytest.mark.sampled(3)
@pytest.mark.parametrize(("cell", "order"), ELEMENTS)
def test_convergence_is_uniform_in_the_thickness(cell, order):
    thicknesses = [1e-1, 1e-2, 1e-3, 1e-7]
    coarse, fine = (np.array([*navier_errors(n, cell, order, thicknesses)]) for n in (10, 20))
    interpolant, coarse, fine = fine[0], coarse[1:], fine[1:]
    rates = np.log2(coarse / fine)
    assert (rates > [2 * order - 0.3, order - 0.1]).all(), rates
    assert (fine[:, 0] < {1: 5e-3, 2: 3e-5}[order]).all(), fine
    assert (fine[:, 1] < 1.5 * interpolant[1]).all(), (fine, interpolant)


@cache
def patch(cell, order):
    domain = mesh.create_unit_square(MPI.COMM_SELF, 1, 1, mesh.CellType[cell])
    return domain.geometry.x[:, :2].copy(), *stiffness_form(domain, order)


def arrays(size, low, high):
    return st.tuples(*size * [st.floats(low, high)]).map(np.array)


@pytest.mark.parametrize(("cell", "order"), ELEMENTS)
@given(
    moves=arrays(8, -0.2, 0.2),
    height=st.floats(0.1, 1),
    exponents=arrays(4, -3, 0),
    poisson=st.floats(-0.5, 0.49),
)
def test_only_rigid_motions_cost_no_energy(cell, order, moves, height, exponents, poisson):
    """On one or two distorted cells, whose thickness may vary a thousandfold."""
    corners, V, stiffness, t, nu = patch(cell, order)
    V.mesh.geometry.x[:, :2] = (corners + moves.reshape(4, 2)) * [1, height]
    t.x.array[:], nu.value = 10**exponents, poisson
    matrix = fem.assemble_matrix(stiffness).to_dense()
    matrix /= np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    np.testing.assert_allclose(matrix, matrix.T, atol=1e-12)
    eigenvalues = np.linalg.eigvalsh(matrix)
    assert np.abs(eigenvalues[:3]).max() < 1e-12
    assert eigenvalues[3] > 1e-9


def test_a_tapered_cantilever_has_the_forces_and_deflection_of_statics():
    """Between two lines of symmetry a plate bends like a beam, whose M and Q are determinate."""
    domain, force, moment = jittered(12), 2.0, 0.5
    V = plate.function_space(domain, 2)
    u, v, root = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 0.0)
    x = ufl.SpatialCoordinate(domain)[0]
    strip, tip = plate.ReissnerMindlin(E, NU, root * (1 - x / 2)), ufl.conditional(x > 0.999, 1, 0)
    loads = tip * (plate.load(v, force) + plate.edge_moment(v, moment))
    R = strip.internal_work(u, v) * ufl.dx(degree=6) + loads * ufl.ds(degree=6)
    sides = np.concatenate([side(domain, 1, 0), side(domain, 1, 1)])
    problem = af.SteadyProblem(R, u, [*plate.clamped(V, side(domain)), *plate.symmetry(V, sides)])
    M, Q, stress = strip.moments(u), strip.shear_forces(u), strip.surface_stress(u)
    readings = [M[0, 0], M[1, 1], Q[0], stress[0, 0], solid.von_mises(stress), plate.deflection(u)]
    sensors = af.Sensors(ufl.as_vector(readings), [[0.3, 0.4], [1, 0.5]])

    def bending(x):
        return moment - force * (1 - x)

    def tip_deflection(x, t):
        D, S = stiffnesses(t * (1 - x / 2))
        return -(1 - x) * bending(x) / D + force / S

    for t in (0.3, 1e-3):
        root.value = t
        problem.solve()
        inside, end = sensors.read()
        m, s = bending(0.3), 6 * bending(0.3) / (0.85 * t) ** 2
        expected = [m, NU * m, force, s, abs(s) * np.sqrt(1 - NU + NU**2)]
        errors = np.abs(inside[:5] / expected - 1)
        assert (errors < [2e-3, 2e-3, 5e-2, 2e-3, 2e-3]).all(), errors
        assert end[5] == pytest.approx(quad(tip_deflection, 0, 1, args=(t,))[0], rel=1e-4)


def thick_mode(t):
    """The lowest frequency on the unit square, and the ratio of θ to grad w in its mode."""
    (D, S), k2 = stiffnesses(t), 2 * pi**2
    stiffness = k2 * np.array([[S, -S], [-S, S + D * k2]])
    squares, modes = scipy.linalg.eigh(stiffness, DENSITY * t * np.diag([1, k2 * t**2 / 12]))
    return np.sqrt(squares[0]), modes[1, 0] / modes[0, 0]


def released(domain, thickness, t, steps):
    """A quarter of a period of that mode, from rest."""
    (frequency, ratio), x = thick_mode(t), ufl.SpatialCoordinate(domain)
    V = plate.function_space(domain, 1)
    u, v, sheet = af.State(V), ufl.TestFunction(V), plate.ReissnerMindlin(E, NU, thickness)
    R = (sheet.inertia(u, v, DENSITY) + sheet.internal_work(u, v)) * ufl.dx(degree=4)
    bcs = plate.simply_supported(V, rim(domain), hard=True)
    w = ufl.sin(pi * x[0]) * ufl.sin(pi * x[1])
    mode = ufl.as_vector([w, *(ratio * ufl.grad(w))])
    times = np.linspace(0, pi / 2 / frequency, steps + 1)
    return af.TransientProblem(R, u, bcs, scheme=af.BDF(2), times=times, initial=mode), u


def test_a_thick_plate_vibrates_at_its_exact_frequency():
    """Without rotary inertia the frequency would be 2 % higher, and the centre 0.03 from zero."""
    domain, t = square(32), 0.2
    problem, u = released(domain, field(domain, ("DG", 0), lambda x: t + 0 * x[0]), t, 60)
    problem.solve()
    assert af.Sensors(plate.deflection(u), [[0.5, 0.5]]).read().item() == pytest.approx(0, abs=3e-3)


@pytest.mark.parallel
def test_the_derivative_of_a_vibration_by_the_thickness():
    domain = square(4)
    thickness = field(domain, ("DG", 0), lambda x: 1 + x[0] / 2)
    problem, u = released(domain, thickness, 1, 4)
    J = af.ReducedFunctional(af.AtEnd(plate.deflection(u) * ufl.dx), problem, thickness)
    assert_exact_derivative(J)


def test_the_terms_stay_linear_for_a_part_of_a_larger_space():
    domain = square(1)
    other = basix.ufl.element("Lagrange", "triangle", 4)
    element = basix.ufl.mixed_element([other, plate.function_space(domain).ufl_element()])
    W = fem.functionspace(domain, element)
    w, sheet = af.State(W), plate.ReissnerMindlin(E, NU, 0.1)
    u, v = ufl.split(w)[1], ufl.TestFunctions(W)[1]
    R = (sheet.inertia(u, v, 1) + sheet.internal_work(u + 0.1 * af.Dt(u), v)) * ufl.dx
    assert degrees(expand_derivatives(R), [w, af.Dt(w), af.Dt(w, 2)]) == {1}


@pytest.mark.parametrize(
    ("w", "theta"),
    [
        (("Lagrange", 1), ("Lagrange", 1)),
        (("Lagrange", 2), ("Lagrange", 2)),
        (("Lagrange", 2), ("DG", 1)),
        (("Serendipity", 3), ("Lagrange", 2)),
    ],
)
def test_a_space_that_would_lock_is_refused(w, theta):
    domain = jittered(1, "quadrilateral")
    w, theta = (fem.Function(fem.functionspace(domain, e)) for e in (w, (*theta, (2,))))
    u = ufl.as_vector([w, *theta])
    with pytest.raises(ValueError, match=r"would lock.*plate\.function_space"):
        plate.ReissnerMindlin(E, NU, 0.1).internal_work(u, u)


@pytest.mark.parallel
def test_supports_that_hold_one_rotation_refuse_a_slanted_edge():
    domain = square(4)
    V, left, bottom = plate.function_space(domain), side(domain), side(domain, 1)
    domain.geometry.x[:, 0] += 0.1 * domain.geometry.x[:, 1]
    assert len(plate.simply_supported(V, left)) == len(plate.symmetry(V, bottom)) == 1
    with pytest.raises(ValueError, match="along x or y"):
        plate.simply_supported(V, left, hard=True)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda V, u: plate.ReissnerMindlin(E, NU, 0), "thickness must be positive"),
        (lambda V, u: plate.ReissnerMindlin(E, 0.7, 0.1), "nu"),
        (lambda V, u: plate.ReissnerMindlin(E, NU, 0.1).mass(-1), "density must be positive"),
        (lambda V, u: plate.ReissnerMindlin(E, NU, 0.1).shear_forces(u), "Use order 2"),
        (lambda V, u: plate.function_space(V.mesh, 0), "whole number from 1"),
        (lambda V, u: plate.function_space(interval()), "x-y plane"),
        (lambda V, u: plate.load(ufl.split(u)[0], 1), "without splitting"),
        (lambda V, u: plate.clamped(V.sub(1), rim(V.mesh)), "whole space"),
        (lambda V, u: plate.symmetry(V, []), "holds nothing"),
    ],
)
def test_bad_input_is_named(call, message):
    V = plate.function_space(square(1), 1)
    with pytest.raises(ValueError, match=message):
        call(V, af.State(V))
