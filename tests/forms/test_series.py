import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, by_position, integral, interval, side
from dolfinx import fem

pytestmark = pytest.mark.parallel


def accumulate(domain, rate, times=(0, 0.25, 0.5, 1.0)):
    V = fem.functionspace(domain, ("P", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    return af.TransientProblem((af.Dt(u) - rate) * v * ufl.dx, u, scheme=af.DIRK(2), times=times), u


def test_a_series_is_linear_between_its_own_knots():
    domain = interval(3)
    series = af.TimeSeries(domain, [0, 0.25, 2], [[1, 0], [3, 0], [10, 7]])
    problem, u = accumulate(domain, series[0] + af.Dt(series[1]))
    J = af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, series)
    assert J() == pytest.approx(0.5 + 0.75 * 4.5 + 3)
    derivative = J.derivative()
    assert isinstance(derivative, af.TimeSeries)
    late = 0.75**2 / 3.5
    expected = [[0.125, -1], [0.125 + 0.75 - late, 1 - 3 / 7], [late, 3 / 7]]
    assert derivative.values == pytest.approx(np.array(expected))
    series.values[0, 0] += 8
    assert J() == pytest.approx(0.5 + 0.75 * 4.5 + 3 + 1)


def test_a_series_of_fields_is_dirichlet_data_and_initial_data():
    domain = interval(3, 3.0)
    V = fem.functionspace(domain, ("P", 2))
    first = fem.Function(V)
    first.interpolate(lambda x: 1 + x[0])
    series = af.TimeSeries(V, [0, 0.3, 1], [first, 4.0, 2 * first.x.array])
    u, v = af.State(V), ufl.TestFunction(V)
    R = (af.Dt(u, 2) * v + u.dx(0) * v.dx(0)) * ufl.dx
    bc = af.DirichletBC(V, series, side(domain))
    problem = af.TransientProblem(
        R,
        u,
        [bc],
        scheme=af.Newmark(),
        times=np.linspace(0, 0.65, 6),
        initial=series,
        initial_rate=af.Dt(series),
    )
    J = af.ReducedFunctional([af.AtEnd(u**2 * ufl.dx), af.AtTime(u * ufl.dx, 0)], problem, series)
    assert J()[1] == pytest.approx(7.5)
    assert (by_position(u)[0], by_position(af.Dt(u))[0]) == pytest.approx((3, -2 / 0.7))
    assert integral(series * ufl.dx) == pytest.approx(13.5)
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(u**3 * ufl.dx), problem, series))


def test_a_series_that_cannot_serve_is_refused():
    domain = interval(3)
    short, V = af.TimeSeries(domain, [0, 0.5], 1), fem.functionspace(domain, ("P", 1))
    u = af.State(V)
    for make, error, message in [
        (
            accumulate(domain, short)[0].solve,
            ValueError,
            "knots from 0 to 0.5, but is needed from 0 to 1",
        ),
        (
            lambda: af.SteadyProblem((u - short) * ufl.TestFunction(V) * ufl.dx, u).solve(),
            ValueError,
            "needs a Transient",
        ),
        (lambda: af.TimeSeries(domain, [0, 1], [1, 2, 3]), ValueError, "2 times but 3 values"),
        (lambda: af.TimeSeries(domain, [1, 0], [1, 2]), ValueError, "must increase"),
        (lambda: af.TimeSeries(domain, [0, 1], [1, [2, 3]]), ValueError, "one shape"),
        (lambda: af.TimeSeries(domain, [0, 1], [u, u]), ValueError, "their own space"),
        (lambda: af.TimeSeries([0, 1], [1, 2]), TypeError, "function space, or a mesh"),
        (
            accumulate(domain, af.TimeSeries(domain, [0, 1], [1, np.nan]))[0].solve,
            af.SolverError,
            "TimeSeries holds NaN",
        ),
    ]:
        with pytest.raises(error, match=message):
            make()
