"""The factors that take many right-hand sides together."""

import adjointfem as af
from adjointfem import _native
from adjointfem.linalg.factors import Factors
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


def as_petsc(dense):
    matrix = sparse.csr_array(dense + np.eye(len(dense)))
    matrix.setdiag(dense.diagonal())
    rows = (matrix.indptr.astype(PETSc.IntType), matrix.indices.astype(PETSc.IntType), matrix.data)
    return PETSc.Mat().createAIJ(dense.shape, csr=rows, comm=MPI.COMM_SELF)


@given(
    st.integers(1, 40),
    st.floats(0, 1),
    st.sampled_from([1, 3, 4, 17, 19]),
    st.booleans(),
    st.booleans(),
    st.integers(0, 99),
)
def test_solutions_equal_dense_ones(size, density, count, symmetric, transpose, seed):
    rng = np.random.default_rng(seed)
    dense = rng.uniform(-1, 1, (size, size)) * (rng.random((size, size)) < density)
    dense = (dense + dense.T if symmetric else dense) + 2 * size * np.eye(size)
    rights = rng.uniform(-1, 1, (count, size))
    found = Factors(as_petsc(dense), symmetric).solve(rights, transpose)
    expected = np.linalg.solve(dense.T if transpose else dense, rights.T).T
    assert relative_error(found, expected) < 1e-13


@given(st.integers(1, 30), st.floats(0, 1), st.booleans(), st.booleans(), st.integers(0, 99))
def test_a_real_form_is_solved_as_its_complex_matrix(size, density, symmetric, transpose, seed):
    rng = np.random.default_rng(seed)
    A, B = rng.uniform(-1, 1, (2, size, size)) * (rng.random((size, size)) < density)
    A, B = (A + A.T, B + B.T) if symmetric else (A, B)
    A, rights = A + 3 * size * np.eye(size), rng.uniform(-1, 1, (2, 2 * size))
    matrix = as_petsc(dense := np.block([[A, -B], [-B, -A]]))
    matrix.setAttr("is_real_form", True)
    expected = np.linalg.solve(dense.T if transpose else dense, rights.T).T
    assert relative_error(Factors(matrix, symmetric).solve(rights, transpose), expected) < 1e-13


def test_a_zero_on_the_diagonal_of_a_symmetric_matrix_is_pivoted_away():
    dense = np.array([[0.0, 2, 1], [2, 0, 3], [1, 3, 0]])
    found = Factors(as_petsc(dense), True).solve(np.eye(3))
    assert relative_error(found, np.linalg.inv(dense)) < 1e-14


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


def test_a_missing_compiler_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(jit, "get_options", lambda: {"cache_dir": tmp_path / "cache"})
    monkeypatch.setenv("CC", "no-such-compiler")
    (tmp_path / "empty.c").write_text("KERNEL empty(void) {}")
    with pytest.raises(RuntimeError, match=r"'no-such-compiler' failed.*CC"):
        _native.kernel(tmp_path / "empty.c", "empty")
    assert not list((tmp_path / "cache").iterdir())
