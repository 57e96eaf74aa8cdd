"""A mesh that follows its boundary."""

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, flat, integral, interval, side
from design_cases import assert_values, boundary, gathered, read, unit
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough


def vectors(domain, formula=np.zeros_like):
    function = fem.Function(design.displacement_space(domain))
    function.interpolate(lambda x: formula(x)[: domain.geometry.dim])
    return function


def along_x(size):
    return lambda x: np.outer([size, 0, 0], np.ones(x.shape[1]))


def walls(domain):
    """All the boundary but its ends in x."""
    return np.setdiff1d(boundary(domain), np.union1d(side(domain), side(domain, at=1)))


@pytest.mark.parametrize("drive", ["traction", "displacement"])
@pytest.mark.parametrize("cell", ["triangle", pytest.param("hexahedron", marks=thorough)])
def test_a_block_between_sliding_walls_stretches_evenly(drive, cell):
    domain = unit(cell, 3)
    given = {drive: vectors(domain, along_x(0.5))}
    motion = design.MeshMotion(side(domain, at=1), sliding=walls(domain), **given)
    dim = domain.geometry.dim
    assert_values(motion, lambda x: np.outer([1, 0, 0], x[0] / 3)[:dim])
    assert gathered(motion)[0].max() == pytest.approx(1.5)


@pytest.mark.parametrize("stiffening", [0, 1, 2])
def test_small_cells_are_stiffer(stiffening):
    domain = unit("triangle")
    domain.geometry.x[:, 0] **= 2
    drive, nodes = vectors(domain, along_x(0.1)), np.linspace(0, 1, 5) ** 2
    motion = design.MeshMotion(
        side(domain, at=1), displacement=drive, sliding=walls(domain), stiffening=stiffening
    )
    stretch = np.cumsum([0, *np.diff(nodes) ** (1 + stiffening)])
    assert flat(motion)[::2] == pytest.approx(0.1 * np.tile(stretch, 5) / stretch[-1])


def test_facets_that_stay_win_at_shared_nodes():
    domain = unit("triangle")
    motion = design.MeshMotion(side(domain, at=1), displacement=vectors(domain, along_x(0.1)))
    x, u = gathered(motion)
    stays = np.isclose(x[0], 0) | np.isclose(x[1], 0) | np.isclose(x[1], 1)
    assert not u[:, stays].any()
    assert u[0, x[0] > 1.05].tolist() == [0.1] * 3


@pytest.mark.parametrize(("n", "scale"), [(4, 1), (24, 1e-6), (12, 1e5)])
def test_a_traction_is_a_length_on_any_mesh_even_if_nothing_is_held(n, scale):
    def moved(facets, formula):
        domain = unit("triangle", n)
        chosen = facets(domain)
        domain.geometry.x[:] *= scale
        drive = vectors(domain, lambda x: 0.01 * scale * formula(x))
        return np.abs(flat(design.MeshMotion(chosen, traction=drive))).max() / (0.01 * scale)

    assert 1 < moved(lambda domain: side(domain, at=1), along_x(1)) < 1.6
    assert 1 < moved(boundary, along_x(1)) < 2


def test_a_traction_smooths_a_rough_load():
    domain = unit("triangle", 32)
    zigzag = vectors(domain, lambda x: along_x(0.01)(x) * np.cos(32 * np.pi * x[1]))
    assert np.abs(flat(design.MeshMotion(side(domain, at=1), traction=zigzag))).max() < 0.001


@thorough
def test_small_holes_in_a_graded_mesh_swell_and_shift_by_about_the_traction():
    for formula in (along_x(1), lambda x: (x - [[0.2], [0.2], [0]]) / 0.05):
        domain = read("cylinder_coarse")
        drive = vectors(domain.mesh, lambda x, formula=formula: 1e-3 * formula(x))
        motion = design.MeshMotion(domain.facets("cylinder"), traction=drive)
        assert 0.9e-3 < np.abs(flat(motion)).max() < 3e-3


