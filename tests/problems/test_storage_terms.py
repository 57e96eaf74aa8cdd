"""``Dt(g(u))`` is differenced as g, so g is conserved at any step."""

import adjointfem as af
import basix.ufl
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem
from scipy.optimize import brentq
from scipy.special import erf

pytestmark = pytest.mark.parallel

UNEVEN = np.array([0, 0.2, 0.3, 0.55, 0.7, 0.9, 1])
CONSERVING = [
    af.BDF(1),
    af.BDF(2),
    af.DIRK(3),
    af.Theta(0.5),
    *(
        pytest.param(scheme, marks=pytest.mark.thorough)
        for scheme in (af.BDF(5), af.DIRK(4), af.AdamsMoulton(2), af.DIRK(**cases.TR_BDF2))
    ),
]


class Slab:
    """Of length 1 and capacity 1, with a latent heat that it takes up over ``width``."""

    def __init__(self, cells=8, width=1.0, melts_at=20.2, **rule):
        self.mesh = cases.interval(cells)
        self.V = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.dx = ufl.dx(**{"degree": 2} | rule)
        self.T, self.v, self.t = af.State(self.V), ufl.TestFunction(self.V), af.Time(self.mesh)
        self.L, self.k, self.q, width, melts_at = (
            fem.Constant(self.mesh, float(x)) for x in (100, 1, 150, width, melts_at)
        )
        self.x = ufl.SpatialCoordinate(self.mesh)[0]
        self.H = self.T + self.L * ufl.min_value(ufl.max_value((self.T - melts_at) / width, 0), 1)

    def problem(self, stored, source, bcs=(), **options):
        T, v = self.T, self.v
        R = ((af.Dt(stored) - source) * v + self.k * T.dx(0) * v.dx(0)) * self.dx
        return af.TransientProblem(R, T, bcs, **{"times": UNEVEN} | options)

    def held(self, value):
        return af.DirichletBC(self.V, value, cases.side(self.mesh))


@pytest.mark.sampled(2)
@pytest.mark.parametrize("scheme", CONSERVING, ids=repr)
def test_a_latent_heat_is_kept_to_round_off_at_long_steps(scheme):
    slab = Slab()
    problem = slab.problem(slab.H, 2 * slab.x * slab.q, scheme=scheme)
    gains = [af.AtEnd(slab.H * slab.dx), af.TimeIntegral(af.Dt(slab.H) * slab.dx)]
    J = af.ReducedFunctional(gains, problem, [slab.q, slab.L])
    assert J([120.0, 100.0]) == pytest.approx([120, 120], rel=1e-12)
    assert slab.mesh.comm.allreduce(slab.T.x.array.max(initial=0), op=max) > 21.2
    assert np.array(J.derivative()) == pytest.approx(np.array([[1, 0]] * 2), abs=1e-11)


@pytest.mark.parametrize("scheme", [af.BDF(1), af.DIRK(2), af.Theta(0.6)], ids=repr)
def test_what_a_support_supplies_is_what_is_stored(scheme):
    slab = Slab()
    hot = slab.held(80 * slab.t)
    problem = slab.problem(slab.H, 0, [hot], scheme=scheme)
    both = [af.AtEnd(slab.H * slab.dx), af.TimeIntegral(problem.reaction(hot))]
    stored, supplied = af.ReducedFunctional(both, problem, slab.k)()
    assert supplied == pytest.approx(stored, rel=1e-11)


@pytest.mark.parametrize("steps", [1, 3, 40])
def test_a_sharp_front_moves_as_in_stefans_problem_at_any_step(steps):
    slab = Slab(cells=200, width=1e-3, melts_at=0, scheme="vertex", degree=1)
    slab.L.value, end = 10.0, 1.0
    problem = slab.problem(
        slab.H, 0, [slab.held(1)], scheme=af.BDF(1), times=np.linspace(0, end, steps + 1)
    )
    problem.solve()
    root = brentq(lambda s: s * np.exp(s**2) * erf(s) * np.sqrt(np.pi) - 0.1, 0.01, 1)
    melted = af.integrate((slab.H - slab.T) / slab.L * slab.dx)
    assert melted == pytest.approx(2 * root * np.sqrt(end), rel=0.02)


