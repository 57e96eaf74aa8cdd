"""The factors that take many right-hand sides together."""

import adjointfem as af
from adjointfem import _native
from adjointfem.assembly.transposed import TransposedProduct
from adjointfem.linalg import analysis, factors
from adjointfem.linalg.cache import FACTORS
from adjointfem.linalg.dense import Dense
from adjointfem.linalg.factors import Factors, factorised
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import flat, interval, relative_error
from dolfinx import fem, jit
from heating import advection, heat
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from scipy import sparse


def own_rows(size):
    """Uneven shares, of which the first is empty on more than two ranks."""
    comm = MPI.COMM_WORLD
    ends = np.round(size * np.linspace(0, 1, comm.size + 1) ** 2).astype(int)
    ends[1] *= comm.size < 3
    return np.arange(ends[comm.rank], ends[comm.rank + 1])


def solved(dense, rights, symmetric, transpose=False, is_real_form=False):
    """On all ranks. A real form's halves are both shared out."""
    comm, size = MPI.COMM_WORLD, len(dense) // (1 + is_real_form)
    own = np.concatenate([own_rows(size) + i * size for i in range(1 + is_real_form)])
    order = np.concatenate(comm.allgather(own))
    rows = sparse.csr_array(dense[own][:, order])
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    matrix = PETSc.Mat().createAIJ(((len(own), None),) * 2, csr=csr, comm=comm)
    matrix.setAttr("is_real_form", is_real_form)
    found = factorised(matrix, comm, symmetric, 2).solve(rights[:, own], transpose)
    return np.hstack(comm.allgather(found))[:, np.argsort(order)]


@pytest.mark.parallel
@pytest.mark.three_ranks
@given(
    st.sampled_from([1, 2, 7, 23, 40, 300]),
    st.sampled_from([0, 0.004, 0.03, 0.2, 1]),
    st.sampled_from([1, 3, 4, 17, 19]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 99),
)
def test_solutions_equal_dense_ones(size, density, count, symmetric, transpose, seed):
    rng = np.random.default_rng(seed)
    dense = rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < density)
    dense = dense + dense.T if symmetric else dense
    dense += np.diag((1 + np.abs(dense).sum(axis=1)) * rng.choice([-1, 1], size))
    rights = rng.uniform(-1, 1, (count, size))
    expected = np.linalg.solve(dense.T if transpose else dense, rights.T).T
    assert relative_error(solved(dense, rights, symmetric, transpose), expected) < 1e-13


@pytest.mark.parallel
@given(st.integers(1, 60), st.floats(0, 1), st.booleans(), st.booleans(), st.integers(0, 99))
def test_a_real_form_is_solved_as_its_complex_matrix(size, density, symmetric, transpose, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.uniform(-1, 1, (2, size, size)) * (rng.random((size, size)) < density**3)
    A, B = (A + A.T, B + B.T) if symmetric else (A, B)
    A, rights = A + 3 * size * np.eye(size), rng.uniform(-1, 1, (2, 2 * size))
    dense = np.block([[A, -B], [-B, -A]])
    expected = np.linalg.solve(dense.T if transpose else dense, rights.T).T
    assert relative_error(solved(dense, rights, symmetric, transpose, True), expected) < 1e-13


def distributed(dense):
    rows = sparse.csr_array(dense[own := own_rows(len(dense))])
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(((len(own), None),) * 2, csr=csr, comm=MPI.COMM_WORLD), own


@pytest.mark.parallel
@pytest.mark.three_ranks
@given(st.integers(1, 70), st.sampled_from([0, 0.05, 0.3, 1]), st.booleans(), st.integers(0, 99))
def test_dense_factors_pivot_whatever_the_units(size, density, transpose, seed):
    rng = np.random.default_rng(seed)
    tame = rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < density)
    tame = rng.permutation(tame + np.diag(1 + np.abs(tame).sum(axis=1)))
    units, solutions = 10 ** rng.uniform(-40, 40, (size, 1)), rng.uniform(-1, 1, (2, size))
    matrix, own = distributed(units * tame)
    rights = solutions @ tame if transpose else solutions @ (units * tame).T
    dense = Dense(matrix, MPI.COMM_WORLD)
    found = np.hstack(MPI.COMM_WORLD.allgather(dense.solve(rights[:, own], transpose)))
    assert relative_error(found * units.T**transpose, solutions) < 1e-12
    assert dense.factorise(matrix)


@pytest.mark.parallel
@pytest.mark.parametrize("fault", ["dependent", "empty row", "empty column", "NaN"])
def test_dense_factors_do_not_vouch_for_a_faulty_matrix(fault):
    dense = np.random.default_rng(0).uniform(-1, 1, (9, 9))
    match fault:
        case "dependent":
            dense[2] = 1e8 * (dense[0] / 3 - dense[7])
        case "empty row":
            dense[4] = 0
        case "empty column":
            dense[:, 4] = 0
        case "NaN":
            dense[8, 8] = np.nan
    matrix, _ = distributed(dense)
    assert not Dense(matrix, MPI.COMM_WORLD).factorise(matrix)


