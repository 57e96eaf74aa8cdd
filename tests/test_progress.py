"""The bar on a terminal, and the lines in a log."""

import os
import pty
import re
import subprocess
import sys

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from launch import ROOT, mpirun

COUNT = """
from adjointfem import show_progress
from adjointfem._progress import counting
with show_progress(seconds=0), counting("forward step", 2) as count:
    count(1)
"""


@pytest.fixture(scope="module")
def J():
    rod = mesh.create_unit_interval(MPI.COMM_WORLD, 6)
    u, k = af.State(fem.functionspace(rod, ("Lagrange", 1))), fem.Constant(rod, 1.0)
    R = (af.Dt(u) + k * u) * ufl.TestFunction(u.function_space) * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.BDF(1), times=np.linspace(0, 1, 4), initial=1)
    return af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, k)


@pytest.mark.parallel
def test_a_log_gets_plain_lines_of_each_sweep_from_rank_0(J, capsys):
    with af.show_progress(bar=False, seconds=0):
        J(2.0), J.derivative(), J.tlm(1.0)
    log = capsys.readouterr().err
    steps = re.findall(
        r"^adjointfem: (\w+) step (\d)/3 \(0:\d\d:\d\d(?:, \S+ left)?\)$", log, re.MULTILINE
    )
    assert len(steps) == len(log.splitlines())
    expected = [(s, n) for s in ("forward", "backward", "tangent") for n in "0123"]
    expected[4:8] = [("backward", n) for n in "1233"]
    assert steps == ([] if MPI.COMM_WORLD.rank else expected)


def test_a_bar_stays_on_one_line_and_is_erased_even_by_a_failure(J, capsys):
    def fail(level):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt), af.show_progress(bar=True, seconds=0):
        J(3.0, callback=fail)
    bar, erased, rest = capsys.readouterr().err.split("\r")
    assert bar.startswith(f"[{' ' * 20}] forward step 0/3")
    assert (erased, rest) == (" " * len(bar), "")


def test_short_and_silenced_sweeps_show_nothing(J, capsys):
    J(4.0)
    with af.show_progress(seconds=0):
        with af.show_progress(False):
            J(5.0)
        assert capsys.readouterr().err == ""
        J(6.0)
    assert "forward step 3/3" in capsys.readouterr().err


@pytest.mark.launches
@pytest.mark.parametrize("on_terminal", [True, False])
def test_the_launchers_own_output_decides_between_bar_and_lines(on_terminal):
    reader, writer = pty.openpty() if on_terminal else os.pipe()
    command = [mpirun(), "-n", "2", sys.executable, "-c", COUNT]
    subprocess.run(command, stderr=writer, cwd=ROOT, timeout=300, check=True)
    shown = os.read(reader, 1000).decode()
    os.close(reader), os.close(writer)
    assert shown.count("forward step 1/2") == 1
    assert shown.startswith("[##########  " if on_terminal else "adjointfem: ")