@pytest.mark.parametrize("picard", [None, af.Picard(until=0)], ids=["Newton", "Picard"])
def test_richards_equation_keeps_its_water(picard):
    soil = cases.interval(40)
    V, dx = fem.functionspace(soil, ("Lagrange", 1)), ufl.dx(degree=2)
    h, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(soil)[0]
    wetness = ufl.exp(2 * ufl.min_value(h, 0))
    water, rain = 0.05 + 0.35 * wetness, 0.04
    R = (af.Dt(water) * v + 0.1 * wetness * (h.dx(0) + 1) * v.dx(0)) * dx - rain * x * v * ufl.ds
    af.TransientProblem(R, h, scheme=af.BDF(2), times=UNEVEN, initial=-0.5, picard=picard).solve()
    assert af.integrate(water * dx) == pytest.approx(0.05 + 0.35 / np.e + rain, rel=1e-10)


def smooth(slab, scheme, steps=None, **options):
    """g holds the time and a series too; all its data are controls."""
    density = af.TimeSeries(slab.mesh, [0, 0.4, 0.7, 1], [1, 1.4, 1.2, 1.5], interpolation="cubic")
    start = fem.Constant(slab.mesh, 0.3)
    g = density * (1 + slab.t) * (slab.T + slab.L / 100 * slab.T**3)
    times = UNEVEN if steps is None else np.linspace(0, 1, steps + 1)
    bcs = [slab.held(start + slab.q / 150 * slab.t**2)]
    problem = slab.problem(g, 1, bcs, scheme=scheme, times=times, initial=start, **options)
    return problem, bcs[0], [slab.L, slab.k, slab.q, density, start]


@pytest.mark.sampled(2)
@pytest.mark.parametrize(
    "scheme", [af.BDF(2), af.DIRK(2), pytest.param(af.Theta(0.5), marks=pytest.mark.thorough)]
)
def test_derivatives_are_exact(scheme):
    slab = Slab(cells=4)
    problem, held, controls = smooth(slab, scheme, storage=af.Binomial(snapshots=2))
    functional = af.TimeIntegral(slab.T**2 * slab.dx) + af.AtTime(problem.reaction(held), 0.1)
    cases.assert_exact_derivative(af.ReducedFunctional(functional, problem, controls))


@pytest.mark.thorough
@pytest.mark.parametrize("scheme", [af.BDF(3), af.Theta(0.5)], ids=repr)
def test_hessian_products_are_exact(scheme):
    slab = Slab(cells=4)
    problem, _, controls = smooth(slab, scheme)
    cases.assert_exact_hessian(
        af.ReducedFunctional(af.AtEnd(slab.T**2 * slab.dx), problem, controls)
    )


