"""Fully implicit, SSP, IMEX and split schemes: their orders, and all that other schemes have."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_hessian, difference_error, flat, integral, move, relative_error
from scipy.integrate import quad
from splits import SCHEMES, cost, reacting

ONE_OF_EACH_KIND = ["radau5", "gauss4", "ssp3", "imex3", "strang-coupled"]
TIMES = np.cumsum([0, 0.05, 0.06, 0.04, 0.05, 0.07, 0.05, 0.05])
each_scheme = pytest.mark.parametrize(
    "name",
    [n if n in ONE_OF_EACH_KIND else pytest.param(n, marks=pytest.mark.thorough) for n in SCHEMES],
)


def functional_of(case, scheme, times=TIMES, **options):
    squares = af.TimeIntegral(case.u**2 * case.dx)
    return af.ReducedFunctional(squares, case.problem(scheme, times, **options), [case.c, case.k])


@pytest.mark.sampled(15)
@pytest.mark.parametrize(("order", "power"), [(1, 1), (1, 2), (2, 2), (2, 1)])
@pytest.mark.parametrize("name", SCHEMES)
def test_the_state_and_its_derivative_converge_at_the_schemes_order(name, order, power):
    """The Dirichlet data moves, and the control is in it. Each error is a norm over many times."""
    (scheme, expected), case, errors = SCHEMES[name], reacting(order, power=power), []
    by_c = ufl.diff(ufl.replace(case.exact, {case.c: (c := ufl.variable(case.c))}), c)
    coarsest = 8 if expected > 4 else 16 if expected > 3 else 40
    for steps in (coarsest, 2 * coarsest):
        squares = []

        def measure(level, squares=squares):
            gaps = case.u - case.exact, level.tangent - by_c
            squares.append([integral(gap**2 * case.dx) for gap in gaps])

        J = functional_of(case, scheme, np.linspace(0, 1, steps + 1))
        J.tlm([1.0, 0.0], callback=measure)
        errors.append(np.sqrt(np.max(squares, axis=0)))
    assert scheme.accuracy == expected
    assert np.log2(errors[0] / errors[1]) == pytest.approx(expected, abs=0.2)


@pytest.mark.sampled(3)
@each_scheme
def test_a_time_integral_and_its_adjoint_derivative_converge_as_fast(name):
    (scheme, expected), case = SCHEMES[name], reacting(2, power=1)
    exact = quad(lambda t: cost(t, 1.5 + 1e-30j), 0, 1, epsrel=1e-13, complex_func=True)[0]
    coarsest, errors = 8 if expected > 4 else 16 if expected > 3 else 40, []
    for steps in (coarsest, 2 * coarsest):
        J = functional_of(case, scheme, np.linspace(0, 1, steps + 1))
        errors.append(np.abs([J() - exact.real, J.derivative()[0] - exact.imag / 1e-30]))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(expected, abs=0.2)


@pytest.mark.sampled(2)
@pytest.mark.parallel
@pytest.mark.parametrize(("order", "power"), [(1, 2), (2, 1)])
@each_scheme
def test_all_four_sweeps_are_exact(name, order, power):
    J = functional_of(reacting(order, power=power), SCHEMES[name][0])
    move(J)
    assert difference_error(J) < 1e-8
    assert_exact_hessian(J)


def results_of(J):
    return [J(), *flat(J.derivative()), *flat(J.hessian([1.0, -0.5]))]


@pytest.mark.thorough
@pytest.mark.parallel
@pytest.mark.parametrize("power", [1, 2])
def test_the_ranks_change_nothing(power):
    for name in ONE_OF_EACH_KIND:
        found, alone = (
            results_of(functional_of(reacting(1, 5, power, comm), SCHEMES[name][0]))
            for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
        )
        assert relative_error(found, alone) < 1e-11, name


@pytest.mark.sampled(3)
@pytest.mark.parallel
@each_scheme
def test_checkpoints_change_nothing(name):
    expected, *found = (
        results_of(functional_of(reacting(), SCHEMES[name][0], storage=storage))
        for storage in (
            af.InMemory(),
            af.Binomial(snapshots=2),
            af.TwoLevel(3, snapshots=1),
            af.OnDisk(),
        )
    )
    assert relative_error(found, [expected]) < 1e-13


@pytest.mark.parallel
@each_scheme
def test_both_sweeps_go_on_after_an_interruption(name, shared_path):
    def make(**options):
        return functional_of(reacting(), SCHEMES[name][0], **options)

    def interrupt(level):
        if level.step == 4:
            raise InterruptedError

    restart, forward, backward = af.Restart(shared_path, steps=1), [], []
    with pytest.raises(InterruptedError):
        make(restart=restart)(callback=interrupt)
    J = make(restart=restart)
    J(callback=lambda level: forward.append(level.step))
    with pytest.raises(InterruptedError):
        J.derivative(callback=interrupt)
    J = make(restart=restart)
    derivative = J.derivative(callback=lambda level: backward.append(level.step))
    assert (forward, backward) == ([4, 5, 6, 7], [4, 3, 2, 1])
    assert relative_error(flat(derivative), flat(make().derivative())) < 1e-13


@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", ["radau5", "imex2", "strang"])
def test_adaptive_steps_meet_a_tighter_tolerance_with_more_steps(name):
    case, counts, errors = reacting(), [], []
    for rtol in (1e-5, 1e-8):
        problem = case.problem(SCHEMES[name][0], af.AdaptiveTimes(0, 1, rtol=rtol, max_step=1 / 8))
        problem.solve()
        counts.append(len(problem.times))
        errors.append(np.sqrt(integral((case.u - case.exact) ** 2 * case.dx)))
    assert counts[0] < counts[1]
    assert errors[1] < errors[0] / 20


@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", ["radau5", "imex2", "strang"])
def test_a_snapshots_adjoint_approximates_the_continuous_one(name):
    case, found = reacting(), []
    for scheme in (af.DIRK(3), SCHEMES[name][0]):
        levels = []
        J = functional_of(case, scheme, np.linspace(0, 1, 41))
        J.derivative(callback=lambda s, levels=levels: levels.append(integral(s.adjoint * case.dx)))
        found.append(levels)
    assert relative_error(*found) < 0.02
