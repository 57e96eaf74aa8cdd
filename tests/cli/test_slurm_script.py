"""docker/resume.slurm, with stand-ins for Slurm's commands."""

import json
import sys

import pytest
from command import BIN, path_with, program, run
from launch import ROOT

SCRIPT = ROOT / "docker/resume.slurm"
WARN = 'kill -USR1 "$(cat job.pid)"'
SIMULATION = """
import json, os, signal, sys
from pathlib import Path
import adjointfem as af
from mpi4py import MPI
import numpy as np, ufl
from dolfinx import fem, mesh

comm = MPI.COMM_WORLD
V = fem.functionspace(mesh.create_unit_interval(comm, 20), ("Lagrange", 1))
u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 1.0)
R = (af.Dt(u) + k * u**3 - 1) * v * ufl.dx
times, steps = np.linspace(0, 1, 41), []
problem = af.TransientProblem(R, u, scheme=af.BDF(2), times=times, restart=sys.argv[1])

def on_step(level):
    steps.append(level.step)
    if level.step == 15 and comm.rank == 0 and "WARN" in os.environ:
        # Have the warning come now, and stay in this step until it is passed on.
        told = []
        save = signal.signal(signal.SIGTERM, lambda *_: told.append(save(signal.SIGTERM, None)))
        Path("rank.pid").write_text(str(os.getpid()))
        os.kill(int(Path("job.pid").read_text()), signal.SIGUSR1)
        while not told:
            pass

J = af.ReducedFunctional(af.TimeIntegral(u**2 * ufl.dx), problem, k)
result = [J(callback=on_step), float(J.derivative())]
if comm.rank == 0:
    print(json.dumps({"first": steps[0], "result": result}))
"""


@pytest.fixture
def submit(tmp_path):
    """Run the script once, and return the process and whether it asked to be requeued."""
    slurm = tmp_path / "slurm"
    program(slurm / "srun", 'shift; echo $PPID >job.pid; echo $$ >rank.pid; sleep 0.1; exec "$@"')
    program(slurm / "scancel", '[ "$*" = "--signal=TERM 7" ] && kill -TERM "$(cat rank.pid)"')
    program(slurm / "scontrol", '[ "$*" = "requeue 7" ] && [ -z "$REFUSE" ] && touch requeued')

    def submit(*command, **environment):
        (tmp_path / "requeued").unlink(missing_ok=True)
        environment = {"PATH": path_with(slurm), "SLURM_JOB_ID": 7} | environment
        process = run(["bash", SCRIPT, *command], cwd=tmp_path, **environment)
        return process, (tmp_path / "requeued").exists()

    return submit


def warned(on_sigterm):
    return "bash", "-c", f"trap '{on_sigterm}' TERM; {WARN}; while :; do sleep 0.05; done"


def test_arguments_stay_text(submit):
    words = ["two words", "$(touch x)", "it's", "*", ""]
    process, _ = submit("printf", r"%s\n", *words)
    assert process.stdout.splitlines() == words


@pytest.mark.parametrize("status", [0, 3, 143])
def test_a_run_that_ends_before_the_warning_is_not_requeued(submit, status):
    process, is_requeued = submit("bash", "-c", f"exit {status}")
    assert (process.returncode, is_requeued) == (status, False)


@pytest.mark.parametrize(
    ("on_sigterm", "environment", "status", "is_requeued", "expected"),
    [
        ("exit 143", {}, 0, True, "requeue 1 of"),
        ("exit 0", {}, 0, False, "told to save"),
        ("trap - TERM", {"GRACE": 1}, 0, True, "more than 1 s"),
        ("exit 143", {"SLURM_RESTART_COUNT": 20}, 1, False, "after 20 requeues"),
        ("exit 143", {"REFUSE": 1}, 1, False, "Submit it again"),
        ("exit 143", {"GRACE": "5m"}, 2, False, "whole numbers"),
    ],
)
def test_after_the_warning(submit, on_sigterm, environment, status, is_requeued, expected):
    process, was_requeued = submit(*warned(on_sigterm), **environment)
    assert (process.returncode, was_requeued) == (status, is_requeued)
    assert expected in process.stderr


@pytest.mark.thorough
@pytest.mark.launches
def test_a_simulation_goes_on_where_the_warning_found_it(submit):
    command = [BIN / "mpirun", "-n", 2, sys.executable, "-c", SIMULATION]
    whole = json.loads(submit(*command, "whole")[0].stdout)
    process, is_requeued = submit(*command, "in parts", WARN=1)
    assert is_requeued, process.stderr
    process, is_requeued = submit(*command, "in parts", SLURM_RESTART_COUNT=1)
    assert (process.returncode, is_requeued) == (0, False)
    resumed = json.loads(process.stdout)
    assert resumed["first"] >= 15
    assert resumed["result"] == pytest.approx(whole["result"], rel=1e-8)
