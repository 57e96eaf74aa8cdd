"""Faults that adjoint tools are prone to."""

import contextlib
import gc
import itertools
import resource
from pathlib import Path

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    difference_error,
    field,
    flat,
    interval,
    relative_error,
    square,
)
from dolfinx import fem, jit, mesh
from heating import cubic, heat
from petsc4py import PETSc

pytestmark = pytest.mark.parallel
linear_and_not = pytest.mark.parametrize("extra", [None, cubic])


def results(J):
    return [J(), *flat(J.derivative())]


@linear_and_not
@pytest.mark.parametrize("change", ["control", "one entry", "constant", "mesh"])
def test_a_change_in_place_gives_the_results_of_a_new_problem(change, extra):
    def apply(case):
        if change == "control":
            case.k.x.array[:] *= 1.3
        elif change == "one entry":
            case.k.x.array[:1] += case.mesh.comm.rank == 0
        elif change == "constant":
            case.f.value = 5
        else:
            case.mesh.geometry.x[:, 1] *= 1.3

    used, new = heat(extra=extra, steps=12), heat(extra=extra, steps=12)
    before = results(used.J)
    apply(used)
    apply(new)
    assert relative_error(flat(used.J.derivative()), flat(new.J.derivative())) < 1e-12
    assert used.J() == pytest.approx(new.J(), rel=1e-12)
    assert used.J() != pytest.approx(before[0], rel=1e-7)


def test_functionals_that_share_a_problem_do_not_disturb_each_other():
    case = heat()
    other = af.ReducedFunctional(af.AtEnd(case.u**3 * case.dx), case.problem, case.k)
    expected, start = results(case.J), case.k.copy()
    first = case.J.derivative()
    other(3.0)
    other.derivative()
    case.k.x.array[:] = start.x.array
    case.u.x.array[:] = 99
    assert relative_error(results(case.J), expected) < 1e-13
    assert case.J.derivative() is not first
    assert case.u.x.array.max() < 1


@linear_and_not
def test_an_early_steps_data_changes_the_derivative(extra):
    def pulse(case):
        case.early = fem.Constant(case.mesh, 1.0)
        term = -ufl.conditional(case.t < 0.1, case.early, 0) * case.v * case.dx
        return term + extra(case) if extra else term

    case = heat(extra=pulse)
    J = af.ReducedFunctional(af.AtEnd(case.u**2 * case.dx), case.problem, [case.k, case.early])
    before = flat(J.derivative())
    case.early.value = 30
    assert relative_error(flat(J.derivative()), before) > 1e-2
    assert difference_error(J) < 1e-8


def test_a_taylor_test_leaves_the_model_as_it_was():
    case = heat()
    J = af.ReducedFunctional(case.functional, case.problem, [case.k, case.f])
    value = J()
    arrays = [case.k.x.array, case.f.value, case.u.x.array, af.Dt(case.u).x.array, case.t.value]
    before = [array.copy() for array in arrays]
    af.taylor_test(J)
    assert all(map(np.array_equal, arrays, before))
    assert J() == value


@pytest.mark.parametrize("shape", [(), (2,), (2, 2)])
@pytest.mark.three_ranks
def test_a_constant_is_counted_once_on_any_number_of_ranks(shape):
    case = heat()
    c = fem.Constant(case.mesh, np.full(shape, 0.5))
    weights = 1.0 + np.arange(c.value.size).reshape(shape)
    total = ufl.inner(c, fem.Constant(case.mesh, weights))
    R = (af.Dt(case.u) - total) * case.v * case.dx
    problem = af.TransientProblem(
        R, case.u, scheme=af.BDF(1), times=case.problem.times, initial=total
    )
    derivative = af.ReducedFunctional(af.AtEnd((case.u + total) * case.dx), problem, c).derivative()
    assert isinstance(derivative, np.ndarray)
    assert derivative.shape == shape
    assert derivative == pytest.approx(3 * weights, rel=1e-12)


