import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_hessian, interval, square
from dolfinx import fem
from heating import heat

pytestmark = pytest.mark.parallel


def ramp(scale, domain=None):
    """u = c x on the unit interval or square."""
    domain = domain or interval(40)
    V, c = fem.functionspace(domain, ("P", 1)), fem.Constant(domain, scale)
    u, x = af.State(V), ufl.SpatialCoordinate(domain)[0]
    return af.SteadyProblem((u - c * x) * ufl.TestFunction(V) * ufl.dx, u), u, c


@pytest.mark.parametrize("scale", [1.0, 1e9])
def test_the_four_maxima_match_their_closed_forms(scale):
    problem, u, c = ramp(scale)
    dx, rho = ufl.dx(degree=12), 50 / scale
    functionals = [
        af.KS(u, dx, rho=rho),
        af.InducedExponential(u, dx, rho=rho),
        af.PNorm(-u, dx, p=60),
        af.PNorm(-u, dx, p=41.5),
        af.CVaR(u, dx, fraction=0.25, smoothing=1e-7 * scale),
    ]
    J = af.ReducedFunctional(functionals, problem, c)
    norms = [61 ** (-1 / 60), 42.5 ** (-1 / 41.5)]
    assert J() / scale == pytest.approx([1 - np.log(50) / 50, 1 - 1 / 50, *norms, 0.875], rel=1e-6)
    assert np.array(J.derivative()) == pytest.approx([1 - 1 / 50, 1, *norms, 0.875], rel=1e-6)


def test_nothing_overflows_when_the_stress_grows_a_billionfold():
    problem, u, c = ramp(1.0)
    dx = ufl.dx(degree=2)
    J = af.ReducedFunctional(
        [af.KS(u, dx, rho=50), af.InducedExponential(u, dx, rho=50), af.PNorm(u, dx, p=400)],
        problem,
        c,
    )
    last_point = 1 - (1 - 3**-0.5) / 80
    J()
    assert J(1e9) == pytest.approx(1e9 * last_point, rel=0.02)
    assert np.array(J.derivative()) == pytest.approx(last_point, rel=0.02)
    assert J(-1e9)[0] == pytest.approx(-1e9 * (1 - last_point), rel=1e-6)


def test_a_maximum_on_a_boundary_and_at_one_time():
    problem, u, c = ramp(1e3, square(3))
    J = af.ReducedFunctional(af.KS(u, ufl.ds(degree=2), rho=2.0), problem, c)
    assert J() == pytest.approx(1e3 + np.log(1 / 4) / 2)
    case = heat()
    uniform = case.t * case.k / case.k
    over_all, at_one = (af.PNorm(uniform, case.dx, p=2, time=time) for time in (None, 0.25))
    expected = [np.sqrt(np.trapezoid(case.problem.times**2, case.problem.times)), 0.25]
    assert af.ReducedFunctional([over_all, at_one], case.problem, case.k)() == pytest.approx(
        expected
    )


@pytest.mark.thorough
def test_cvar_and_a_controlled_sharpness_have_exact_hessians():
    case = heat(steps=3, scheme=af.DIRK(4))
    rho = fem.Constant(case.mesh, 8.0)
    functionals = [
        af.CVaR(case.u, case.dx, fraction=0.1, smoothing=0.02),
        af.KS(case.u, case.dx, rho=rho),
    ]
    assert_exact_hessian(af.ReducedFunctional(functionals, case.problem, [case.k, rho]))


def test_maxima_without_a_meaning_are_refused():
    _, u, _ = ramp(1.0)
    for make, error, message in [
        (lambda: af.KS(u * ufl.dx, ufl.dx, rho=1), TypeError, "its measure apart"),
        (lambda: af.KS(u, ufl.dS, rho=1), TypeError, "dx or ds"),
        (lambda: af.KS(u, ufl.dx, rho=0), ValueError, "rho must be"),
        (lambda: af.PNorm(u, ufl.dx, p=0.5), ValueError, "1 or more"),
        (lambda: af.CVaR(u, ufl.dx, fraction=5, smoothing=1), ValueError, "fraction must be"),
    ]:
        with pytest.raises(error, match=message):
            make()
