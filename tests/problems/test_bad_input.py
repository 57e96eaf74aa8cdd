"""Each fault raises on every rank, names its cause, and loses nothing."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from cases import side, square
from dolfinx import fem, mesh
from heating import cubic, heat
from ufl import div, dx, grad, inner

pytestmark = pytest.mark.parallel


@pytest.mark.parametrize(
    ("times", "message"),
    [
        ([0, 0.2, 0.1], r"must increase.*times\[2\] = 0.1 follows times\[1\] = 0.2"),
        ([0, 1, 1], "must increase"),
        ([0, np.nan], r"times\[1\] is nan"),
        ([0], "start and the end"),
        (1.0, "start and the end"),
        (["soon", "later"], "sequence of numbers"),
    ],
)
def test_bad_times(times, message):
    with pytest.raises(ValueError, match=message):
        heat(times=times)


def test_bad_residuals():
    case = heat()
    u, v, V = case.u, case.v, case.V
    other = ufl.TestFunction(fem.functionspace(case.mesh, ("P", 2)))
    elsewhere = fem.Function(fem.functionspace(square(2), ("P", 1)))
    for R, error, message in [
        (u * dx, ValueError, "no test function"),
        (u * v * dx + u * dx, ValueError, "no test function"),
        (u * v * v * dx, ValueError, "two test functions"),
        (u * ufl.sin(v) * dx, ValueError, "nonlinear one"),
        (ufl.TrialFunction(V) * v * dx, ValueError, "two test functions, or a trial function"),
        (u * v * dx + u * other * dx, ValueError, "two test functions"),
        (u * v, TypeError, "must be a UFL form"),
        (u * v * dx == v * dx, TypeError, "a - L"),
        (af.Dt(u) * v * dx, ValueError, "TransientProblem"),
        (af.Dt(u, 3) * v * dx, ValueError, "at most the second"),
        (u * v * dx(1), ValueError, "no tags"),
        (u * v * dx(case.mesh) + elsewhere * v * dx(case.mesh), ValueError, "another mesh"),
    ]:
        with pytest.raises(error, match=message):
            af.SteadyProblem(R, u)
    with pytest.raises(TypeError, match=r"adjointfem\.State"):
        af.SteadyProblem(case.k * v * dx, case.k)


def test_a_view_of_the_state_is_refused():
    V = fem.functionspace(square(), ("P", 1, (2,)))
    u, v = af.State(V), ufl.TestFunction(V)
    with pytest.raises(ValueError, match=r"shares its numbers.*ufl\.split"):
        af.SteadyProblem(inner(u, v) * dx + u.sub(0) * v[1] * dx, u)


def test_bad_options_of_a_transient_problem():
    case = heat()
    for options, error, message in [
        ({"scheme": "BDF2"}, TypeError, "such as adjointfem.BDF"),
        ({"scheme": af.BDF}, TypeError, "such as adjointfem.BDF"),
        ({"initial": case.u}, ValueError, r"u\.copy"),
        ({"initial": [1, 2]}, ValueError, "shape"),
        ({"initial_rate": 1.0}, ValueError, "takes no initial_rate"),
        ({"petsc_options": "-ksp_type cg"}, TypeError, "dictionary"),
    ]:
        with pytest.raises(error, match=message):
            af.TransientProblem(case.R, case.u, **{"scheme": af.BDF(1), "times": [0, 1]} | options)


def test_bad_controls_and_values():
    case = heat()
    vector = fem.Function(fem.functionspace(case.mesh, ("P", 1, (2,))))
    for control, error, message in [
        (case.u, ValueError, "'u' is a state"),
        ([case.k, af.Dt(case.u)], ValueError, "is a state"),
        (case.t, ValueError, "Time cannot be a control"),
        (2 * case.k, TypeError, "Function or a fem.Constant"),
        ([case.k, case.k], ValueError, "twice"),
        ([], ValueError, "at least one"),
        (vector.sub(0), ValueError, "view of a larger function"),
    ]:
        with pytest.raises(error, match=message):
            af.ReducedFunctional(case.functional, case.problem, control)
    J, before = (
        af.ReducedFunctional(case.functional, case.problem, [case.f, case.k]),
        case.f.value.copy(),
    )
    for values, message in [
        (1.0, "one value for each"),
        ([5.0, vector], "another space"),
        ([[5, 6], 1], "shape"),
    ]:
        with pytest.raises(ValueError, match=message):
            J(values)
        assert case.f.value == before


def test_what_differs_between_ranks_is_refused_or_else_accepted():
    case = heat()
    rank, size = case.mesh.comm.rank, case.mesh.comm.size
    J = af.ReducedFunctional(case.functional, case.problem, case.f)
    for call in (lambda: J(1.0 + rank), lambda: heat(times=[0, 1 + rank]).J()):
        if size == 1:
            assert call() > 0
        else:
            with pytest.raises(ValueError, match="ranks disagree"):
                call()


@pytest.mark.parametrize("extra", [None, cubic])
def test_nan_in_a_coefficient_on_one_rank_is_named(extra):
    case = heat(extra=extra)
    value, state = case.J(), case.u.x.array.copy()
    case.k.name, saved = "conductivity", case.k.x.array.copy()
    if case.mesh.comm.rank == case.mesh.comm.size - 1:
        case.k.x.array[0] = np.nan
    with pytest.raises(af.SolverError, match="'conductivity' holds NaN"):
        case.J()
    assert np.array_equal(case.u.x.array, state)
    assert case.J(saved) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("extra", [None, cubic])
def test_nan_that_arises_in_a_step_gives_the_step_and_time(extra):
    def load(case):
        term = ufl.sqrt(case.f - 3 * case.t) * case.v * case.dx
        return term + extra(case) if extra else term

    case = heat(extra=load, steps=4)
    case.u.x.array[:] = 7
    with pytest.raises(af.SolverError, match=r"step 3 of 4, at time 0\.75.*NaN"):
        case.problem.solve()
    assert (case.u.x.array == 7).all()
    assert case.t.value == 0
    case.f.value = 4
    assert np.isfinite(case.J())


def test_nan_in_a_functional_or_its_derivative():
    case = heat()
    J = af.ReducedFunctional(af.AtEnd(ufl.ln(-case.u) * case.dx), case.problem, case.k)
    with pytest.raises(af.SolverError, match=r"step 16.*functional holds NaN"):
        J()
    J = af.ReducedFunctional(af.AtEnd(ufl.sqrt(case.f - 2) * case.dx), case.problem, case.f)
    with pytest.raises(af.SolverError, match="not differentiable"):
        J.derivative()


def test_a_solution_that_blows_up_diverges_with_step_and_time():
    case = heat(extra=lambda case: -40 * case.t * ufl.exp(case.u) * case.v * case.dx, steps=4)
    with pytest.raises(
        af.SolverError, match=r"step 1 of 4, at time 0\.25.*Newton's method diverged"
    ):
        case.problem.solve()


@pytest.mark.parametrize("load", [0.0, 1.0])
@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
@pytest.mark.parametrize("cells", [2, 7, 30])
def test_a_missing_dirichlet_condition_is_singular(cells, cell, load):
    domain = mesh.create_rectangle(square().comm, [[0, 0], [1.3, 0.7]], [cells, cells], cell)
    V = fem.functionspace(domain, ("P", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R = (0.1 * inner(grad(u), grad(v)) - fem.Constant(domain, load) * v) * dx
    with pytest.raises(af.SolverError, match=r"steady.*singular.*missing Dirichlet"):
        af.SteadyProblem(R, u).solve()


def test_a_pressure_known_only_up_to_a_constant_is_singular():
    domain = square(5)
    parts = [element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)]
    W = fem.functionspace(domain, mixed_element(parts))
    w, (v, q) = af.State(W), ufl.TestFunctions(W)
    u, p = ufl.split(w)
    R = (inner(af.Dt(u), v) + inner(grad(u), grad(v)) - p * div(v) - q * div(u) - v[0]) * dx
    walls = np.concatenate([side(domain, axis, at) for axis in (0, 1) for at in (0, 1)])
    problem = af.TransientProblem(
        R, w, [af.DirichletBC(W.sub(0), 0, walls)], scheme=af.BDF(1), times=[0, 0.5]
    )
    with pytest.raises(af.SolverError, match=r"step 1 of 1, at time 0\.5.*singular"):
        problem.solve()