@thorough
def test_a_rank_may_have_no_cells_to_move():
    line = interval(1)
    motion = design.MeshMotion(side(line, at=1), traction=vectors(line, along_x(0.5)))
    assert flat(motion) == pytest.approx([0, 0.5])


class Fin:
    def __init__(self, drive="traction"):
        self.mesh = unit("triangle", 3)
        self.drive = vectors(self.mesh)
        self.tip, self.dx = side(self.mesh, at=1), ufl.dx(self.mesh, degree=2)
        self.motion = design.MeshMotion(self.tip, sliding=side(self.mesh, 1), **{drive: self.drive})
        V = fem.functionspace(self.mesh, ("P", 1))
        self.T, v = af.State(V), ufl.TestFunction(V)
        R = (ufl.inner(ufl.grad(self.T), ufl.grad(v)) - v) * self.dx
        self.problem = af.SteadyProblem(R, self.T, [af.DirichletBC(V, 0, side(self.mesh))])
        self.bulge = vectors(self.mesh, lambda x: 0.1 * np.cos(x[[1, 0, 2]])).x.array

    def reduced(self, *problems):
        return af.ReducedFunctional(self.T * self.dx, list(problems), self.drive)


@pytest.mark.parametrize("drive", ["traction", "displacement"])
def test_derivatives_through_a_problem(drive):
    fin = Fin(drive)
    J = fin.reduced(fin.motion, fin.problem)
    J(fin.bulge)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_earlier_shapes_and_a_taylor_test_leave_no_trace():
    def state(fin, J):
        return [J(fin.bulge), *flat(J.derivative()), *fin.mesh.geometry.x.ravel()]

    fresh, used = Fin(), Fin()
    J = used.reduced(used.motion, used.problem)
    J(-2 * used.bulge)
    J.derivative()
    before = used.mesh.geometry.x.copy()
    af.taylor_test(J)
    assert np.array_equal(used.mesh.geometry.x, before)
    expected = state(fresh, fresh.reduced(fresh.motion, fresh.problem))
    np.testing.assert_allclose(state(used, J), expected, rtol=0, atol=1e-14)


@thorough
def test_the_area_and_perimeter_of_a_disc_whose_rim_is_a_fourier_series():
    domain = read("disc")
    disc, W = domain.mesh, design.displacement_space(domain.mesh)
    radius = design.Fourier(
        fem.functionspace(disc, ("P", 2)),
        3,
        box=(0, 2 * np.pi),
        coordinates=lambda x: np.arctan2(x[1], x[0]),
    )
    drive = design.Field(W, radius * vectors(disc, lambda x: x))
    motion = design.MeshMotion(domain.facets("rim"), displacement=drive)
    area, perimeter = 1 * ufl.dx(disc, degree=4), 1 * ufl.ds(disc, degree=4)
    c = np.array([0.1, 0, 0.05, 0.1, 0, 0, -0.04])
    J = af.ReducedFunctional(area, [motion], radius.coefficients)
    assert J(c) == pytest.approx(np.pi * (1.1**2 + c[1:] @ c[1:] / 2), rel=1e-4)
    assert J.derivative() == pytest.approx(np.pi * np.array([2.2, *c[1:]]), abs=1e-3)
    assert integral(area) == pytest.approx(J())
    J = af.ReducedFunctional(perimeter, [motion], radius.coefficients)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_a_geometric_functional_of_a_spline_needs_no_problem():
    domain = unit("triangle", 3)
    spline = design.BSpline(design.displacement_space(domain), 4, coordinates=lambda x: x[1])
    motion = design.MeshMotion(side(domain, at=1), displacement=spline, sliding=walls(domain))
    moment = ufl.SpatialCoordinate(domain)[0] ** 2 * ufl.dx
    J = af.ReducedFunctional(moment, [motion], spline.coefficients)
    assert J(np.tile([0.2, 0], (4, 1))) == pytest.approx(1.2**3 / 3)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "curved"])
