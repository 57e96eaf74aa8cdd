"""Factors must be accurate in each field, however large the others' rows are."""

import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import interval
from dolfinx import fem


@pytest.mark.parallel
@pytest.mark.parametrize("pivot", [1e-9, 1e-13])
@pytest.mark.parametrize("cells", [150, 400])
def test_a_small_pivot_beside_a_large_field_loses_no_digits(pivot, cells):
    """Without pivoting, u is a difference of large numbers. The rows of w hide that in a norm."""
    rod = interval(cells)
    state = af.State(V := fem.functionspace(rod, ("P", 1, (4,))))
    (u, p, w, y), (v, q, z, s) = state, ufl.TestFunction(V)
    small, f = fem.Constant(rod, pivot), fem.Constant(rod, 0.7)
    R = ((small * u + p - f) * v + (u + small * p - 3 * f) * q) * ufl.dx
    R += ((w - 1e10 * y) * z + (y - 1) * s) * ufl.dx
    J = af.ReducedFunctional((u + 2 * p) * ufl.dx, af.SteadyProblem(R, state), f)
    slope = (5 - 7 * pivot) / (1 - pivot**2)
    np.testing.assert_allclose(
        [J(0.9), J.derivative(), J.tlm(1)], slope * np.array([0.9, 1, 1]), 1e-11
    )


def heated_by_molecules(cells, count):
    """A source of so many molecules, each of which gives off little heat."""
    state = af.State(V := fem.functionspace(rod := interval(cells), ("P", 1, (2,))))
    (n, T), (q, v), f = state, ufl.TestFunction(V), fem.Constant(rod, 1.0)
    diffusion = ufl.inner(ufl.grad(state), ufl.grad(ufl.TestFunction(V)))
    return state, T, f, (diffusion - count * f * q - n / count * v) * ufl.dx


@pytest.mark.parallel
@pytest.mark.parametrize("count", [1e13, 1e20])
@pytest.mark.parametrize(("cells", "steps"), [(4, 4), (600, 20)])
def test_a_coupling_under_the_round_off_of_its_rows_still_counts(count, cells, steps):
    state, T, f, R = heated_by_molecules(cells, count)
    R += ufl.inner(af.Dt(state), ufl.TestFunction(state.function_space)) * ufl.dx
    problem = af.TransientProblem(R, state, scheme=af.BDF(1), times=np.linspace(0, 1, steps + 1))
    J, slope = af.ReducedFunctional(af.AtEnd(T * ufl.dx), problem, f), (1 + 1 / steps) / 2
    np.testing.assert_allclose([J(0.9), J.derivative()], [0.9 * slope, slope], rtol=1e-9)


@pytest.mark.parallel
def test_what_needs_symmetry_refuses_such_a_coupling():
    state, _, _, R = heated_by_molecules(6, 1e20)
    test = ufl.TestFunction(state.function_space)
    R += ufl.inner(state, test) * ufl.dx
    with pytest.raises(af.SolverError, match="not symmetric"):
        af.SteadyProblem(R, state, petsc_options={"pc_type": "cholesky"}).solve()
    with pytest.raises(ValueError, match="symmetric stiffness"):
        af.ModalProblem(R + ufl.inner(af.Dt(state, 2), test) * ufl.dx, state, modes=2).solve()
