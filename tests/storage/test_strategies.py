"""Every way to keep the steps gives the same derivatives."""

import errno
import gc
import tracemalloc
import weakref
from contextlib import nullcontext

import adjointfem as af
from adjointfem.storage import shelves, strategies
import numpy as np
import pytest
import ufl
from cases import SCHEMES, flat, interval, relative_error, side, square
from checkpoint_schedules import optimal_steps_binomial
from dolfinx import fem
from heating import cubic, heat
from hypothesis import given, settings
from hypothesis import strategies as st


def vibration(scheme, storage):
    """A nonlinear bar with moving data, controls of three kinds and an early functional."""
    domain = interval(5)
    V, t, (x,) = fem.functionspace(domain, ("P", 1)), af.Time(domain), ufl.SpatialCoordinate(domain)
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Function(V)
    k.interpolate(lambda x: 1 + x[0])
    start, load = fem.Constant(domain, 0.3), af.TimeSeries(domain, [0, 0.4, 1], [1, -1, 2])
    R = ((af.Dt(u, 2) + u**3 - load) * v + k * u.dx(0) * v.dx(0)) * ufl.dx(degree=4)
    held = af.DirichletBC(V, start * ufl.sin(t), side(domain))
    times = np.linspace(0, 1, 9) ** 1.2
    problem = af.TransientProblem(
        R, u, held, scheme=scheme, times=times, initial=start * x, storage=storage
    )
    cost = af.TimeIntegral(u**2 * ufl.dx) * af.AtTime(u * ufl.dx, 0.2) + af.KS(u, ufl.dx, rho=3)
    return af.ReducedFunctional(cost, problem, [k, start, load])


def everything(J):
    """Twice in a row, and away from the first control value."""
    J.derivative()
    J.controls[1].value = 0.4
    direction = [1.0, 0.5, -1.0]
    results = [J.derivative(), J.hessian(direction), J.derivative(), J.hessian(direction)]
    parts = [np.append(flat(result[:2]), result[2].values) for result in results]
    return np.concatenate([[J(), J.tlm(direction), J.curvature(direction)], *parts])


@pytest.mark.sampled(7)
@pytest.mark.parametrize(
    ("name", "storage"),
    [
        ("dirk3", af.Binomial(snapshots=3)),
        ("generalized-alpha", af.OnDisk()),
        ("adams3", af.Binomial(snapshots=1)),
        ("bdf4", af.Binomial(snapshots=3)),
        pytest.param("bdf2", af.TwoLevel(5, snapshots=2), marks=pytest.mark.parallel),
    ],
    ids=str,
)
def test_derivatives_and_hessians_are_the_same(name, storage):
    found, expected = (everything(vibration(SCHEMES[name][0], s)) for s in (storage, af.InMemory()))
    np.testing.assert_allclose(found, expected, rtol=1e-13, atol=1e-16)


@settings(max_examples=25)
@given(st.integers(1, 30), st.integers(1, 8), st.integers(0, 12), st.sampled_from([1, 3]))
def test_any_schedule_gives_the_derivative(steps, snapshots, period, order):
    storage = (
        af.TwoLevel(period, snapshots=snapshots) if period else af.Binomial(snapshots=snapshots)
    )
    cases = [heat(square(2), steps=steps, scheme=af.BDF(order), storage=s) for s in (None, storage)]
    np.testing.assert_array_equal(*(flat(case.J.derivative()) for case in cases))


def solves_for(storage, steps=40):
    J = heat(steps=steps, storage=storage).J
    with af.Profile() as profile:
        J.derivative()
    return profile["forward", "solves"].count, profile["backward", "solves"].count


def test_only_checkpoints_solve_steps_again_and_no_more_than_they_must():
    assert solves_for(af.InMemory()) == solves_for(af.OnDisk()) == (40, 40)
    again = optimal_steps_binomial(41, 4) - 41
    forward, backward = solves_for(af.Binomial(snapshots=4))
    assert forward == 40
    assert again - 4 <= backward - 40 <= again  # the first level takes no solve


