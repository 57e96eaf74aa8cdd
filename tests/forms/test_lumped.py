"""Lumped masses."""

import adjointfem as af
from adjointfem.assembly.kernel import vector_of
from adjointfem.physics import flow
import numpy as np
import pytest
import ufl
from cases import interval, owned, side, square
from dolfinx import fem
from ufl import dx

pytestmark = pytest.mark.parallel


def test_a_chain_of_masses_has_its_modes_and_stable_step():
    rod = interval(8)
    V = fem.functionspace(rod, ("Lagrange", 1))
    u, v = af.State(V), ufl.TestFunction(V)
    R, held = (
        af.lumped(af.Dt(u, 2) * v * dx) + u.dx(0) * v.dx(0) * dx,
        [af.DirichletBC(V, 0, side(rod))],
    )
    (modal := af.ModalProblem(R, u, held, modes=2)).solve()
    np.testing.assert_allclose(
        modal.eigenvalues.value, (16 * np.sin(np.array([1, 3]) * np.pi / 32)) ** 2
    )
    problem = af.TransientProblem(R, u, held, scheme=af.Newmark(beta=0), times=[0, 1])
    assert problem.stable_step() == pytest.approx(1 / 8 / np.sin(15 * np.pi / 32), rel=1e-4)


def test_each_part_of_a_mixed_space_gets_a_positive_diagonal_of_the_same_total():
    W = flow.taylor_hood_space(square(2))
    w, comm = fem.Function(W), W.mesh.comm
    form = af.lumped(ufl.inner(w, ufl.TestFunction(W)) * dx)
    w.x.array[:] = 1
    masses = vector_of(form).array.copy()
    w.x.array[: len(owned(w))] = np.random.default_rng(0).normal(size=len(owned(w)))
    w.x.scatter_forward()
    np.testing.assert_allclose(vector_of(form).array, masses * w.x.array, atol=1e-14)
    assert masses.min() > 0
    assert comm.allreduce(masses[: len(owned(w))].sum()) == pytest.approx(3)