def test_a_control_that_plays_no_part_has_a_zero_derivative_of_its_shape():
    case = heat()
    vector, tensor = (
        field(case.mesh, ("P", 2, (2,)), lambda x: x[:2]),
        fem.Constant(case.mesh, np.eye(2)),
    )
    by_vector, by_tensor = af.ReducedFunctional(
        case.functional, case.problem, [vector, tensor]
    ).derivative()
    assert by_vector.function_space == vector.function_space
    assert not by_vector.x.array.any()
    assert np.array_equal(by_tensor, np.zeros((2, 2)))


@linear_and_not
@pytest.mark.three_ranks
def test_a_rank_may_have_no_cells_and_no_boundary(extra):
    def on_first_rank(comm, partitions, cell_types, cells):
        from dolfinx import graph

        count = sum(len(block) for block in cells) // 2
        return graph.adjacencylist(np.zeros((count, 1), dtype=np.int32))._cpp_object

    lopsided = mesh.create_interval(MPI.COMM_WORLD, 5, [0, 1], partitioner=on_first_rank)
    assert lopsided.topology.index_map(1).size_local == 5 * (lopsided.comm.rank == 0)
    found = []
    for domain in (lopsided, interval(5, comm=MPI.COMM_SELF)):
        case = heat(domain, extra)
        bc = af.DirichletBC(
            case.V, case.f * case.t, mesh.locate_entities_boundary(domain, 0, lambda x: x[0] < 0.1)
        )
        problem = af.TransientProblem(
            case.R, case.u, [bc], scheme=af.Theta(0.5), times=case.problem.times, initial=case.k
        )
        J = af.ReducedFunctional(case.functional, problem, [case.k, case.f])
        found.append(results(J))
    assert relative_error(*found) < 1e-10


def free_communicators():
    """How many more MPI can make here."""
    made = []
    with contextlib.suppress(MPI.Exception):
        while len(made) < 4096:
            made.append(MPI.COMM_SELF.Dup())
    for comm in made:
        comm.Free()
    return len(made)


def test_many_problems_are_made_and_dropped_while_ranks_collect_at_different_times():
    domain, values, free = square(2), set(), []
    for _ in range(2):
        for i in range(12):
            case = heat(domain if i % 2 else square(2), cubic if i % 3 else None, steps=1)
            case.cycle = case
            case.J.derivative()
            values.add(round(case.J(), 10))
            if i % 4 == domain.comm.rank:
                gc.collect()
        gc.collect()
        for _ in range(2):
            case.problem.solve()
        free.append(free_communicators())
    assert len(values) == 2
    assert free[1] >= free[0]


@pytest.mark.thorough
@pytest.mark.parametrize("method", [af.LBFGS, af.NewtonKrylov])
def test_a_problem_that_was_optimised_is_freed(method):
    domain, free = square(2), []
    for _ in range(3):
        case = heat(domain, steps=1)
        af.minimize(case.J, method=method(), max_iterations=2)
        del case
        gc.collect()
        for _ in range(2):
            PETSc.garbage_cleanup(MPI.COMM_WORLD)
        free.append(free_communicators())
    assert free[2] >= free[0]


def resident_bytes():
    gc.collect()
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


@linear_and_not
def test_memory_is_flat_over_fifty_evaluations(extra):
    case = heat(square(24, MPI.COMM_SELF), extra, steps=3 if extra else 24)
    used = []
    for scale in itertools.islice(itertools.cycle([1.0, 1.5]), 60):
        case.J(scale)
        case.J.derivative()
        used.append(resident_bytes() if len(used) in (9, 59) else 0)
    # One leaked matrix or trajectory in each evaluation would be 2.5 MB or more.
    assert used[59] - used[9] < 1e6


@linear_and_not
def test_nothing_is_compiled_after_the_first_evaluation(extra, monkeypatch):
    case = heat(extra=extra, scheme=af.BDF(2))
    bc = af.DirichletBC(
        case.V, case.f * case.t, mesh.locate_entities_boundary(case.mesh, 1, lambda x: x[0] < 0.1)
    )
    problem = af.TransientProblem(case.R, case.u, [bc], scheme=af.BDF(2), times=case.problem.times)
    J = af.ReducedFunctional(case.functional, problem, [case.k, case.f])
    J.derivative()
    monkeypatch.setattr(jit, "ffcx_jit", lambda *_, **__: pytest.fail("a form was compiled"))
    assert_exact_derivative(J)
    problem.solve()
