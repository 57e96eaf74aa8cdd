"""pyadjoint's own drivers on our reduced functional, with no dolfinx-adjoint."""

import adjointfem as af
from adjointfem.pyadjoint import as_pyadjoint
import numpy as np
import pyadjoint
import pytest
import ufl
from cases import field, flat, interval, pair, relative_error, side, values_of
from dolfinx import fem
from pyadjoint.optimization.tao_solver import TAOConvergenceError
from pyadjoint.reduced_functional_numpy import ReducedFunctionalNumPy
from ufl import dx, grad, inner


@pytest.fixture(autouse=True)
def _fresh_pyadjoint(monkeypatch):
    """As it is after its import: with no tape."""
    monkeypatch.setattr(pyadjoint.tape, "_working_tape", None)
    monkeypatch.setattr(pyadjoint.tape, "_annotation_enabled", False)


class Fit:
    """J is a misfit that is zero at the optimum, plus the squared distance to a wish.

    On cellwise constants that distance is least at the clipped wish, so that is the optimum.
    """

    def __init__(self, lower=-np.inf, upper=np.inf, cells=9):
        domain = interval(cells)
        domain.geometry.x[:, 0] **= 2  # so that the Riesz map is no multiple of the identity
        V = fem.functionspace(domain, ("Lagrange", 1))
        wish, wish_c = field(domain, ("DG", 0), lambda x: 2 * x[0]), np.array([0.5, 1.5])
        self.f = f = fem.Function(wish.function_space, name="f")
        self.c = c = fem.Constant(domain, np.clip(wish_c, lower, upper))
        f.x.array[:] = np.clip(wish.x.array, lower, upper)
        self.optimum = flat([f, c.value.copy()])

        u, v = af.State(V), ufl.TestFunction(V)
        R = (inner(grad(u), grad(v)) + (1 + c[0] ** 2) * u * v - (f + c[1]) * v) * dx
        problem = af.SteadyProblem(R, u)
        problem.solve()
        gap = c - ufl.as_vector(wish_c)
        distance = (u - u.copy()) ** 2 + (f - wish) ** 2 + inner(gap, gap)
        self.J = af.ReducedFunctional(distance * dx, problem, [f, c])
        self.J([0.8, [0.9, 0.7]])
        self.Jhat = as_pyadjoint(self.J)

    def error_of(self, found):
        return relative_error(flat(self.Jhat.unwrap(found)), self.optimum)


def with_every_kind_of_control():
    domain = interval(7)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    power, sink = af.TimeSeries(domain, [0, 0.4, 1], [1, 3, 2]), af.TimeSeries(V, [0, 1], [1, 2])
    start = field(domain, ("Lagrange", 1), lambda x: x[0])
    A, shape = fem.Constant(domain, np.array([[1.0, 0.5], [0.25, 2.0]])), af.Shape(domain)
    R = (af.Dt(u) * v + inner(grad(u), grad(v)) + (sink - ufl.det(A) * power) * v) * dx
    cold = af.DirichletBC(V, 0, side(domain))
    problem = af.TransientProblem(R, u, [cold], scheme=af.BDF(1), times=[0, 0.5, 1], initial=start)
    J = af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, [power, start, A, sink, shape])
    stretch = field(domain, ("Lagrange", 1, (1,)), lambda x: 0.3 * x[:1] ** 2)
    return J, [[1, 2, 0.5], 0.7, [[1, -2], [0.5, 3]], 0.4, stretch.x.array]


@pytest.mark.parallel
def test_taylor_test_on_every_kind_of_control():
    J, direction = with_every_kind_of_control()
    Jhat = as_pyadjoint(J, "H1")
    before = [values_of(control).copy() for control in J.controls]
    point = Jhat.wrap()
    assert pyadjoint.taylor_test(Jhat, point, Jhat.wrap(direction)) == pytest.approx(2, abs=0.05)

    as_arrays = ReducedFunctionalNumPy(Jhat)
    as_arrays.set_controls(as_arrays.obj_to_array(point))
    for control, plain, values in zip(J.controls, Jhat.unwrap(point), before, strict=True):
        np.testing.assert_array_equal(values_of(control), values)
        np.testing.assert_array_equal(values_of(plain), values)
    gradient = Jhat.unwrap(Jhat.derivative(apply_riesz=True))
    for found, expected in zip(gradient, J.gradient("H1"), strict=True):
        np.testing.assert_allclose(values_of(found), values_of(expected), rtol=1e-9, atol=1e-12)


