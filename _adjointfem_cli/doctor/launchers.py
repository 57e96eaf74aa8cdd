"""Whether a launcher starts one job of two ranks, and which other one does."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from .findings import Finding
from .probing import Prober

# Debian installs each MPI's launcher under a name of its own too.
_NAMES = ("mpirun", "mpiexec", "mpirun.mpich", "mpirun.openmpi")
# What MPICH and Open MPI say as they abort.
_AT_A_FOREIGN_LAUNCHER = ("unsupported PMI version", "PMI support")


def check(chosen: list[str] | None, prober: Prober) -> Finding:
    program, *options = chosen or ["mpirun"]
    path = shutil.which(program)
    if path is None:
        report = Finding.fault if chosen else Finding.warning
        return report("Launcher", f"there is no {program} on PATH", _way_out(None, prober))
    name = shlex.join([path, *options])
    if trouble := _trouble_with([path, *options], prober):
        way_out = _way_out(path, prober)
        if Path(path).name == "srun":
            way_out = f"Give it --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI. Or: {way_out}"
        return Finding.fault("Launcher", f"{name} {trouble}", way_out)
    return Finding.ok("Launcher", f"{name} starts one job of two ranks")


def _trouble_with(launcher: list[str], prober: Prober) -> str | None:
    answer = prober.ask("mpi", [*launcher, "-n", "2"])
    places = sorted((reply["rank"], reply["size"]) for reply in answer.replies)
    if places == [(0, 1), (0, 1)]:
        return "does not match the MPI library: it starts two jobs of one rank"
    if not answer and any(complaint in answer.output for complaint in _AT_A_FOREIGN_LAUNCHER):
        return "does not match the MPI library, which refuses to start under it"
    if not answer:
        return f"cannot start two ranks: {answer.trouble}"
    return None if places == [(0, 2), (1, 2)] else "does not start two ranks when asked for them"


def _way_out(failed: str | None, prober: Prober) -> str:
    for other in _launchers_but(failed):
        if _trouble_with([str(other)], prober) is None:
            advice = f"Use {shlex.quote(str(other))}, which works"
            if other.name != "mpirun":
                return f"{advice}."
            return f'{advice}: export PATH={shlex.quote(str(other.parent))}:"$PATH"'
    return (
        "Put the mpirun of the MPI library above first on PATH (activate its environment, or load "
        "its module), or name yours with --launcher."
    )


def _launchers_but(failed: str | None) -> Iterator[Path]:
    """Each program once, and those beside this Python first."""
    seen = {Path(failed).resolve()} if failed else set()
    for folder in (str(Path(sys.executable).parent), *os.get_exec_path()):
        for found in filter(None, (shutil.which(name, path=folder) for name in _NAMES)):
            if Path(found).resolve() not in seen:
                seen.add(Path(found).resolve())
                yield Path(found).absolute()
