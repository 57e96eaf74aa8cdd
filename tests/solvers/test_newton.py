import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import integral, interval, side, square
from dolfinx import fem
from heating import cubic, heat
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def test_a_field_in_small_units_converges_too():
    V = fem.functionspace(interval(3), ("DG", 0, (2,)))
    w, v = af.State(V), ufl.TestFunction(V)
    af.SteadyProblem((1e14 * (w[0] - 1) * v[0] + (w[1] + w[1] ** 3 - 10) * v[1]) * dx, w).solve()
    assert integral(w[1] * dx) == pytest.approx(2, rel=1e-10)


def test_a_line_search_rescues_full_steps_that_diverge():
    V = fem.functionspace(interval(3), ("DG", 0))
    u, v = af.State(V), ufl.TestFunction(V)
    R = ufl.atan(u - 3) * v * dx
    with pytest.raises(af.SolverError):
        af.SteadyProblem(R, u, petsc_options={"snes_linesearch_type": "basic"}).solve()
    af.SteadyProblem(R, u).solve()
    assert integral(u * dx) == pytest.approx(3, rel=1e-10)


@pytest.mark.parametrize("scheme", [af.BDF(2), af.Theta(0.6)], ids=repr)
def test_a_state_that_has_come_to_rest_is_not_a_failure(scheme):
    case = heat(extra=cubic, scheme=scheme, times=np.linspace(0, 15, 61))
    case.problem.solve()
    at_rest = integral(case.u * dx)
    steady = af.SteadyProblem(ufl.replace(case.R, {af.Dt(case.u): 0}), case.u, case.bcs)
    for _ in range(2):
        steady.solve()
        assert integral(case.u * dx) == pytest.approx(at_rest, rel=1e-9)


def test_a_strain_that_round_off_blurs_is_not_a_failure():
    V = fem.functionspace(square(), ("P", 1, (2,)))
    u, v = af.State(V), ufl.TestFunction(V)
    F = ufl.Identity(2) + grad(u)
    R = inner(F * (F.T * F - ufl.Identity(2)) / 2, grad(v)) * dx - 1e-7 * v[0] * dx
    af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(V.mesh))]).solve()
    assert integral(u[0] * dx) == pytest.approx(1e-7 / 3, rel=0.03)


@pytest.mark.parametrize("options", [{"snes_max_it": 1}, {"snes_type": "ksponly"}])
def test_too_few_iterations_are_a_failure(options):
    with pytest.raises(af.SolverError, match=r"step 1 .*Newton's method diverged"):
        heat(extra=cubic, steps=2, petsc_options=options).J()


def test_newtons_options_are_followed():
    exact = heat(extra=cubic, steps=2).J()
    loose = heat(extra=cubic, steps=2, petsc_options={"snes_rtol": 0.1}).J()
    assert 1e-6 < abs(loose / exact - 1) < 0.1
    usual = {
        "snes_type": "newtonls",
        "snes_linesearch_type": "bt",
        "snes_error_if_not_converged": True,
    }
    assert heat(extra=cubic, steps=2, petsc_options=usual).J() == pytest.approx(exact, rel=1e-9)


def test_a_small_system_takes_the_same_steps_without_snes():
    def run(**options):
        case, counts = heat(extra=cubic, steps=3, **options), []
        newton = case.problem._model.binder.newton()
        case.problem.solve(callback=lambda _: counts.append(newton.iterations))
        return counts, case.u.x.array, newton._snes.getIterationNumber()

    (counts, found, by_snes), plain = run(), run(petsc_options={"snes_rtol": 1e-10})
    assert (counts, by_snes) == (plain[0], 0)
    assert plain[2] > 1
    np.testing.assert_allclose(found, plain[1], rtol=1e-13)


def test_a_small_saddle_point_that_turns_singular_is_an_error():
    V = fem.functionspace(domain := interval(3), ("DG", 0, (2,)))
    w, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    R = ((af.Dt(w)[0] + w[0] ** 3 + (2 - t) * w[1]) * v[0] + (2 - t) * (w[0] - t) * v[1]) * dx
    problem = af.TransientProblem(R, w, scheme=af.BDF(1), times=[0, 0.5, 1, 2])
    with pytest.raises(af.SolverError, match=r"step 3 of 3.*singular"):
        problem.solve()


def test_a_steady_hessian_sees_the_curvature_of_its_dirichlet_data():
    V = fem.functionspace(rod := interval(4), ("P", 1))
    u, v, g = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 0.5)
    held = [af.DirichletBC(V, g**3, side(rod))]
    J = af.ReducedFunctional(u * dx, af.SteadyProblem(inner(grad(u), grad(v)) * dx, u, held), g)
    found = [J(2.0), J.derivative(), J.hessian(1.0), J.curvature(1.0)]
    np.testing.assert_allclose(found, [8, 12, 12, 12], rtol=1e-12)
