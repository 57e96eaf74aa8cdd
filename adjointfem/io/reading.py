"""Read a mesh file on one rank and spread it over all."""

import os
from pathlib import Path

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx.mesh import GhostMode, Mesh, create_cell_partitioner, create_mesh

from .._parallel import fail_together
from ._checked_mesh import CheckedMesh, check_mesh
from ._gmsh import read_gmsh
from ._groups import distribute_facet_groups, distribute_regions
from ._raw_mesh import MeshError
from .domain import Domain


def read_mesh(path: str | os.PathLike[str], comm: MPI.Intracomm = MPI.COMM_WORLD) -> Domain:
    """Read a Gmsh mesh (MSH 2.2 or 4.1, text or binary) with its physical groups. Collective.

    Only rank 0 opens the file. If it cannot, every rank raises an `OSError`; if the content is no
    mesh that can be read right, every rank raises a `ValueError`.
    """
    whole = None
    with fail_together(comm):
        if comm.rank == 0:
            whole = _read_whole(Path(path))
    mesh = _distribute(whole, comm)
    regions, facet_groups = comm.bcast(whole and (whole.regions, whole.facet_groups))
    return Domain(
        mesh, distribute_regions(mesh, regions), distribute_facet_groups(mesh, facet_groups)
    )


def _read_whole(path: Path) -> CheckedMesh:
    if not path.exists():
        raise FileNotFoundError(f"There is no mesh file at {path.absolute()}. Check the path.")
    try:
        return check_mesh(read_gmsh(path))
    except MeshError as error:
        raise ValueError(f"Cannot read the mesh {path}: {error}") from error.__cause__


def _distribute(whole: CheckedMesh | None, comm: MPI.Intracomm) -> Mesh:
    kind, dim = comm.bcast(whole and (whole.kind, whole.points.shape[1]))
    points = whole.points if whole else np.empty((0, dim))
    cells = whole.cells if whole else np.empty((0, kind.element().dim), dtype=np.int64)
    # Interior facet integrals need the cells on both sides of a facet.
    partitioner = create_cell_partitioner(GhostMode.shared_facet, 2)
    return create_mesh(comm, cells, ufl.Mesh(kind.element((dim,))), points, partitioner)
