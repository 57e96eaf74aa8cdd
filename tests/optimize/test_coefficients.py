"""The coefficients of splines and series are measured by their field."""

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import interval, square
from dolfinx import fem

pytestmark = pytest.mark.parallel

BASES = {
    "spline": design.BSpline,
    "bezier": lambda V, n: design.Bezier(V, n // 2),
    "fourier": lambda V, n: design.Fourier(V, n // 2),
}


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize(
    ("riesz", "weight"), [("L2", 0), ("H1", 1), (af.Sobolev(length=0.3), 0.09)]
)
def test_the_gradient_of_half_a_squared_norm_is_the_field_itself(name, riesz, weight):
    V = fem.functionspace(mesh := square(8), ("Lagrange", 1, (2,)))
    f, w = BASES[name](V, 4), fem.Constant(mesh, float(weight))
    norm = (ufl.inner(f, f) + w * ufl.inner(ufl.grad(f), ufl.grad(f))) / 2 * ufl.dx
    J = af.ReducedFunctional(norm, [], c := f.coefficients)
    for seed in range(2):
        c.value = np.random.default_rng(seed).normal(size=c.ufl_shape)
        np.testing.assert_allclose(J.gradient(riesz), c.value, atol=1e-9)
        mesh.geometry.x[:, 0] *= 1.5
    np.testing.assert_array_equal(J.gradient("l2"), J.derivative())


def fit(field, riesz="L2", **options):
    x = ufl.SpatialCoordinate(field.function_space.mesh)[0]
    misfit = (1 + 3 * x) * (field - abs(x - 0.3)) ** 2 * ufl.dx(degree=3)
    J = af.ReducedFunctional(misfit, [], field.coefficients)
    return af.minimize(J, riesz=riesz, progress=False, **options)


@pytest.mark.parametrize("name", BASES)
def test_iterations_do_not_grow_with_the_basis(name):
    V = fem.functionspace(interval(200), ("Lagrange", 1))
    results = [fit(BASES[name](V, n)) for n in (12, 24, 36)]
    assert all(result.converged for result in results)
    assert max(result.iterations for result in results) <= 14
    if name != "fourier":
        assert fit(BASES[name](V, 36), "l2").iterations > 30


def test_a_spline_by_cells_has_slopes():
    """The H1 gradient of the mean is 1, and that of the first moment is known in closed form."""
    mesh = interval(200)
    f = design.BSpline(fem.functionspace(mesh, ("DG", 0)), 12)
    J = af.ReducedFunctional(ufl.SpatialCoordinate(mesh)[0] * f * ufl.dx, [], f.coefficients)
    assert J.gradient("H1")[0] == pytest.approx(np.tanh(0.5), rel=1e-4)


@pytest.mark.parametrize("method", [af.LBFGS(), af.MMA(), af.SciPy("L-BFGS-B")])
def test_more_coefficients_than_the_mesh_can_tell_apart(method):
    V = fem.functionspace(interval(10), ("Lagrange", 1))
    result = fit(design.BSpline(V, 30, box=(0, 2)), method=method, bounds=(-1, 1))
    assert result.value < 1e-8


@pytest.mark.parametrize("method", [af.NewtonKrylov(), af.SciPy("BFGS")])
def test_the_other_methods_are_preconditioned_by_it(method):
    V = fem.functionspace(interval(200), ("Lagrange", 1))
    result = fit(design.Bezier(V, 12), method=method)
    assert result.iterations < 25
    assert result.value == pytest.approx(fit(design.Bezier(V, 12)).value, rel=1e-6)


def test_bounds_on_a_nearly_dependent_basis_do_not_stall():
    V = fem.functionspace(interval(200), ("Lagrange", 1))
    result, plain = (fit(design.Bezier(V, 16), riesz, bounds=(0.05, 0.5)) for riesz in ("L2", "l2"))
    assert result.converged
    assert result.iterations < 40
    assert result.value == pytest.approx(plain.value, rel=1e-8)