@pytest.mark.parametrize("scheme", [af.BDF(2), af.BDF(3), af.DIRK(3), af.Theta(0.5)], ids=repr)
def test_the_scheme_keeps_its_order(scheme):
    errors = []
    for steps in (16, 32):
        slab = Slab(cells=2)
        times = np.linspace(0, 1, steps + 1)
        g = (1 + slab.t) * ufl.exp(slab.T)
        slab.problem(g, -g, scheme=scheme, times=times).solve()
        errors.append(abs(af.integrate(slab.T * slab.dx) + 1 + np.log(2)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(scheme.accuracy, abs=0.3)


@pytest.mark.parametrize("scheme", [af.Theta(0), af.GeneralizedAlpha(0.5), af.Bossak()], ids=repr)
def test_a_scheme_that_cannot_conserve_says_so(scheme, caplog):
    slab = Slab()
    slab.problem(slab.H, slab.q, scheme=scheme)
    assert ("cannot conserve" in caplog.text) == (slab.mesh.comm.rank == 0)


def test_a_linear_storage_term_needs_no_history(caplog):
    slab = Slab()
    problem = slab.problem(slab.k * slab.T + slab.t**2, slab.q, scheme=af.Bossak())
    assert not problem._model.layout.has_history
    assert not caplog.text


def test_the_rate_is_plain_ufl_outside_a_problem():
    slab = Slab()
    slab.T.x.array[:], af.Dt(slab.T).x.array[:] = 3, 5
    assert cases.integral(af.Dt(slab.T**2) * slab.dx) == pytest.approx(30)


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("scheme", "solver"),
    [(af.BDF(2), None), (af.DIRK(2), af.Multigrid()), (af.Theta(0.5), af.Multigrid())],
    ids=repr,
)
def test_a_large_problem_conserves_under_old_factors_and_multigrid(scheme, solver):
    square = cases.square(24)
    V, dx = fem.functionspace(square, ("Lagrange", 1)), ufl.dx(square, degree=2)
    T, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(square)[0]
    L, shape = fem.Constant(square, 2.0), af.Shape(square)
    H = T + L * ufl.tanh(4 * (T - 1))
    R = (af.Dt(H) * v + ufl.inner(ufl.grad(T), ufl.grad(v)) - 10 * x * v) * dx
    problem = af.TransientProblem(R, T, scheme=scheme, times=UNEVEN, linear_solver=solver)
    problem.solve()
    assert af.integrate(H * dx) == pytest.approx(5 - 2 * np.tanh(4), rel=1e-10)
    J = af.ReducedFunctional(af.AtEnd(T**2 * dx), problem, [L, shape])
    cases.assert_exact_derivative(J)


@pytest.mark.thorough
def test_species_in_a_mixed_space_with_storage_on_a_wall_and_a_constraint():
    square = cases.square(3)
    P1, pair = (basix.ufl.element("Lagrange", "triangle", 1, shape=s) for s in (None, (2,)))
    w = af.State(fem.functionspace(square, basix.ufl.mixed_element([pair, P1])))
    (c, mean), (v, z) = ufl.split(w), ufl.TestFunctions(w.function_space)
    dx, ds, k = ufl.dx(degree=2), ufl.ds(degree=2), fem.Constant(square, 1.0)
    in_bulk, on_wall = c * (1 + k * ufl.dot(c, c)), c[0] / (1 + c[0])
    R = (ufl.inner(af.Dt(in_bulk), v) + ufl.inner(ufl.grad(c), ufl.grad(v)) - v[0] - 2 * v[1]) * dx
    R += af.Dt(on_wall) * v[0] * ds + (mean - c[0] - c[1]) * z * dx
    problem = af.TransientProblem(R, w, scheme=af.BDF(3), times=af.AdaptiveTimes(0, 1, rtol=1e-2))
    problem.solve()
    assert af.integrate(in_bulk[0] * dx + on_wall * ds) == pytest.approx(1, rel=1e-10)
    assert af.integrate(in_bulk[1] * dx) == pytest.approx(2, rel=1e-10)
    problem.freeze_times()
    cases.assert_exact_derivative(af.ReducedFunctional(af.AtEnd(mean**2 * dx), problem, k))


@pytest.mark.thorough
@pytest.mark.parametrize("scheme", [af.DIRK(2), af.Newmark(), af.Theta(0.5)], ids=repr)
def test_pores_of_a_vibrating_bar_keep_their_fluid(scheme):
    bar = cases.interval(6)
    V, dx = fem.functionspace(bar, ("Lagrange", 1)), ufl.dx(degree=2)
    u, p, k = af.State(V), af.State(V.clone()), fem.Constant(bar, 0.3)
    v, q = (ufl.TestFunction(state.function_space) for state in (u, p))
    fluid = (1 + u.dx(0)) * ufl.exp(k * p)
    motion = (af.Dt(u, 2) * v + (9 * u.dx(0) - p) * v.dx(0)) * dx
    flow = ((af.Dt(fluid) - 1) * q + p.dx(0) * q.dx(0)) * dx
    held = af.DirichletBC(V, 0, cases.side(bar))
    problem = af.TransientProblem([motion, flow], [u, p], [held], scheme=scheme, times=UNEVEN)
    problem.solve()
    assert af.integrate(fluid * dx) == pytest.approx(2, rel=1e-10)
    sensor = af.TimeIntegral(af.Sensors(af.Dt(fluid), [0.4]))
    cases.assert_exact_derivative(af.ReducedFunctional(sensor + af.AtEnd(u**2 * dx), problem, k))
