"""Filters, projections, material laws and fixed regions."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    flat,
    integral,
    interval,
    side,
    square,
)
from design_cases import assert_values, gathered, unit
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel


def cell_values(values):
    """A DG0 function on cells of length 1, so that a derivative of its integral is a slope."""
    line = interval(len(values), len(values))
    return field(line, ("DG", 0), lambda x: np.array(values, float)[x[0].astype(int)])


def slopes_and_bends(law, density):
    J = af.ReducedFunctional(law * ufl.dx, [], density)
    return lambda: (flat(J.derivative()), flat(J.hessian(1.0)))


def test_the_filter_damps_a_wave_by_its_discrete_symbol():
    line, k, h = interval(10), 2 * np.pi, 0.1
    filtered = design.HelmholtzFilter(field(line, ("P", 1), lambda x: np.cos(k * x[0])), 0.2)
    symbol = 6 * (1 - np.cos(k * h)) / (h**2 * (2 + np.cos(k * h)))
    assert_values(filtered, lambda x: np.cos(k * x[0]) / (1 + 0.2**2 * symbol))
    filtered.radius.value = 0.5
    filtered.update()
    assert_values(filtered, lambda x: np.cos(k * x[0]) / (1 + 0.5**2 * symbol))


def test_cell_means_of_position_alone_live_on_the_users_mesh():
    quads = unit("quadrilateral")
    x = ufl.SpatialCoordinate(quads)
    means = design.CellMeans(ufl.as_vector([x[0] ** 2, x[0] * x[1]]))
    assert means.function_space.ufl_domain() is quads.ufl_domain()
    assert_values(means, lambda x: [x[0] ** 2 + 0.25**2 / 12, x[0] * x[1]])


def test_the_projection_keeps_0_and_1_and_is_finite_when_sharp():
    rho = np.array([0, 0.2, 0.3, 0.9, 1])
    x = cell_values(rho)
    step = design.Heaviside(x, sharpness=4, threshold=0.3)
    expected = (np.tanh(1.2) + np.tanh(4 * (rho - 0.3))) / (np.tanh(1.2) + np.tanh(2.8))
    assert flat(step) == pytest.approx(expected, abs=1e-15)
    assert flat(step)[[0, -1]].tolist() == [0, 1]
    step.sharpness.value = 5000
    slopes, bends = slopes_and_bends(step, x)()
    assert slopes == pytest.approx([0, 0, 2500, 0, 0])
    assert bends == pytest.approx(0)


def test_simp_at_and_around_the_ends():
    x = cell_values([-0.02, 0, 1e-310, 0.25, 1])
    E = design.SIMP(x, void=1, solid=3)
    derivatives = slopes_and_bends(E, x)
    by_penalty = af.ReducedFunctional(E * ufl.dx, [], E.penalty)
    for p, slope, bend in [(1, 1, 0), (1.5, 0, 0), (2, 0, 2), (2.5, 0, 0), (3, 0, 0)]:
        E.penalty.value = p
        slopes, bends = derivatives()
        assert (flat(E) - 1) / 2 == pytest.approx([0, 0, 0, 0.25**p, 1])
        assert slopes / 2 == pytest.approx([0, slope, slope, p * 0.25 ** (p - 1), p])
        inside = p * (p - 1) * np.array([0.25 ** (p - 2), 1])
        assert bends / 2 == pytest.approx([0, bend, bend, *inside])
        assert by_penalty.derivative() == pytest.approx(2 * np.log(0.25) * 0.25**p)


def test_ramp_gives_borrvall_and_peterssons_law_and_misses_its_pole():
    given, q = np.array([-0.02, -0.01, 0, 0.4, 1, 1 + 1e-15, 1.02]), 0.01
    x, rho, inside = cell_values(given), given.clip(0, 1), np.array([0, 0, 1, 1, 1, 1, 0])
    alpha = design.RAMP(x, -1 / (1 + q), void=100, solid=2)
    slopes, bends = slopes_and_bends(alpha, x)()
    assert flat(alpha) == pytest.approx(100 - 98 * rho * (1 + q) / (rho + q))
    assert slopes == pytest.approx(-98 * inside * q * (1 + q) / (rho + q) ** 2)
    assert bends == pytest.approx(196 * inside * q * (1 + q) / (rho + q) ** 3)


@pytest.mark.parametrize("element", [("DG", 0, (2,)), ("P", 1, (2,))], ids=["DG0", "P1"])
def test_the_later_region_wins(element):
    quads = unit("quadrilateral")
    left = mesh.locate_entities(quads, 2, lambda x: x[0] < 0.51)
    own = left[left < quads.topology.index_map(2).size_local]
    regions = [(own, 1.0), (lambda x: x[1] > 0.7, [0, 3])]
    fixed = design.FixedRegions(field(quads, element, lambda x: x[:2]), regions)
    assert_values(
        fixed, lambda x: np.where(x[1] > 0.7, [[0], [3]], np.where(x[0] < 0.51, 1, x[:2]))
    )


@pytest.mark.thorough
def test_derivatives_through_a_whole_chain_of_two_materials():
    domain = square(3)
    x = design.densities(domain, [0.4, 0.6], shape=(2,))
    assert_values(x, lambda x: np.outer([0.4, 0.6], np.ones(18)))
    x.interpolate(lambda x: np.array([0.3 + 0.3 * x[0], 0.6 - 0.3 * x[0] * x[1]]))
    mirrored = design.MirrorSymmetry(x, (0.5, 0), (1, 0))
    filtered = design.HelmholtzFilter(mirrored, 0.2)
    rho = design.Heaviside(design.CellMeans(filtered), 3, 0.4)
    k = design.SIMP(design.FixedRegions(rho, [(lambda x: x[0] > 0.8, 0.9)]), 2.5, void=0.1)

    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(degree=2)
    T, v = af.State(V), ufl.TestFunction(V)
    R = (k[0] * ufl.inner(ufl.grad(T), ufl.grad(v)) - k[1] * v) * dx
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 0, side(domain))])
    J = af.ReducedFunctional(T * dx, problem, [x, k.penalty])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_derivatives_by_every_parameter_and_by_the_shape():
    quads = unit("quadrilateral", 3)
    x = field(quads, ("DG", 0), lambda x: 0.3 + 0.3 * x[0] * x[1])
    filtered = design.HelmholtzFilter(x * (1 + ufl.SpatialCoordinate(quads)[0] / 3), 0.2)
    rho = design.Heaviside(filtered, 3, 0.4)
    k = design.RAMP(design.CellMeans(rho**2), 2, void=0.1)
    controls = [filtered.radius, rho.sharpness, rho.threshold, k.penalty, k.void, k.solid]
    J = af.ReducedFunctional(k**2 * ufl.dx, [], [x, *controls, af.Shape(quads)])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_the_filter_keeps_the_volume_in_3d_and_in_any_units():
    cube = unit("hexahedron", 3)
    cube.geometry.x[:] *= 1e-6
    x = field(cube, ("DG", 0), lambda x: x[0] > 0.4e-6)
    means = design.CellMeans(design.HelmholtzFilter(x, 0.3e-6))
    assert integral(means * ufl.dx) * 1e18 == pytest.approx(2 / 3, rel=1e-12)
    assert np.ptp(gathered(means)[1]) < 0.7


def test_bad_densities_are_refused():
    domain = square(2)
    x, last = design.densities(domain), MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
    edges = fem.Function(fem.functionspace(domain, ("N1curl", 1)))
    for build, error, message in [
        (lambda: design.densities(domain, [1, 2]), ValueError, r"shape \(\), not \(2,\)"),
        (lambda: design.densities(domain, np.nan), ValueError, "finite"),
        (lambda: design.CellMeans(0.5), TypeError, "design.densities"),
        (lambda: design.HelmholtzFilter(x, -1), ValueError, "radius must be zero or positive"),
        (lambda: design.Heaviside(x, 0), ValueError, "sharpness must be positive"),
        (lambda: design.Heaviside(x, 1, 2), ValueError, "threshold must be from 0 to 1"),
        (lambda: design.SIMP(x, x), TypeError, "a number or a fem.Constant"),
        (lambda: design.RAMP(x, fem.Constant(domain, -1.0)), ValueError, "more than -1"),
        (lambda: design.FixedRegions(x, ([0], 1)), TypeError, "list of pairs"),
        (lambda: design.FixedRegions(x, [([], 1)]), ValueError, r"regions\[0\] is empty"),
        (lambda: design.FixedRegions(x, [(lambda x: x[0] == 0, 1)]), ValueError, "midpoints"),
        (lambda: design.FixedRegions(x, [(lambda x: x[0], 1)]), ValueError, "True or False"),
        (lambda: design.FixedRegions(x, [([99] * last, 1)]), ValueError, "names cell 99"),
        (lambda: design.FixedRegions(edges, [([0], 1)]), ValueError, "values at points"),
    ]:
        with pytest.raises(error, match=message):
            build()
