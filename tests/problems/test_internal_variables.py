"""Internal variables and previous values: the elimination, and derivatives through it."""

import adjointfem as af
from mpi4py import MPI
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel


class Bar:
    """A bar of length 1 that is held at one end, with its controls."""

    def __init__(self, cells=4):
        self.mesh = cases.interval(cells)
        V = fem.functionspace(self.mesh, ("Lagrange", 1))
        self.u, self.v, self.t = af.State(V), ufl.TestFunction(V), af.Time(self.mesh)
        self.q = af.InternalVariable(self.mesh, degree=2)
        self.dx, self.strain = ufl.dx(self.mesh), self.u.dx(0)
        self.k = cases.field(self.mesh, ("DG", 0), lambda x: 1 + x[0])
        self.c = fem.Constant(self.mesh, 0.7)
        self.held = af.DirichletBC(V, 0, cases.side(self.mesh))

    def pulled(self, value):
        return af.DirichletBC(self.u.function_space, value, cases.side(self.mesh, at=1))

    def problem(self, stress, bcs=(), extra=0, **options):
        R = (stress * self.v.dx(0) + extra * self.v) * self.dx
        options = {"scheme": af.BDF(1), "times": np.linspace(0, 1, 7)} | options
        return af.TransientProblem(R, [self.u, self.q], [self.held, *bcs], **options)


def ratchet(bar):
    """A smooth, nonlinear update that depends on the path."""
    q, u = bar.q, bar.u
    slip = (u - af.Previous(u)).dx(0)
    q.set_equation(q + bar.c * q**3 - af.Previous(q) - bar.k * slip**2)
    return bar.k * bar.strain * (1 + q)


@pytest.mark.parametrize(("scheme", "order"), [(af.BDF(2), 2), (af.DIRK(3), 3)], ids=repr)
def test_a_rate_equation_relaxes_at_the_schemes_order(scheme, order):
    errors = []
    for steps in (8, 16):
        bar = Bar()
        bar.q.set_equation(af.Dt(bar.q) - (bar.strain - bar.q))
        times = np.linspace(0, 1, steps + 1)
        bar.problem(2 * bar.strain - bar.q, [bar.pulled(bar.t)], scheme=scheme, times=times).solve()
        errors.append(abs(cases.integral(bar.q * bar.dx) - np.exp(-1)))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("scheme", [af.BDF(1), af.DIRK(3), af.GeneralizedAlpha(0.5)], ids=repr)
def test_previous_is_the_last_level_in_every_stage(scheme):
    bar, times = Bar(), np.array([0, 0.1, 0.4, 0.5, 1])
    bar.q.set_equation(bar.q - af.Previous(bar.q) - (bar.u - af.Previous(bar.u)).dx(0) ** 2)
    problem = bar.problem(
        bar.strain, [bar.pulled(bar.t**2)], scheme=scheme, times=times, initial=[0, 3]
    )
    problem.solve()
    assert cases.integral(bar.q * bar.dx) == pytest.approx(3 + sum(np.diff(times**2) ** 2), 1e-13)


def test_the_global_system_has_no_internal_unknown_and_newton_is_quadratic():
    bar = Bar()
    problem = bar.problem(ratchet(bar), extra=-4 * bar.t, times=[0, 1])
    newton = problem._model.binder.newton()
    newton._is_small, snes = False, newton._snes  # which keeps the residuals
    problem.solve()
    assert snes.getJacobian()[0].getSize() == (5, 5)
    snes.setConvergenceHistory(reset=True)
    bar.c.value = 0.8
    problem.solve()
    norms = snes.getConvergenceHistory()[0]
    norms = norms[norms > 1e-13][-3:]
    assert np.log(norms[2] / norms[1]) / np.log(norms[1] / norms[0]) > 1.8


@pytest.mark.thorough
def test_derivatives_through_a_path_are_exact():
    bar = Bar()
    start = fem.Constant(bar.mesh, 0.2)
    problem = bar.problem(
        ratchet(bar),
        [pull := bar.pulled(bar.c * ufl.sin(4 * bar.t))],
        initial=[0, start],
        storage=af.Binomial(snapshots=2),
    )
    measured = af.TimeSeries(bar.mesh, [0.3, 0.9], [1.0, 2.0])
    functional = af.TimeIntegral(bar.q**2 * bar.dx) + af.Misfit(problem.reaction(pull), measured)
    J = af.ReducedFunctional(functional, problem, [bar.k, bar.c, start])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


@pytest.mark.parametrize(
    "scheme",
    [
        af.GeneralizedAlpha(0.7),
        pytest.param(af.Newmark(beta=0), marks=pytest.mark.thorough),
        pytest.param(af.DIRK(2), marks=pytest.mark.thorough),
        pytest.param(af.BDF(2), marks=pytest.mark.thorough),
    ],
    ids=repr,
)
def test_derivatives_with_inertia_are_exact(scheme):
    bar = Bar()
    inertia = 9 * bar.c * af.Dt(bar.u, 2) - 9 * ufl.cos(3 * bar.t)
    problem = bar.problem(ratchet(bar), extra=inertia, scheme=scheme)
    functional = af.KS(bar.q, bar.dx, rho=20) + af.AtEnd(bar.u**2 * bar.dx)
    cases.assert_exact_derivative(af.ReducedFunctional(functional, problem, [bar.k, bar.c]))


