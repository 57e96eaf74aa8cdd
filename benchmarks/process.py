"""Start one side of a workload in a process of its own."""

import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from measurement import Measurement

BENCHMARKS = Path(__file__).resolve().parent
ROOT = BENCHMARKS.parent
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True)
class Settings:
    """What is the same for all sides of a comparison."""

    ranks: int
    quick: bool
    tenfold: bool = False


@dataclass(frozen=True)
class Tool:
    """A side's script, its Python, and any folder that only this side imports from."""

    name: str
    script: Path
    import_path: Path | None = None
    python: Path = Path(sys.executable)


ADJOINTFEM = Tool("adjointfem", BENCHMARKS / "adjointfem_side.py", ROOT)
PEER = Tool("dolfinx-adjoint", BENCHMARKS / "dolfinx_adjoint_side.py", ROOT / "build" / "peer")


def peers_in(firedrake: Path, devito: Path) -> list[Tool]:
    """All of them, given the Pythons that have those two."""
    return [
        Tool("Firedrake", BENCHMARKS / "firedrake_side.py", python=firedrake),
        Tool("CHOLMOD", BENCHMARKS / "cholmod_side.py", python=firedrake),
        Tool("SciPy", BENCHMARKS / "scipy_side.py"),
        Tool("Devito", BENCHMARKS / "devito_side.py", python=devito),
        PEER,
    ]


def run_side(tool: Tool, workload: str, settings: Settings, repeats: int) -> Measurement | None:
    """Measure one side. If its process fails, its own message is on stderr and the result None."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder) / "measurement.json"
        size = "quick" if settings.quick else "tenfold" if settings.tenfold else "full"
        arguments = [workload, result, f"--repeats={repeats}", f"--size={size}"]
        if not run_script(tool, tool.script, arguments, settings.ranks):
            return None
        measurement = Measurement.read(result)
    if measurement.ranks != settings.ranks:
        raise SystemExit(
            f"Asked for {settings.ranks} ranks but ran on {measurement.ranks}: "
            "mpirun and mpi4py must come from the same MPI."
        )
    return measurement


def run_script(tool: Tool, script: Path, arguments: list[object], ranks: int) -> bool:
    """Whether it succeeds, with one BLAS thread and a tool's packages."""
    command = [*_interpreter(tool, ranks), str(script), *map(str, arguments)]
    return subprocess.run(command, env=_environment(tool), check=False).returncode == 0


def _interpreter(tool: Tool, ranks: int) -> list[str]:
    if ranks == 1:
        return [str(tool.python)]
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")
    if mpirun is None:
        raise SystemExit(
            f"{ranks} ranks need mpirun, beside {sys.executable} or on PATH. Else pass --ranks=1."
        )
    # mpi4py's runner ends all ranks when one raises, where plain Python would hang.
    return [mpirun, "-n", str(ranks), sys.executable, "-m", "mpi4py"]


def _environment(tool: Tool) -> dict[str, str]:
    paths = filter(None, [str(tool.import_path or ""), os.environ.get("PYTHONPATH")])
    return (
        os.environ | dict.fromkeys(THREAD_VARIABLES, "1") | {"PYTHONPATH": os.pathsep.join(paths)}
    )
