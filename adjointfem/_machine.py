"""The memory and the processor of the machine, and notices to the user."""

import logging
import os
import re
from functools import cache
from math import inf
from pathlib import Path

from mpi4py import MPI


def total_memory(comm: MPI.Intracomm) -> float:
    """The bytes that the ranks' machines, containers or batch jobs may use, in all. Collective."""
    return _shared_out(_limit(), comm)


def free_memory(comm: MPI.Intracomm) -> float:
    """The part of that which is not yet in use. Collective."""
    try:
        found = re.search(r"MemAvailable:\s*(\d+) kB", Path("/proc/meminfo").read_text())
    except OSError:
        found = None
    return _shared_out(min(_limit(), 1024 * int(found[1]) if found else inf), comm)


@cache
def vector_width() -> int:
    """How many doubles this process's vector registers hold. All 64-bit processors have two."""
    try:
        features = Path("/proc/cpuinfo").read_text().split()
    except OSError:
        return 2
    return 8 if "avx512f" in features else 4 if "avx2" in features else 2


def notify(comm: MPI.Intracomm, message: str) -> None:
    """Tell the user, once for all ranks, through the logger "adjointfem"."""
    if comm.rank == 0:
        logging.getLogger("adjointfem").warning("adjointfem: %s", message)


def _shared_out(node_bytes: float, comm: MPI.Intracomm) -> float:
    """The sum over the nodes, if each rank got what the poorest does."""
    node = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = comm.allreduce(node_bytes / node.size, op=MPI.MIN)
    node.Free()
    return float(share * comm.size)


@cache
def _limit() -> int:
    """The least of the machine's memory and the limits of this process's control groups."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for group in _control_groups():
        for name in ("memory.max", "memory.limit_in_bytes"):
            try:
                limits.append(int((group / name).read_text()))
            except (OSError, ValueError):
                continue  # no such version of control groups, or no limit
    return min(limits)


def _control_groups() -> list[Path]:
    try:
        entries = [
            line.split(":", 2) for line in Path("/proc/self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return []
    return [
        Path("/sys/fs/cgroup", controller, *group.parts[1:])
        for _, controller, path in entries
        if controller in ("", "memory")
        for group in (Path(path), *Path(path).parents)
    ]
