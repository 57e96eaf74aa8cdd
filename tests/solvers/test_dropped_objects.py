"""PETSc's objects may be dropped at different times on different ranks."""

import pytest
from launch import output_of

SCRIPT = """
import gc
import adjointfem as af
from adjointfem.assembly.layout import Layout
from dolfinx import fem, mesh
from mpi4py import MPI
from petsc4py import PETSc

comm = MPI.COMM_WORLD
u = af.State(fem.functionspace(mesh.create_unit_interval(comm, 4), ("P", 1)))
part = Layout([u]).create_vector()
PETSc.Vec().createNest([part], comm=comm)
kept = part if comm.rank == 0 else None  # as if its collector had not yet come round
del part
gc.collect()
print(Layout([u]).global_size)
"""


@pytest.mark.launches
def test_a_last_object_that_lives_on_one_rank_causes_no_hang():
    assert output_of("-c", SCRIPT, ranks=2, timeout=60).count("5") == 2
