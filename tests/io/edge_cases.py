"""Unit cubes with groups of edges."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from basix.ufl import element
from dolfinx import fem, mesh

comm = MPI.COMM_WORLD


def hinge(x):
    return np.isclose(x[1], 0) & np.isclose(x[2], 0)


def rim(x):
    """Around the top."""
    return np.isclose(x[2], 1) & np.isclose(np.maximum(abs(x[0] - 0.5), abs(x[1] - 0.5)), 0.5)


def axis(x):
    return np.isclose(x[0], 0.5) & np.isclose(x[1], 0.5)


LINES = {"hinge": hinge, "rim": rim, "axis": axis}


def cube(shape="tetrahedron", order=1):
    """Two cells a side."""
    whole = mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2, mesh.CellType[shape])
    geometry = element("Lagrange", shape, order, shape=(3,))
    V = fem.functionspace(whole, geometry)
    cells, x = V.dofmap.list.astype(np.int64), V.tabulate_dof_coordinates().round(12)
    count = None if comm.rank == 0 else 0
    partitioner = mesh.create_cell_partitioner(mesh.GhostMode.shared_facet, 2)
    return mesh.create_mesh(comm, cells[:count], ufl.Mesh(geometry), x[:count], partitioner)


def arched(shape):
    """The hinge is the parabola z = x (1 - x)."""
    domain = af.Domain(cube(shape, 2), edges=LINES)
    x = domain.mesh.geometry.x
    x[:, 2] += x[:, 0] * (1 - x[:, 0])
    return domain


ARCH = (np.sqrt(2) + np.arcsinh(1)) / 2


def held(V, entities, **options):
    """The positions that a condition holds, on all ranks."""
    x = V.tabulate_dof_coordinates()[af.DirichletBC(V, 0, entities, **options)._dofs]
    return set(map(tuple, np.vstack(comm.allgather(x.round(9))).tolist()))


def nodes(V, locator):
    x = V.tabulate_dof_coordinates()
    return set(map(tuple, np.vstack(comm.allgather(x[locator(x.T)].round(9))).tolist()))


def deck(order, sets):
    """An Abaqus deck of the cube in tetrahedra, with a node set for each locator."""
    V = fem.functionspace(mesh.create_unit_cube(MPI.COMM_SELF, 2, 2, 2), ("Lagrange", order))
    x = V.tabulate_dof_coordinates().round(12)
    cells = V.dofmap.list[:, [0, 1, 2, 3, 9, 6, 8, 7, 5, 4][: 4 if order == 1 else 10]] + 1
    lines = ["*Node", *(f"{i}, {a}, {b}, {c}" for i, (a, b, c) in enumerate(x, 1))]
    lines.append(f"*Element, type=C3D{cells.shape[1]}")
    lines += [", ".join(map(str, [i, *cell])) for i, cell in enumerate(cells, 1)]
    for name, locator in sets.items():
        lines += [f"*Nset, nset={name}", *map(str, np.flatnonzero(locator(x.T)) + 1)]
    return "\n".join([*lines, ""])
