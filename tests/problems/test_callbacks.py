import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import integral, interval
from dolfinx import fem
from heating import heat

pytestmark = pytest.mark.parallel


def decay(scheme, steps):
    """u' + 2 u = 0 from 1. For J = the integral of u, the adjoint is (exp(2 (t - 1)) - 1) / 2."""
    domain = interval(3)
    V, dx, rate = fem.functionspace(domain, ("P", 1)), ufl.dx(domain), fem.Constant(domain, 2.0)
    u, v = af.State(V), ufl.TestFunction(V)
    R, times = (af.Dt(u) + rate * u) * v * dx, np.linspace(0, 1, steps + 1)
    problem = af.TransientProblem(R, u, scheme=scheme, times=times, initial=1)
    return af.ReducedFunctional(af.TimeIntegral(u * dx), problem, rate), u


def mean(function):
    return function.function_space.mesh.comm.bcast(function.x.array[:1].sum())


def test_each_level_is_watched_in_order_even_after_an_earlier_evaluation():
    (J, u), seen = decay(af.Theta(0.5), 4), []
    J()
    J(callback=lambda at: seen.append((at.step, at.time, mean(at.state), mean(af.Dt(u)))))
    expected = [(n, n / 4, 0.6**n, -2 * 0.6**n) for n in range(5)]
    assert np.array(seen) == pytest.approx(np.array(expected))


def test_each_adjoint_state_is_watched_with_its_forward_state():
    (J, u), seen = decay(af.DIRK(3), 10), []
    J.derivative(
        callback=lambda at: seen.append((at.step, at.time, mean(at.state), mean(at.adjoint)))
    )
    steps, times, states, adjoints = np.transpose(seen)
    assert list(steps) == list(range(10, 0, -1))
    assert states == pytest.approx(np.exp(-2 * times), abs=1e-4)
    mean_over_step = (np.exp(2 * times - 2) * -np.expm1(-0.2) / 0.2 - 1) / 2
    assert adjoints == pytest.approx(mean_over_step, abs=1e-4)
    assert mean(u) == pytest.approx(states[0], rel=1e-14)


@pytest.mark.three_ranks
def test_a_callback_that_raises_on_one_rank_raises_on_all():
    case = heat()
    value, last = case.J(), case.mesh.comm.size - 1

    def fail(at):
        if at.step == 2 and case.mesh.comm.rank == last:
            raise KeyError("no such sensor")

    for sweep in (case.problem.solve, case.J, case.J.derivative):
        with pytest.raises(KeyError, match="no such sensor"):
            sweep(callback=fail)
    assert case.J() == pytest.approx(value, rel=1e-13)


def test_a_callback_cannot_change_the_data_or_spoil_the_sweep():
    case = heat()
    value = case.J()
    assert case.J(callback=lambda at: at.state.x.array.fill(9)) == value
    assert integral(case.u * case.dx) < 1
    with pytest.raises(ValueError, match=r"changed the problem's data in step 0.*Time"):
        case.problem.solve(callback=lambda _: case.f.value.fill(5))