@pytest.mark.parallel
def test_a_budget_in_bytes_counts_snapshots():
    snapshot = 2 * 25 * 8  # the state and its rate
    assert solves_for(af.Binomial(memory=4.5 * snapshot)) == solves_for(af.Binomial(snapshots=4))
    with pytest.raises(ValueError, match=r"holds no snapshot.*400"):
        solves_for(af.Binomial(memory=399))


@pytest.mark.parallel
@pytest.mark.three_ranks
def test_the_default_switches_when_memory_is_short_and_says_so(monkeypatch, caplog):
    expected = flat(heat(extra=cubic, steps=20).J.derivative())
    assert not caplog.records
    monkeypatch.setattr(strategies, "free_memory", lambda comm: 4000)
    case = heat(extra=cubic, steps=20)
    assert relative_error(flat(case.J.derivative()), expected) < 1e-13
    case.J(2.0)
    said = [record.message for record in caplog.records]
    assert len(said) == (case.mesh.comm.rank == 0)
    assert all("Switching to Binomial(snapshots=5)" in message for message in said)


def traced_peak(storage, steps):
    """In vectors, over a value and a derivative."""
    case = heat(square(100), steps=steps, storage=storage)
    case.J.derivative()
    case.k.x.array[:] *= 2
    gc.collect()
    tracemalloc.start()
    case.J.derivative()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / case.u.x.array.nbytes


@pytest.mark.thorough
def test_memory_grows_by_little_more_than_a_vector_a_step_or_not_at_all(monkeypatch):
    # Or the traced run would take over the memory of the one before.
    monkeypatch.setattr("adjointfem.engine.run.reusing_slabs", nullcontext)

    def growth(storage):
        return (traced_peak(storage, 240) - traced_peak(storage, 40)) / 200

    assert 1 < growth(af.InMemory()) < 1.4  # with its rate, a level is two
    assert growth(af.OnDisk()) < 0.1
    assert growth(af.Binomial(snapshots=20)) < 0.1


@pytest.mark.parametrize(
    "storage", [None, af.Binomial(snapshots=3), af.TwoLevel(5, snapshots=2)], ids=repr
)
def test_old_steps_go_at_once_and_wait_for_no_garbage_collector(storage):
    J = heat(storage=storage).J
    J()
    gc.disable()
    try:
        steps = weakref.ref(J._evaluation.chain.links[0].steps._pieces[0])
        J(2.0)
        assert steps() is None
    finally:
        gc.enable()


@pytest.mark.parallel
def test_a_full_disk_on_one_rank_is_a_clear_error_on_all(monkeypatch, shared_path):
    def full(array):
        raise OSError(errno.ENOSPC, "No space left on device")

    case = heat(storage=af.OnDisk(shared_path))
    with monkeypatch.context() as patch:
        if case.mesh.comm.rank == case.mesh.comm.size - 1:
            patch.setattr(shelves, "_bytes_of", full)
        with pytest.raises(OSError, match=r"Cannot write in .*No space left.*another folder"):
            case.J()
    assert case.J() == heat().J()
    assert not list(shared_path.iterdir())


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (af.Binomial, "one budget"),
        (lambda: af.Binomial(snapshots=3, memory=1e9), "one budget"),
        (lambda: af.Binomial(snapshots=0), "whole number"),
        (lambda: af.Binomial(memory="4GB"), "number of bytes"),
        (lambda: af.TwoLevel(2.5, snapshots=3), "period"),
        (lambda: af.OnDisk(3), "must be a path"),
        (lambda: heat(storage="disk"), r"OnDisk\("),
        (lambda: heat(restart=True), "must be a path"),
        (lambda: af.Restart("saved", seconds=0), "seconds"),
    ],
)
def test_bad_settings_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_shelf_takes_over_only_memory_that_nothing_reads():
    def filled(value):
        shelf = shelves.MemoryShelf(2)
        shelf[0] = [np.full((2, 3), value)]
        return shelf

    def place(shelf):
        return shelf[0][0].ctypes.data

    with shelves.reusing_slabs():
        still_read = (first := filled(1.0))[0][0][1]
        gone = place(second := filled(2.0))
        del first, second
        assert shelves.spare_bytes() == 12 * 8
        third, fourth = filled(3.0), filled(4.0)
    assert place(third) == gone != place(fourth)
    assert (still_read == 1).all()
    del third
    assert shelves.spare_bytes() == 0
