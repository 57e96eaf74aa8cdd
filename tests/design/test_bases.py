"""Splines and Fourier series, against SciPy and closed forms."""

from math import comb

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, flat, interval, square
from design_cases import assert_values, unit
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import NdBSpline

pytestmark = pytest.mark.parallel


def random(*shape):
    return np.random.default_rng(0).uniform(0.5, 1, shape)


def angle(x):
    return np.arctan2(x[1] - 0.4, x[0] - 0.4)


@pytest.mark.parametrize("element", [("DG", 0, (2,)), ("P", 2, (2,))], ids=["DG0", "P2"])
def test_a_spline_of_vectors_in_3d_is_scipys(element):
    cube, c = unit("tetrahedron", 2), random(5, 4, 2, 2)
    cube.geometry.x[:, 0] *= 2
    spline = design.BSpline(fem.functionspace(cube, element), (5, 4, 2), degree=(3, 2, 1), value=c)
    knots = ([0, 0, 0, 0, 1, 2, 2, 2, 2], [0, 0, 0, 0.5, 1, 1, 1], [0, 0, 1, 1])
    assert_values(spline, lambda x: NdBSpline(knots, c, (3, 2, 1))(x.T).T)


def test_a_periodic_spline_wraps_round():
    V, c = fem.functionspace(square(5), ("DG", 0)), random(6)
    spline = design.BSpline(
        V, 6, degree=1, value=c, box=(0, 2 * np.pi), periodic=True, coordinates=angle
    )
    assert_values(
        spline, lambda x: np.interp(angle(x), np.arange(6) * np.pi / 3, c, period=2 * np.pi)
    )


def test_a_bezier_field_is_bernsteins_polynomial_and_constant_outside_its_box():
    V, c = fem.functionspace(square(5), ("P", 1)), random(4, 3)
    bezier = design.Bezier(V, (3, 2), value=c, box=((0.3, -1), (0.9, 1)))

    def bernstein(s, n):
        return [comb(n, i) * s**i * (1 - s) ** (n - i) for i in range(n + 1)]

    def expected(x):
        s, t = ((x[0] - 0.3) / 0.6).clip(0, 1), (x[1] + 1) / 2
        return np.einsum("ij,ip,jp->p", c, bernstein(s, 3), bernstein(t, 2))

    assert_values(bezier, expected)


def test_a_fourier_series_has_its_waves_in_order():
    series = design.Fourier(
        fem.functionspace(square(5), ("P", 1)), (2, 1), value=3, box=(0, (2, 1))
    )
    series.coefficients.value[3, 0], series.coefficients.value[2, 1] = 5, 7
    series.update()
    assert_values(
        series,
        lambda x: (
            3 + 5 * np.cos(2 * np.pi * x[0]) + 7 * np.sin(np.pi * x[0]) * np.cos(2 * np.pi * x[1])
        ),
    )


@settings(max_examples=20)
@given(st.integers(0, 4), st.integers(1, 5), st.tuples(st.booleans(), st.booleans()))
def test_splines_sum_to_one(degree, spans, periodic):
    V = fem.functionspace(square(3), ("P", 1, (2,)))
    counts = [spans + (0 if wraps else degree) for wraps in periodic]
    spline = design.BSpline(V, counts, degree=degree, periodic=periodic, value=[1, -2])
    assert_values(spline, lambda x: np.outer([1, -2], np.ones(16)))


@pytest.mark.parametrize("cells", ["many", pytest.param("one", marks=pytest.mark.thorough)])
def test_derivatives_by_the_coefficients(cells):
    V = fem.functionspace(square(3) if cells == "many" else interval(1), ("P", 1, (2,)))
    a, b, c = design.BSpline(V, 5, periodic=True), design.Bezier(V, 2), design.Fourier(V, 1)
    controls = [f.coefficients for f in (a, b, c)]
    for control in controls:
        control.value = random(*control.value.shape)
    J = af.ReducedFunctional(ufl.dot(a, b) * c[0] * ufl.dx, [], controls)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_the_basis_moves_with_the_material():
    domain = square(3)
    spline = design.BSpline(fem.functionspace(domain, ("P", 1)), 4, value=random(4, 4))
    before = flat(spline)
    domain.geometry.x[:] **= 2
    spline.coefficients.value *= 2
    spline.update()
    assert flat(spline) == pytest.approx(2 * before)


def test_bad_bases_are_refused():
    domain = square(2)
    V = fem.functionspace(domain, ("P", 1))
    for build, error, message in [
        (lambda: design.BSpline(domain, 4), TypeError, "function space"),
        (lambda: design.BSpline(fem.functionspace(domain, ("RT", 1)), 4), ValueError, "at points"),
        (lambda: design.BSpline(V, (4, 3)), ValueError, "Raise counts, or lower degree"),
        (lambda: design.BSpline(V, (4,)), ValueError, "has 2 parameters"),
        (lambda: design.Bezier(V, 1, value=fem.Constant(domain, 1.0)), TypeError, "plain number"),
        (lambda: design.Bezier(V, 2.5), ValueError, "whole numbers"),
        (lambda: design.Bezier(V, 1, value=[1, 2, 3]), ValueError, r"the shape \(2, 2\)"),
        (lambda: design.Fourier(V, 1, box=((0, 1), (0, 1))), ValueError, "two corners"),
        (lambda: design.Fourier(V, 1, coordinates=lambda x: x), ValueError, "Parameter 2 is the"),
        (lambda: design.Fourier(V, 1, coordinates=lambda x: x.T), ValueError, "each column"),
    ]:
        with pytest.raises(error, match=message):
            build()
