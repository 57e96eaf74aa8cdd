"""Bisection keeps the body, its groups and its angles."""

import adjointfem as af
from adjointfem import meshing
from mpi4py import MPI
import numpy as np
import pytest
from cases import interval, square
from dolfinx import mesh

pytestmark = pytest.mark.parallel

MESHES = {
    "interval": lambda: interval(4),
    "triangle": lambda: square(2),
    "hexahedron": lambda: mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 2, mesh.CellType.hexahedron),
}


@pytest.mark.parametrize("cell", MESHES)
def test_a_corner_is_refined_again_and_again(cell):
    groups = {
        "regions": {"half": lambda x: x[0] < 0.5},
        "boundaries": {"left": lambda x: x[0] < 1e-9},
    }
    domain = af.Domain(MESHES[cell](), **groups)
    dim = domain.mesh.topology.dim
    for _ in range(5):
        at_corner = (
            (domain.mesh.geometry.x[domain.mesh.geometry.dofmaps[0]] == 0).all(axis=2).any(axis=1)
        )
        domain = meshing.refine(domain, np.flatnonzero(at_corner))
    sizes = np.concatenate(MPI.COMM_WORLD.allgather(np.linalg.norm(domain.mesh.geometry.x, axis=1)))
    assert sizes[sizes > 0].min() <= 0.5 / 32
    assert domain.mesh.topology.index_map(dim).size_global < 120 * 10 ** (dim - 2) + 48
    measures = [domain.dx("half"), domain.dx, domain.ds("left"), domain.ds]
    assert [af.integrate(1 * each) for each in measures] == pytest.approx([0.5, 1, 1, 2 * dim])
    assert dim == 1 or meshing.least_angle(domain.mesh) > 25
