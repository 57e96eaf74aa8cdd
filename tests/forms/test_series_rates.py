"""The rates of a ``TimeSeries``, under ``Dt`` and as a support's motion."""

import adjointfem as af
from adjointfem.variables.knots import Cubic, Linear
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

knots = st.lists(st.floats(0.01, 1), min_size=1, max_size=200).map(lambda g: np.cumsum([0, *g]))


@given(knots, st.floats(0, 1), st.integers(0, 2))
def test_the_local_weights_give_the_whole_spline(times, part, derivative):
    values, time = np.cos(7 * times), part * times[-1]
    some, weights = Cubic(times).stencil(time, derivative, None)
    expected = CubicSpline(times, values)(time, derivative)
    assert weights @ values[some] == pytest.approx(expected, abs=1e-11 * 100**derivative)


@given(knots, st.floats(0, 1), st.floats(0.01, 0.5))
def test_a_linear_series_accelerates_by_its_second_difference(times, part, share):
    values, step = np.cos(7 * times), share * times[-1]
    time = step + part * (times[-1] - 2 * step)
    some, weights = Linear(times).stencil(time, 2, step)
    difference = np.interp(time + step * np.arange(-1, 2), times, values) @ [1, -2, 1]
    assert step**2 * weights @ values[some] == pytest.approx(difference, abs=1e-10)


def shaken(motion, is_relative=False):
    """The force on a damped bar's support. ``motion`` makes its displacement on a mesh."""
    bar = cases.interval(4)
    V, g = fem.functionspace(bar, ("Lagrange", 1)), motion(bar)
    u, v = af.State(V), ufl.TestFunction(V)
    inertia = af.Dt(u + g if is_relative else u, 2)
    R = (inertia * v + (400 * u + 4 * af.Dt(u)).dx(0) * v.dx(0)) * ufl.dx
    held = af.DirichletBC(V, 0 if is_relative else g, cases.side(bar))
    problem = af.TransientProblem(R, u, [held], scheme=af.Newmark(), times=np.linspace(0, 1, 101))
    control = g if isinstance(g, af.TimeSeries) else fem.Constant(bar, 0.0)
    return af.ReducedFunctional(af.AtTime(problem.reaction(held), 0.9), problem, control)


@pytest.mark.parallel
@pytest.mark.parametrize("is_relative", [False, True])
@pytest.mark.parametrize(
    ("interpolation", "count", "error"), [("cubic", 41, 2e-3), ("linear", 101, 2e-2)]
)
def test_a_recorded_motion_gives_the_force_of_the_true_one(
    interpolation, count, error, is_relative, caplog
):
    exact = shaken(lambda bar: (1 - ufl.cos(np.pi * af.Time(bar))) ** 2)()
    times = np.linspace(0, 1, count)
    record = (1 - np.cos(np.pi * times)) ** 2
    J = shaken(
        lambda bar: af.TimeSeries(bar, times, record, interpolation=interpolation), is_relative
    )
    assert J() == pytest.approx(exact, rel=error)
    if J.controls._comm.rank == 0:
        assert len(caplog.records) == (interpolation == "linear")
    cases.move(J)
    assert cases.difference_error(J) < 1e-8
    along = cases.direction_for(J)
    assert J.tlm(along[0]) == pytest.approx(cases.pair(J.derivative(), along), rel=1e-9)


def test_another_interpolation_is_refused():
    with pytest.raises(ValueError, match='"linear" or "cubic"'):
        af.TimeSeries(cases.interval(), [0, 1], interpolation="spline")
