"""Shapes of surfaces and curves in space."""

import adjointfem as af
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, thorough_cases
from dolfinx import fem, mesh
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def bent(cell):
    """A helix, or a saddle."""
    flat = (
        mesh.create_unit_interval(MPI.COMM_SELF, 6)
        if cell == "interval"
        else mesh.create_unit_square(MPI.COMM_SELF, 3, 3, mesh.CellType[cell])
    )
    s, t, _ = flat.geometry.x.T
    x = np.transpose([np.cos(s), np.sin(s), s] if cell == "interval" else [s, t, s * s - t * t])
    count = None if MPI.COMM_WORLD.rank == 0 else 0
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(3,)))
    return mesh.create_mesh(
        MPI.COMM_WORLD,
        flat.geometry.dofmaps[0][:count].astype(np.int64),
        element,
        np.ascontiguousarray(x[:count]),
    )


@pytest.mark.parametrize("cell", [*thorough_cases("interval", "quadrilateral"), "triangle"])
def test_diffusion_along_it_has_exact_shape_derivatives(cell):
    surface = bent(cell)
    V, x, n = (
        fem.functionspace(surface, ("Lagrange", 1)),
        ufl.SpatialCoordinate(surface),
        ufl.FacetNormal(surface),
    )
    u, v = af.State(V), ufl.TestFunction(V)
    R = (inner(grad(u), grad(v)) + (u - x[2]) * v) * dx(degree=2) + n[2] * v * ufl.ds(degree=1)
    J = af.ReducedFunctional(
        (u**2 + u.dx(2)) * dx(degree=2), af.SteadyProblem(R, u), shape := af.Shape(surface)
    )
    shape.interpolate(lambda x: 0.05 * np.cos(3 * x[::-1]))
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    with pytest.raises(af.SolverError, match="invert"):
        J(
            field(
                surface, shape.ufl_element(), lambda x: -x * [[3], [0], [2 * (cell == "interval")]]
            )
        )