@pytest.mark.thorough
def test_coupled_variables_match_the_same_equations_as_global_states():
    """Large enough for lagged factors, with a tensor, a rate, a shape and a mixed order."""
    mesh = cases.square(24)
    V = fem.functionspace(mesh, ("Lagrange", 1))
    k, shape = cases.field(mesh, ("DG", 0), lambda x: 1 + x[0]), af.Shape(mesh)
    dx, found = ufl.dx(mesh, degree=1), []
    for is_internal in (True, False):
        u, v = af.State(V), ufl.TestFunction(V)
        a, b = (
            af.InternalVariable(mesh, size, degree=1)
            if is_internal
            else af.State(fem.functionspace(mesh, ("DG", 0, size)))
            for size in ((2,), ())
        )
        equations = [af.Dt(a) + (1 + b) * a - k * ufl.grad(u), b + b**3 - ufl.dot(a, a) - u]
        R = (af.Dt(u, 2) * v + ufl.dot(2 * ufl.grad(u) - a, ufl.grad(v)) - v) * dx
        R += af.Dt(u, 2) * v * ufl.dx(mesh, degree=2)
        for q, g in zip((a, b), equations, strict=True):
            if is_internal:
                q.set_equation(g)
            else:
                R += ufl.inner(g, ufl.TestFunction(q.function_space)) * dx
        held = af.DirichletBC(V, 0, cases.side(mesh))
        times = np.linspace(0, 1, 9)
        problem = af.TransientProblem(R, [b, u, a], [held], scheme=af.BDF(2), times=times)
        J = af.ReducedFunctional(af.TimeIntegral(b * u * dx), problem, [k, shape])
        along = cases.direction_for(J, only=0)
        found.append([J(), *cases.flat(J.derivative()), *cases.flat(J.hessian(along))])
    assert cases.relative_error(*found) < 1e-9


def test_a_steady_implicit_law_is_damped_into_its_root():
    bar = Bar()
    bar.q.set_equation(ufl.atan(bar.q - 5 * bar.strain))  # plain Newton diverges from zero
    R = bar.q * bar.v.dx(0) * bar.dx
    af.SteadyProblem(R, [bar.u, bar.q], [bar.held, bar.pulled(1)]).solve()
    assert cases.integral(bar.q * bar.dx) == pytest.approx(5, rel=1e-12)


def test_an_equation_with_no_root_on_one_rank_fails_on_all():
    bar = Bar()
    beyond = ufl.conditional(ufl.SpatialCoordinate(bar.mesh)[0] > 0.8, 4 * bar.t, 0)
    bar.q.set_equation(ufl.exp(bar.q) - 1 + beyond + 0 * bar.u)
    with pytest.raises(af.SolverError, match=r"step 2 .* equation of 'q' has no solution"):
        bar.problem(bar.strain + bar.q).solve()


def test_history_that_would_not_be_updated_is_refused():
    bar = Bar()
    R = (bar.strain - bar.q) * bar.v.dx(0) * bar.dx
    steps = {"scheme": af.BDF(1), "times": [0, 1]}
    with pytest.raises(ValueError, match="has no equation"):
        bar.problem(bar.strain)
    bar.q.set_equation(bar.q - af.Previous(bar.q) - bar.strain)
    with pytest.raises(ValueError, match="not among the problem's states"):
        af.TransientProblem(R, bar.u, [bar.held], **steps)
    heat = af.TransientProblem(bar.u * bar.v * bar.dx, bar.u, **steps)
    with pytest.raises(ValueError, match="not among the problem's states"):
        af.ReducedFunctional(af.AtEnd(bar.k * bar.q * bar.dx), heat, bar.k)
    with pytest.raises(ValueError, match=r"holds Previous\(u\)"):
        af.ReducedFunctional(af.AtEnd(bar.k * af.Previous(bar.u) * bar.dx), heat, bar.k)
    with pytest.raises(ValueError, match="no Previous level"):
        af.SteadyProblem(R, [bar.u, bar.q])
    with pytest.raises(ValueError, match="no internal variable"):
        af.ModalProblem(R + af.Dt(bar.u, 2) * bar.v * bar.dx, [bar.u, bar.q], modes=1)


def test_bad_declarations_are_refused():
    bar = Bar()
    q, u = bar.q, bar.u
    for call, error, message in [
        (lambda: q.set_equation(q * bar.dx), TypeError, "no measure"),
        (lambda: q.set_equation(ufl.grad(u)), ValueError, "has the shape"),
        (lambda: af.InternalVariable(bar.mesh, 3, degree=1), ValueError, "shape is like"),
        (lambda: af.Previous(u * bar.t), ValueError, "no Time"),
        (lambda: af.Previous(bar.k), ValueError, "expression of States"),
        (lambda: af.Sensors(q, [0.5]), ValueError, "quadrature points alone"),
    ]:
        with pytest.raises(error, match=message):
            call()
    q.set_equation(q - u)
    with pytest.raises(ValueError, match="already"):
        q.set_equation(q)
    with pytest.raises(ValueError, match="no gradient"):
        bar.problem(q.dx(0))
    with pytest.raises(ValueError, match="no value on facets"):
        af.SteadyProblem(q * bar.v * ufl.ds, [u, q])
    with pytest.raises(ValueError, match="has no rate"):
        bar.problem(af.Dt(af.Previous(u)))
    with pytest.raises(ValueError, match="besides its internal"):
        af.SteadyProblem(q * bar.v * bar.dx, q)
    other = af.InternalVariable(bar.mesh, degree=5)
    other.set_equation(other - u)
    with pytest.raises(ValueError, match="one degree"):
        af.SteadyProblem(q * bar.v * bar.dx, [u, q, other])
    if bar.mesh.comm.size > 1:
        alone = af.State(fem.functionspace(cases.interval(comm=MPI.COMM_SELF), ("Lagrange", 1)))
        with pytest.raises(ValueError, match="same ranks"):
            af.SteadyProblem(u * bar.v * bar.dx, [u, alone])
