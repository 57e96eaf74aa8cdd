"""Meshes and readings that the tests of design fields share."""

from pathlib import Path

import adjointfem as af
from mpi4py import MPI
import numpy as np
from cases import owned
from dolfinx import mesh


def read(name):
    return af.read_mesh(Path(__file__).parents[2] / "meshes" / f"{name}.msh")


def unit(cell, n=4, comm=MPI.COMM_WORLD):
    kind = getattr(mesh.CellType, cell)
    if cell in ("triangle", "quadrilateral"):
        return mesh.create_unit_square(comm, n, n, kind)
    return mesh.create_unit_cube(comm, n, n, n, kind)


def boundary(domain, marker=lambda x: np.full(x.shape[1], True)):
    return mesh.locate_entities_boundary(domain, domain.topology.dim - 1, marker)


def gathered(function):
    """All nodes, of shape (3, n), and the values there, with a row for each component."""
    V = function.function_space
    points = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local]
    values = owned(function).reshape(-1, V.dofmap.bs)
    x, rows = (np.vstack(V.mesh.comm.allgather(part)).T for part in (points, values))
    return x, rows if function.ufl_shape else rows[0]


def assert_values(function, formula, atol=1e-13):
    x, values = gathered(function)
    np.testing.assert_allclose(values, formula(x), rtol=0, atol=atol)
