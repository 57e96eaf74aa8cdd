import os
import shutil
import tempfile
from pathlib import Path

import adjointfem  # noqa: F401
from mpi4py import MPI

import pytest
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("cases", "launch")

# Seeded, so that a failure repeats and all ranks draw the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def shared_path():
    """A temporary folder that is the same on all ranks."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


def pytest_collection_modifyitems(items):
    # Last, so that the ranks find every form compiled and need not race to compile it.
    items.sort(key=lambda item: item.path.name == "test_on_ranks.py")


def pytest_runtest_logreport(report):
    # The other ranks may be waiting for this one in a collective call.
    if report.failed and MPI.COMM_WORLD.size > 1:
        message = (
            f"\n{report.nodeid} failed on rank {MPI.COMM_WORLD.rank}:\n{report.longreprtext}\n"
        )
        os.write(2, message.encode())
        MPI.COMM_WORLD.Abort(1)
