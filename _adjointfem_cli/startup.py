"""Load the libraries, and start MPI if the launcher suits it."""

import os
import warnings
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from .errors import CommandError
from .launch import SRUN_ADVICE, Launch, own_mpirun

if TYPE_CHECKING:
    from mpi4py import MPI

SEE_DOCTOR = "`adjointfem doctor` checks the installation."


def load(module: str) -> ModuleType:
    try:
        return import_module(module)
    except Exception as error:  # A broken build may raise anything.
        cause = str(error.__cause__ or error).strip().partition("\n")[0].rstrip(".")
        raise CommandError(f"{module} does not load: {cause}. {SEE_DOCTOR}") from error


def start_mpi() -> "MPI.Intracomm":
    # Ranks fill the cores. OpenBLAS and MKL obey this, unless their own variables are set.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    warnings.filterwarnings("ignore", "suspicious MPI")  # mpi4py's guess at what is checked here
    load("mpi4py").rc(initialize=False, finalize=True)
    load("mpi4py.MPI")
    from mpi4py import MPI

    launch, library = Launch.of_this_process(), MPI.get_vendor()[0]
    if not MPI.Is_initialized():
        if _would_abort(MPI.Get_library_version()):
            raise _mismatch(launch, library, "cannot start it")
        MPI.Init_thread()
    if launch.size > 1 and MPI.COMM_WORLD.size == 1:
        raise _mismatch(launch, library, f"has started {launch.size} jobs of one rank")
    return MPI.COMM_WORLD


def _would_abort(build: str) -> bool:
    """MPICH does, under a launcher that speaks PMIx, unless it was configured for that."""
    return "PMIX_NAMESPACE" in os.environ and "MPICH configure" in build and "pmix" not in build


def _mismatch(launch: Launch, library: str, effect: str) -> CommandError:
    if launch.launcher == "srun":
        way_out = SRUN_ADVICE
    elif mpirun := own_mpirun():
        way_out = f"Use {mpirun}."
    else:
        way_out = "`adjointfem doctor` looks for one that does."
    return CommandError(
        f"{launch.launcher or 'the launcher'} does not match this Python's MPI library, {library}, "
        f"and {effect}. {way_out}"
    )
