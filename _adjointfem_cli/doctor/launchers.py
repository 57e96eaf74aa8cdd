"""Whether a launcher starts one job of two ranks, and which other one does."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from ..launch import SRUN_ADVICE
from .findings import Finding
from .probing import Prober

# Debian installs each MPI's launcher under a name of its own too.
_NAMES = ("mpirun", "mpiexec", "mpirun.mpich", "mpirun.openmpi")
# What MPICH and Open MPI say as they abort.
_AT_A_FOREIGN_LAUNCHER = ("unsupported PMI version", "PMI support")
_REMEDIES = {
    "run as root": "Run as another user, or give mpirun --allow-run-as-root.",
    "not enough slots": "Ask for two cores, or give mpirun --oversubscribe.",
}
_FIND_IT_YOURSELF = (
    "Put the mpirun of the MPI library above first on PATH (activate its environment, or load its "
    "module), or name yours with --launcher."
)


def check(chosen: list[str] | None, prober: Prober) -> Finding:
    program, *options = chosen or ["mpirun"]
    path = shutil.which(program)
    if path is None:
        report = Finding.fault if chosen else Finding.warning
        way_out = _one_that_works(None, prober) or _FIND_IT_YOURSELF
        return report("Launcher", f"there is no {program} on PATH", way_out)
    name = shlex.join([path, *options])
    if trouble := _trouble_with([path, *options], prober):
        return Finding.fault("Launcher", f"{name} {trouble}", _way_out(path, trouble, prober))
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


def _way_out(failed: str, trouble: str, prober: Prober) -> str:
    if Path(failed).name == "srun":
        return f"Run the doctor in a job of two tasks. {SRUN_ADVICE}"
    remedies = (remedy for complaint, remedy in _REMEDIES.items() if complaint in trouble)
    return _one_that_works(failed, prober) or next(remedies, _FIND_IT_YOURSELF)


def _one_that_works(failed: str | None, prober: Prober) -> str | None:
    for other in _launchers_but(failed):
        if _trouble_with([str(other)], prober) is None:
            advice = f"Use {shlex.quote(str(other))}, which works"
            if other.name != "mpirun":
                return f"{advice}."
            return f'{advice}: export PATH={shlex.quote(str(other.parent))}:"$PATH"'
    return None


def _launchers_but(failed: str | None) -> Iterator[Path]:
    """Each program once, and those beside this Python first."""
    seen = {Path(failed).resolve()} if failed else set()
    for folder in (str(Path(sys.executable).parent), *os.get_exec_path()):
        for found in filter(None, (shutil.which(name, path=folder) for name in _NAMES)):
            if Path(found).resolve() not in seen:
                seen.add(Path(found).resolve())
                yield Path(found).absolute()
