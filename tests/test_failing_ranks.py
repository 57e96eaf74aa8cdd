"""A program that fails on some ranks ends, with its message and a status."""

import subprocess
import sys

import pytest
from launch import ROOT, mpirun

pytestmark = pytest.mark.launches
START = """
import atexit, sys, time
log = open(sys.argv[1], "a")
atexit.register(lambda: log.write("handler "))
import adjointfem
from mpi4py import MPI
adjointfem._ending._SECONDS_FOR_OTHER_RANKS = adjointfem._ending._SECONDS_FOR_EXIT_HANDLERS = 2
comm = MPI.COMM_WORLD
comm.barrier()
"""


def run(tmp_path, program, *flags):
    log = tmp_path / "log"
    command = [mpirun(), "-n", "2", sys.executable, *flags, "-c", START + program, log]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, cwd=ROOT, text=True, **pipes) as job:
        try:
            output = job.communicate(timeout=90)[0]
        finally:
            job.terminate()
    return job.returncode, output, log.read_text().split()


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


@pytest.mark.parametrize(
    ("failure", "status", "message"),
    [
        ("1 / 0", 1, "in <module>\nZeroDivisionError: division by zero"),
        ("raise SystemExit(3)", 3, "rank 1 has stopped with SystemExit"),
        thorough("sys.exit('no data')", 1, "no data"),
        thorough("raise KeyboardInterrupt", 130, "in <module>\nKeyboardInterrupt"),
        thorough("sys.excepthook = lambda *_: print('own hook'); 1 / 0", 1, "own hook"),
    ],
)
def test_one_rank_that_fails_ends_the_job(tmp_path, failure, status, message):
    found, output, log = run(tmp_path, f"if comm.rank == 1: {failure}\ncomm.barrier()")
    assert (found, log) == (status, ["handler"])
    assert message in output


@pytest.mark.thorough
def test_an_exit_handler_that_waits_for_the_others_is_cut_off(tmp_path):
    program = "atexit.register(comm.Barrier)\nif comm.rank: 1 / 0\ncomm.recv(source=1)"
    status, output, _ = run(tmp_path, program)
    assert status != 0
    assert "ZeroDivisionError" in output


def test_ranks_that_fail_together_end_as_usual(tmp_path):
    program = "atexit.register(lambda: (time.sleep(3 * comm.rank), comm.barrier()))\n1 / 0"
    status, output, log = run(tmp_path, program)
    assert (status, log) == (1, ["handler"] * 2)
    assert output.count("ZeroDivisionError") == 2
    assert "aborted" not in output


@pytest.mark.thorough
def test_a_caught_exit_and_a_clean_one_abort_nothing(tmp_path):
    program = (
        "try: (lambda: sys.exit(1))()\nexcept SystemExit: time.sleep(3 * comm.rank)\nsys.exit()"
    )
    assert run(tmp_path, program) == (0, "", ["handler"] * 2)
