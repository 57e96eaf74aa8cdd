"""Plain meshes and their boundaries. Collective."""

from collections.abc import Sequence

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx.mesh import (
    CellType,
    Mesh,
    create_mesh,
    create_rectangle,
    locate_entities_boundary,
    meshtags,
)


def quads(
    cells: Sequence[int],
    low: Sequence[float] = (0, 0),
    high: Sequence[float] = (1, 1),
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> Mesh:
    """A rectangle of quadrilaterals, between two corners."""
    return create_rectangle(comm, [low, high], cells, CellType.quadrilateral)


def rings(radii: np.ndarray, sectors: int, start: complex = 1) -> Mesh:
    """An annulus of quadrilaterals.

    The input numbers of its nodes and its cells go ring by ring, each anticlockwise from the
    direction ``start``, which is a complex number.
    """
    z = np.outer(radii, start * np.exp(2j * np.pi * np.arange(sectors) / sectors))
    points = np.stack([z.real, z.imag], axis=-1).reshape(-1, 2)
    here = np.arange(z.size).reshape(z.shape)
    ahead = np.roll(here, -1, axis=1)
    cells = np.stack([here[:-1], here[1:], ahead[:-1], ahead[1:]], axis=-1).reshape(-1, 4)
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    given = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    return create_mesh(MPI.COMM_WORLD, cells[given], element, points[given])


def boundary(mesh: Mesh, **where: float) -> np.ndarray:
    """The outer facets: all of them, or those on which x, y, z or the radius r has a given value.

    With several values, it is the facets that have any of them.
    """

    def is_there(p: np.ndarray) -> np.ndarray:
        coordinates = {"x": p[0], "y": p[1], "z": p[2], "r": np.hypot(p[0], p[1])}
        matches = [np.isclose(coordinates[name], value) for name, value in where.items()]
        return np.any(matches, axis=0) if where else np.full(p.shape[1], True)

    return locate_entities_boundary(mesh, mesh.topology.dim - 1, is_there)


def ds_on(mesh: Mesh, *parts: np.ndarray) -> list[ufl.Measure]:
    """A measure for each set of facets. They share their tags, as those of one form must."""
    facets, order = np.unique(np.concatenate(parts), return_index=True)
    numbers = np.repeat(np.arange(1, len(parts) + 1, dtype=np.int32), [len(p) for p in parts])
    tags = meshtags(mesh, mesh.topology.dim - 1, facets, numbers[order])
    return [ufl.ds(i + 1, domain=mesh, subdomain_data=tags) for i in range(len(parts))]
