"""Run Python in new processes, as a user would."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def mpirun():
    return shutil.which("mpirun", path=f"{Path(sys.executable).parent}:{os.environ['PATH']}")


def run_python(*arguments, ranks=1, cwd=ROOT, timeout=900):
    """The finished process. A hang fails the test."""
    launcher = [mpirun(), "-n", str(ranks)] if ranks > 1 else []
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if ranks > len(os.sched_getaffinity(0)):
        # A waiting MPICH rank then gives way to the others, and does not spin.
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE"] = "1"
        environment["MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT"] = "200"
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(
        command,
        cwd=cwd,
        env=environment,
        capture_output=True,
        text=True,
        timeout=timeout,
        check=False,
    )


def output_of(*arguments, **options):
    """What a run that must succeed prints."""
    process = run_python(*arguments, **options)
    assert process.returncode == 0, process.stdout[-4000:] + process.stderr[-8000:]
    return process.stdout


def summary_of(demo, folder, *arguments, ranks=1):
    output_of(f"demos/{demo}.py", "--quick", "--out", folder, *arguments, ranks=ranks)
    assert (folder / f"{demo}.png").read_bytes().startswith(b"\x89PNG")
    summary = json.loads((folder / "summary.json").read_text())
    if not arguments:
        released = json.loads((ROOT / "tests/released/summaries.json").read_text())
        assert not set(released.get(demo, ())) - set(keys_of(summary))
    return summary


def keys_of(summary):
    for key, value in summary.items():
        yield key
        if isinstance(value, dict):
            yield from (f"{key}/{inner}" for inner in keys_of(value))
