"""Level sets, R-functions and the density of a shape."""

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, flat, integral, square
from design_cases import assert_values, unit
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st

lengths = st.floats(1e-3, 10) | st.floats(-10, -1e-3) | st.just(0.0)


def at(expression, *point):
    return float(expression(point))


def test_the_primitives_are_signed_distances():
    cube = unit("hexahedron", 1)
    assert at(design.ball(cube, (1, 0, 0), 2), 1, 3, 4) == pytest.approx(-3)
    assert at(design.half_space(cube, (0, 0, 1), (0, 3, 4)), 9, 0, 0) == pytest.approx(0.8)
    box, bar = design.box(cube, (0, 0, 0), (4, 2, 6)), design.bar(cube, (0, 0, 0), (2, 0, 0), 1)
    assert [at(box, 2, 1.5, 3), at(box, 2, 1, -1), at(box, 4, 1, 1)] == [0.5, -1, 0]
    assert [at(bar, 1, 0, 0), at(bar, 1, 3, 4), at(bar, 5, 4, 0), at(bar, -2, 0, 0)] == [
        1,
        -4,
        -4,
        -1,
    ]
    assert at(design.bar(cube, (1, 0, 0), (1, 0, 0), 2), 1, 3, 4) == -3


@settings(max_examples=60)
@given(st.lists(lengths, min_size=2, max_size=4))
def test_r_functions_have_the_signs_of_their_sets(levels):
    def sign(expression):
        return np.sign(round(at(expression), 12))

    assert sign(design.union(*levels)) == np.sign(max(levels))
    assert sign(design.intersection(*levels)) == np.sign(min(levels))
    assert sign(design.difference(*levels[:2])) == np.sign(min(levels[0], -levels[1]))


def test_smoothing_fills_a_corner_up_to_a_hyperbola():
    assert at(design.union(-0.1, -0.2, smoothing=0.2)) == pytest.approx(0, abs=1e-15)
    assert at(design.difference(0.1, -0.2, 0.2)) == pytest.approx(0, abs=1e-15)


@pytest.mark.parallel
def test_the_step_has_its_width_and_keeps_the_volume():
    quads = unit("quadrilateral", 10)
    V = fem.functionspace(quads, ("P", 1))
    rho = design.LevelSet(V, design.half_space(quads, (0.4, 0), (1, 0)), width=0.4)
    profile = [1, 1, 1, 459 / 512, 0.5, 53 / 512, 0, 0, 0, 0, 0]
    assert_values(rho, lambda x: np.interp(x[0], np.linspace(0, 1, 11), profile))
    assert integral(rho * ufl.dx) == pytest.approx(0.4)


@pytest.mark.parallel
def test_derivatives_are_finite_at_every_kink_and_exact_away_from_them():
    domain = square(4)
    # There are nodes at the centre, on the axis, and where both level sets are zero.
    p = fem.Constant(domain, np.array([0.5, 0.25, 0.25]))
    ball = design.ball(domain, (p[0], 0.5), p[1])
    bar = design.bar(domain, (0.25, 0.5), (0.75, 2 * p[2]), p[1])
    rho = design.LevelSet(fem.functionspace(domain, ("P", 1)), design.union(ball, bar), width=3)
    J = af.ReducedFunctional(rho**2 * ufl.dx, [], p)
    for values in ([0.5, 0.25, 0.25], [0.25, 0.5, 0.25]):
        assert np.isfinite([J(values), *J.derivative(), *J.hessian([1, 2, 3])]).all()
    J([0.33, 0.31, 0.28])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.parallel
@pytest.mark.thorough
def test_a_spline_cut_by_a_box_and_a_plane():
    domain = square(4)
    V = fem.functionspace(domain, ("DG", 0))
    spline = design.BSpline(V, 4, value=np.random.default_rng(0).uniform(-0.1, 0.3, (4, 4)))
    corner, normal = (fem.Constant(domain, np.array(v)) for v in ([0.61, 0.73], [1.0, 0.5]))
    cut = design.intersection(
        design.box(domain, (0.113, 0.207), corner), design.half_space(domain, (0.5, 0.5), normal)
    )
    rho = design.LevelSet(V, design.difference(spline, cut, smoothing=0.1), width=2)
    J = af.ReducedFunctional(rho**2 * ufl.dx, [], [spline.coefficients, corner, normal, rho.width])
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    assert all(np.any(part) for part in J.derivative())
    assert np.ptp(flat(rho)) > 0.1


def test_bad_level_sets_are_refused():
    domain = square(1)
    V = fem.functionspace(domain, ("DG", 0))
    for build, message in [
        (lambda: design.ball(domain, (0, 0, 0), 1), r"centre must be of shape \(2,\)"),
        (lambda: design.bar(domain, (0, 0), (1, 1), -1), "radius must be positive"),
        (lambda: design.box(domain, (0, 2), (1, 1)), "must be under its upper one"),
        (lambda: design.half_space(domain, (0, 0), (0, 0)), "cannot be zero"),
        (design.union, "at least one"),
        (lambda: design.union([1, 2]), "must be a scalar"),
        (lambda: design.LevelSet(V, 1, width=0), "width must be positive"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
