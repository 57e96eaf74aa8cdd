"""Small domains with every kind of group, and a check of STL files."""

from collections import Counter

import adjointfem as af
from mpi4py import MPI
import meshio
import numpy as np
from dolfinx import mesh


def block(cell="tetrahedron", n=4, comm=MPI.COMM_WORLD):
    """The unit square or cube, with overlapping regions and an interface."""
    kind = getattr(mesh.CellType, cell)
    is_solid = cell in ("tetrahedron", "hexahedron")
    made = (mesh.create_unit_cube if is_solid else mesh.create_unit_square)(
        comm, *[n] * (2 + is_solid), kind
    )
    return af.Domain(
        made,
        regions={"near": lambda x: x[0] < 0.5, "low": lambda x: x[1] < 0.25},
        boundaries={
            "left": lambda x: np.isclose(x[0], 0),
            "patch": lambda x: np.isclose(x[1], 0) & (x[0] > 0.74),
            "crack": lambda x: np.isclose(x[1], 0.75) & (x[0] > 0.49),
        },
        edges={"rim": lambda x: np.isclose(x[0] + x[2], 0)} if is_solid else None,
        points={"mark": lambda x: np.isclose(np.abs(x.T - [0.25, 0, 0]).sum(axis=1), 0)},
    )


def read_stl(path):
    """Its volume, and its corners, after a check that each edge is met once in each direction."""
    with np.errstate(over="ignore"):
        read = meshio.read(path)
    triangles = read.cells_dict["triangle"]
    edges = Counter(map(tuple, triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2).tolist()))
    assert set(edges.values()) == {1}
    assert set(edges) == {edge[::-1] for edge in edges}
    corners = read.points[triangles].astype(float)
    return np.linalg.det(corners).sum() / 6, corners
