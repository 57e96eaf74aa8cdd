"""The interpolations of geometric multigrid, from each mesh onto the next finer one."""

from collections.abc import Sequence
from itertools import pairwise
from weakref import WeakKeyDictionary

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from petsc4py import PETSc
from scipy import sparse

from .._arrays import SCALAR
from .._parallel import comm_of, on_any_rank
from ..assembly.layout import Layout
from ..assembly.locating import locate

_REACH = 0.5
"""How far outside a coarse cell a node may lie, as on a curved boundary, as a part of the cell."""
_NEGLIGIBLE = 1e-10
_KNOWN: WeakKeyDictionary[Layout, dict[tuple[Mesh, ...], list[PETSc.Mat]]] = WeakKeyDictionary()


def prolongations(meshes: Sequence[Mesh], layout: Layout) -> list[PETSc.Mat]:
    """From linear elements on each mesh, the coarsest first, up to one nodal field. Collective.

    They are found once, so they follow the cells if a mesh then moves.
    """
    known, space = _KNOWN.setdefault(layout, {}), layout.spaces[0]
    if (key := tuple(meshes)) not in known:
        spaces = [*(fem.functionspace(mesh, ("Lagrange", 1)) for mesh in meshes), space]
        known[key] = [_interpolation(*pair, space.dofmap.index_map_bs) for pair in pairwise(spaces)]
    return known[key]


def _interpolation(coarse: fem.FunctionSpace, fine: fem.FunctionSpace, width: int) -> PETSc.Mat:
    """For each of so many components."""
    comm, numbering, count = (
        comm_of(fine.mesh),
        coarse.dofmap.index_map,
        fine.dofmap.index_map.size_local,
    )
    nodes = fine.tabulate_dof_coordinates()[:count, : fine.mesh.geometry.dim]
    places = locate(coarse.mesh, nodes, _REACH)
    if on_any_rank(comm, not places.found.all()):
        raise ValueError(
            "One of Multigrid's meshes does not cover the next finer one. List meshes of the "
            "problem's own domain, the coarsest first."
        )
    by_cell = coarse.dofmap.list
    columns = places.fetch(numbering.local_to_global(by_cell.ravel()).reshape(by_cell.shape), comm)
    weights = coarse.ufl_element().tabulate(0, places.reference)[0].reshape(columns.shape)
    weights[np.abs(weights) < _NEGLIGIBLE] = 0
    is_read = np.zeros(numbering.size_global, bool)
    is_read[columns[weights != 0]] = True
    comm.Allreduce(MPI.IN_PLACE, is_read, MPI.LOR)
    if not is_read.all() or numbering.size_global >= fine.dofmap.index_map.size_global:
        raise ValueError(
            "One of Multigrid's meshes is not coarser than the next throughout. List them from the "
            "coarsest on. The problem's own mesh may come last only for elements of higher degree."
        )
    starts = columns.shape[1] * np.arange(count + 1)
    scalar = sparse.csr_array(
        (weights.ravel(), columns.ravel(), starts), (count, numbering.size_global)
    )
    rows = sparse.kron(scalar, sparse.eye_array(width), "csr")
    rows.eliminate_zeros()
    rows.sort_indices()
    csr = (
        rows.indptr.astype(PETSc.IntType),
        rows.indices.astype(PETSc.IntType),
        rows.data.astype(SCALAR),
    )
    sizes = (width * count, None), (width * numbering.size_local, None)
    return PETSc.Mat().createAIJ(sizes, width, csr=csr, comm=comm)