@pytest.mark.thorough
def test_hessian_on_every_kind_of_control():
    J, direction = with_every_kind_of_control()
    Jhat = as_pyadjoint(J)
    rates = pyadjoint.taylor_to_dict(Jhat, Jhat.wrap(), Jhat.wrap(direction))
    assert rates["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.1)


def test_taylor_orders_with_a_scale_and_nothing_on_the_tape():
    pyadjoint.continue_annotation()
    Jhat = Fit().Jhat
    Jhat.scale = -3.0
    point, direction = Jhat.wrap([0.3, [1.0, 2.0]]), Jhat.wrap([1.0, [1.0, -0.5]])
    rates = pyadjoint.taylor_to_dict(Jhat, point, direction)
    assert rates["R1"]["Rate"] == pytest.approx([2] * 3, abs=0.05)
    assert rates["R2"]["Rate"] == pytest.approx([3] * 3, abs=0.05)
    slope = sum(d._ad_dot(g) for d, g in zip(direction, Jhat.derivative(2.0), strict=True))
    assert 2 * Jhat.tlm(direction) == pytest.approx(slope, rel=1e-11)
    assert len(pyadjoint.get_working_tape().get_blocks()) == 0


@pytest.mark.three_ranks
@pytest.mark.parallel
def test_scipy_gets_derivatives_by_the_coefficients_as_the_controls_stand():
    fit = Fit()
    as_arrays = ReducedFunctionalNumPy(fit.Jhat)
    fit.f.x.array[:] *= 1.5
    along = np.cos(np.arange(11.0))
    direction = fit.Jhat.unwrap(as_arrays.set_local(fit.Jhat.wrap(), along))
    arrays = [values_of(part) for part in direction]
    assert as_arrays.derivative() @ along == pytest.approx(fit.J.tlm(direction), rel=1e-11)
    bend = pair(fit.J.hessian(direction), arrays)
    assert as_arrays.hessian(along) @ along == pytest.approx(bend, rel=1e-11)


@pytest.mark.parallel
def test_minimize_with_bounds():
    fit = Fit(0.6, 1.2)
    bounds = [[0.6, 0.6], fit.Jhat.wrap([1.2, 1.2])]
    found = pyadjoint.minimize(fit.Jhat, bounds=bounds, options={"ftol": 0, "gtol": 1e-8})
    assert fit.error_of(found) < 1e-6
    assert fit.error_of(fit.Jhat.wrap()) < 1e-6


def test_minimize_with_the_hessian():
    fit, values = Fit(), []
    fit.Jhat.eval_cb_post = lambda value, point: values.append(value)
    found = pyadjoint.minimize(fit.Jhat, "Newton-CG", options={"xtol": 1e-9, "disp": False})
    assert fit.error_of(found) < 1e-6
    assert values[-1] < 1e-12 < values[0]


@pytest.mark.parallel
def test_tao_with_bounds():
    fit = Fit(0.6, 1.2)
    problem = pyadjoint.MinimizationProblem(fit.Jhat, [(0.6, b) for b in fit.Jhat.wrap([1.2, 1.2])])
    found = pyadjoint.TAOSolver(problem, {"tao_type": "blmvm", "tao_gatol": 1e-7}).solve()
    assert fit.error_of(found) < 1e-6


def test_tao_with_the_hessian():
    fit = Fit()
    options = {
        "tao_type": "nls",
        "tao_gatol": 1e-9,
        "tao_nls_pc_type": "python",
        "tao_nls_pc_python_type": "pyadjoint.optimization.tao_solver.RieszMapPC",
    }
    solver = pyadjoint.TAOSolver(pyadjoint.MinimizationProblem(fit.Jhat), options)
    assert fit.error_of(solver.solve()) < 1e-8
    assert solver.tao.getIterationNumber() <= 6


def test_tao_takes_few_steps_on_a_graded_mesh_only_by_the_riesz_map():
    def solve(riesz):
        fit = Fit(cells=30)
        problem = pyadjoint.MinimizationProblem(as_pyadjoint(fit.J, riesz))
        options = {"tao_type": "lmvm", "tao_gatol": 1e-8, "tao_max_it": 20}
        return fit.error_of(pyadjoint.TAOSolver(problem, options).solve())

    assert solve("L2") < 1e-6
    with pytest.raises(TAOConvergenceError, match="DIVERGED_MAXITS"):
        solve("l2")


def test_one_control_that_is_no_list():
    domain = interval()
    c = fem.Constant(domain, 1.0)
    Jhat = as_pyadjoint(af.ReducedFunctional((c - 3) ** 4 * dx(domain), [], c))
    assert pyadjoint.taylor_test(Jhat, Jhat.wrap(), Jhat.wrap(1)) == pytest.approx(2, abs=0.05)
    assert Jhat.unwrap(pyadjoint.minimize(Jhat, bounds=(0, 2))) == 2
    # At 2, the derivative is -4 and the Hessian 12.
    assert Jhat.unwrap(Jhat.hessian(Jhat.wrap(1), hessian_input=0.5)) == pytest.approx(10)


def test_bad_input():
    fit = Fit()
    with pytest.raises(TypeError, match=r"Jhat\.wrap"):
        pyadjoint.taylor_test(fit.Jhat, [fit.f, fit.c], [1.0, 1.0])
    with pytest.raises(ValueError, match="in their order"):
        fit.Jhat(fit.Jhat.wrap()[::-1])
    with pytest.raises(TypeError, match=r"takes an adjointfem\.ReducedFunctional"):
        as_pyadjoint(fit.Jhat)
    with pytest.raises(ValueError, match="one functional"):
        as_pyadjoint(af.ReducedFunctional([fit.f * dx, fit.f**2 * dx], [], fit.f))
    with pytest.raises(ValueError, match="riesz is"):
        as_pyadjoint(fit.J, "H2")
