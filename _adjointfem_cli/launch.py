"""What is known of the launcher before MPI is loaded."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from typing import Self

SRUN_ADVICE = "Give srun --mpi=pmi2 for MPICH, or --mpi=pmix for Open MPI."
# Slurm's come last, as an mpirun inside a job starts its own daemons as a step.
_VARIABLES = [
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MVAPICH's launcher", "MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("a launcher of MPICH's kind", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
]


@dataclass(frozen=True)
class Launch:
    """This process's place in its job, as the launcher's environment has it."""

    launcher: str | None = None
    rank: int = 0
    size: int = 1

    @classmethod
    def of_this_process(cls) -> Self:
        for launcher, *names in _VARIABLES:
            rank, size = (os.environ.get(name, "") for name in names)
            is_slurms_shell = launcher == "srun" and "SLURM_PTY_PORT" in os.environ
            if rank.isdecimal() and size.isdecimal() and not is_slurms_shell:
                return cls(launcher, int(rank), int(size))
        return cls()


def own_mpirun() -> str | None:
    """The launcher that pip or conda has put beside this Python."""
    return shutil.which("mpirun", path=Path(sys.executable).parent)


def as_typed(program: str) -> str:
    """A program's name, if the shell finds it by that, or else its path."""
    name = Path(program).name
    return shlex.quote(name if shutil.which(name) == program else program)


@contextmanager
def muted(is_muted: bool) -> Iterator[None]:
    """Drop what Python prints. What a C library prints as it crashes still gets out."""
    if not is_muted:
        yield
        return
    with Path(os.devnull).open("w") as null, redirect_stdout(null), redirect_stderr(null):
        yield