@pytest.mark.skipif(MPI.COMM_WORLD.size > 1, reason="it serves one rank")
@given(st.lists(st.integers(1, 7), min_size=1, max_size=9), st.floats(0, 1), st.integers(0, 99))
def test_rows_with_like_columns_are_transposed_together(runs, density, seed):
    rng, size = np.random.default_rng(seed), sum(runs)
    pattern = np.repeat(rng.random((len(runs), size)) < density, runs, axis=0)
    pattern[0, 0], x = True, rng.normal(size=size)
    first, dense = pattern * rng.normal(size=(2, size, size))
    found = TransposedProduct(distributed(first)[0])(distributed(dense)[0], x)
    np.testing.assert_allclose(found, x @ dense, atol=1e-13)


@pytest.mark.parallel
def test_a_zero_on_the_diagonal_waits_for_its_neighbours():
    size = 91
    dense = 4 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1)
    dense[range(1, size, 3), range(1, size, 3)] = 0
    found = solved(dense, np.eye(size), symmetric=True)
    assert relative_error(found, np.linalg.inv(dense)) < 1e-13


@pytest.mark.parallel
@pytest.mark.parametrize("trouble", ["pivots", "interface"])
def test_mumps_takes_what_they_cannot(trouble, monkeypatch):
    V = fem.functionspace(interval(600), ("Lagrange", 1, (2,)))
    u, v, f = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    if trouble == "pivots":
        R = ((u[1] - f) * v[0] + (u[0] - 2 * f) * v[1]) * ufl.dx
    else:
        R = ((u[0] - 2 * f) * v[0] + (u[1] - f) * v[1]) * ufl.dx
        monkeypatch.setattr(factors, "_FREE_INTERFACE", -99)
    problem = af.SteadyProblem(R, u)
    problem.solve()
    assert [af.integrate(part * ufl.dx) for part in u] == pytest.approx([1, 0.5], rel=1e-12)
    [solver] = FACTORS._solvers.values()
    assert solver.is_by_mumps == (trouble == "pivots" or MPI.COMM_WORLD.size > 1)


@pytest.mark.parallel
def test_a_lumped_mass_is_divided_by():
    V = fem.functionspace(interval(1200), ("Lagrange", 1))
    u, v, f = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(V.mesh)[0]
    problem = af.SteadyProblem((2 * u - f) * v * ufl.dx(scheme="vertex", degree=1), u)
    problem.solve()
    assert u.x.array == pytest.approx(V.tabulate_dof_coordinates()[:, 0] / 2, abs=1e-15)
    [solver] = FACTORS._solvers.values()
    assert isinstance(solver._factors, factors.Diagonal)


@pytest.mark.parametrize("extra", [None, advection])
def test_many_adjoints_go_through_them_and_equal_single_ones(extra, monkeypatch):
    counts, original = set(), Factors.solve

    def solve(self, rights, transpose=False):
        counts.add(len(rights))
        return original(self, rights, transpose)

    monkeypatch.setattr(Factors, "solve", solve)
    case = heat(extra=extra, steps=3)
    functionals = [af.AtEnd(case.u * case.dx) ** power for power in range(1, 6)]
    together = af.ReducedFunctional(functionals, case.problem, case.k).derivative()
    assert counts == {1, 5}
    for functional, derivative in zip(functionals, together, strict=True):
        single = af.ReducedFunctional(functional, case.problem, case.k).derivative()
        assert relative_error(flat(derivative), flat(single)) < 1e-12


def test_a_singular_matrix_is_still_an_error():
    V = fem.functionspace(interval(4), ("Lagrange", 1))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Function(V)
    problem = af.SteadyProblem((u.dx(0) * v.dx(0) - f * v) * ufl.dx, u)
    with pytest.raises(af.SolverError, match="singular"):
        af.ReducedFunctional([u * ufl.dx] * 4, problem, f)()


def test_without_a_compiler_they_give_way(monkeypatch):
    def missing(*_, **__):
        raise _native.CompilerError

    monkeypatch.setattr(analysis, "kernel", missing)
    V = fem.functionspace(interval(1234), ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    af.SteadyProblem((u - 2) * v * ufl.dx, u).solve()
    assert u.x.array == pytest.approx(2)


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "get_options", lambda: {"cache_dir": tmp_path / "cache"})
    monkeypatch.setenv("CC", "no-such-compiler")
    (tmp_path / "empty.c").write_text("KERNEL empty(void) {}")
    with pytest.raises(RuntimeError, match=r"'no-such-compiler' failed.*CC"):
        _native.kernel(tmp_path / "empty.c", "empty")
    assert not list((tmp_path / "cache").iterdir())