def test_an_inversion_is_refused_and_changes_nothing(cell):
    # One node is pushed in, so that most ranks see nothing wrong.
    domain, node = (read("disc").mesh, [1, 0, 0]) if cell == "curved" else (unit(cell), [1, 1, 0])
    drive = vectors(domain, lambda x: -0.001 * x * np.isclose(x.T, node).all(axis=1))
    shape, motion = af.Shape(domain), design.MeshMotion(boundary(domain), displacement=drive)
    nodes, values = domain.geometry.x.copy(), motion.x.array.copy()
    assert flat(motion).any()
    drive.x.array[:] *= 900
    shape.x.array[:] = drive.x.array
    for move in (motion.update, motion.update, shape.move_mesh):
        with pytest.raises(af.SolverError, match="would invert"):
            move()
        assert np.array_equal(domain.geometry.x, nodes)
        assert np.array_equal(motion.x.array, values)


def test_a_functional_recovers_from_an_inversion():
    fin = Fin()
    for control, listed in [(fin.drive, [fin.motion]), (af.Shape(fin.mesh), [])]:
        J = af.ReducedFunctional(fin.T * fin.dx, [*listed, fin.problem], control)
        value, nodes = J(fin.bulge), fin.mesh.geometry.x.copy()
        with pytest.raises(af.SolverError, match="would invert"):
            J(vectors(fin.mesh, lambda x: -3 * x * [[1], [0], [0]]).x.array)
        assert np.array_equal(fin.mesh.geometry.x, nodes)
        assert J(fin.bulge) == pytest.approx(value, rel=1e-13)


def test_a_motion_that_is_forgotten_late_or_driven_by_position_is_refused():
    fin = Fin()
    with pytest.raises(ValueError, match="not among the problems"):
        fin.reduced(fin.problem)
    with pytest.raises(ValueError, match="List the motion first"):
        fin.reduced(fin.problem, fin.motion)
    swelling = design.Field(fin.drive.function_space, 0.1 * ufl.SpatialCoordinate(fin.mesh))
    with pytest.raises(ValueError, match="depends on where the mesh is"):
        design.MeshMotion(fin.tip, displacement=swelling)


def test_bad_motions_are_refused():
    domain = unit("triangle", 2)
    tip, top = side(domain, at=1), side(domain, 1, 1)
    middle = mesh.locate_entities(domain, 1, lambda x: np.isclose(x[0], 0.5))
    short = boundary(domain, lambda x: np.isclose(x[0], 1) & (x[1] < 0.6))
    domain.geometry.x[:, 1] *= 1 + domain.geometry.x[:, 0]
    u, quadratic = vectors(domain), fem.Function(fem.functionspace(domain, ("P", 2, (2,))))
    for facets, keywords, error, message in [
        (tip, {}, TypeError, "either traction= or displacement="),
        (tip, {"traction": u, "displacement": u}, TypeError, "either"),
        (tip, {"traction": 2 * u}, TypeError, "design.Field"),
        (tip, {"traction": quadratic}, ValueError, "displacement_space"),
        (tip, {"traction": u, "stiffening": -1}, ValueError, "stiffening"),
        (tip, {"traction": u, "sliding": top}, ValueError, "not in a plane"),
        (tip, {"traction": u, "sliding": tip}, ValueError, "both move and slide"),
        (tip, {"traction": u, "sliding": []}, ValueError, "no sliding facets"),
        ("right", {"traction": u}, TypeError, "array of indices"),
        (middle, {"traction": u}, ValueError, "inside the mesh"),
        ([], {"traction": u}, ValueError, "moves nothing"),
        (short, {"displacement": u}, ValueError, "moves nothing"),
    ]:
        with pytest.raises(error, match=message):
            design.MeshMotion(facets, **keywords)
