import gc
import importlib.metadata
import os
import shutil
import tempfile
import time
from collections import defaultdict
from functools import cache
from math import ceil
from pathlib import Path

from adjointfem.linalg.cache import FACTORS
from mpi4py import MPI
import pytest
from compiler import cheap_configuration
from hypothesis import HealthCheck, settings

pytest.register_assert_rewrite("cases", "launch")

# Before DOLFINx first reads its options. The processes that tests start inherit it.
os.environ["XDG_CONFIG_HOME"] = cheap_configuration()
# For each form that it builds, setuptools scans all installed packages several times.
importlib.metadata.entry_points = cache(importlib.metadata.entry_points)

# Seeded, so that a failure repeats and all ranks draw the same examples.
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def no_earlier_factors():
    """Or a count of factorisations would depend on when an earlier test's problems are freed."""
    FACTORS._solvers.clear()


@pytest.fixture
def shared_path():
    """A temporary folder that is the same on all ranks."""
    comm = MPI.COMM_WORLD
    path = Path(comm.bcast(tempfile.mkdtemp() if comm.rank == 0 else None))
    yield path
    comm.barrier()
    if comm.rank == 0:
        shutil.rmtree(path)


def pytest_addoption(parser):
    parser.addoption("--cases", type=int, help="run at most so many cases of each test")


def cases_by_test(items):
    """Each test's cases, from its last."""
    cases = defaultdict(list)
    for item in reversed(items):
        cases[item.path, item.originalname].append(item)
    return cases.values()


@pytest.hookimpl(wrapper=True)
def pytest_collection_modifyitems(config, items):
    for cases in cases_by_test(items):
        if mark := cases[0].get_closest_marker("sampled"):
            for item in set(cases) - set(cases[:: mark.args[0]]):
                item.add_marker("thorough")
    yield
    if count := config.getoption("cases"):
        kept = {item for some in cases_by_test(items) for item in some[:: ceil(len(some) / count)]}
        config.hook.pytest_deselected(items=[item for item in items if item not in kept])
        items[:] = [item for item in items if item in kept]
    # Last, so that the ranks find every form compiled and need not race to compile it.
    items.sort(key=lambda item: item.get_closest_marker("launches") is not None)


def pytest_collection_finish():
    gc.freeze()  # so that no collection walks through the modules and the tests again


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """The slower demos gain by the optimiser, and share their forms with the full-size runs."""
    with pytest.MonkeyPatch.context() as patch:
        if item.path.parent.name == "demos" and item.get_closest_marker("thorough"):
            patch.delenv("XDG_CONFIG_HOME")
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    report = yield
    # The other ranks may be waiting for this one in a collective call.
    if report.failed and MPI.COMM_WORLD.size > 1:
        with item.config.pluginmanager.getplugin("capturemanager").global_and_fixture_disabled():
            print(f"\n{item.nodeid} failed:\n{report.longreprtext}", flush=True)
        time.sleep(1)  # for mpirun to pass that on
        MPI.COMM_WORLD.Abort(1)
    return report
