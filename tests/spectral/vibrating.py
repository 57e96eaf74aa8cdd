"""A membrane with a field, a constant and a shape as controls, and its matrices in NumPy."""

from functools import cache
from types import SimpleNamespace

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from cases import field, side
from dolfinx import fem, mesh
from ufl import grad, inner


def membrane(n=5, comm=MPI.COMM_WORLD, diagonal=mesh.DiagonalType.right):
    domain = mesh.create_unit_square(comm, n, n, diagonal=diagonal)
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=2)
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    h = field(domain, ("DG", 0), lambda x: 1 + x[0] * (0.5 + x[1] ** 2))
    c = fem.Constant(domain, 0.4)
    stiffness = h**3 * inner(grad(u), grad(v)) * dx
    R = (h + c**2) * af.Dt(u, 2) * v * dx + stiffness
    return SimpleNamespace(
        mesh=domain, V=V, dx=dx, u=u, v=v, x=x, h=h, c=c, R=R,
        damping=c * h * x[0] * af.Dt(u) * v * dx,
        bcs=[af.DirichletBC(V, 0, side(domain))],
    )  # fmt: skip


@cache
def dense_membrane():
    """K, C, M and the load of ``x_1`` on the free entries, from DOLFINx alone."""
    m = membrane(comm=MPI.COMM_SELF)
    w, free = ufl.TrialFunction(m.V), m.V.tabulate_dof_coordinates()[:, 0] > 1e-9
    forms = [
        m.h**3 * inner(grad(w), grad(m.v)),
        m.c * m.h * m.x[0] * w * m.v,
        (m.h + m.c**2) * w * m.v,
    ]
    matrices = [fem.assemble_matrix(fem.form(f * m.dx)).to_dense() for f in forms]
    load = fem.assemble_vector(fem.form(m.x[1] * m.v * m.dx)).array[free]
    return *(A[np.ix_(free, free)] for A in matrices), load
