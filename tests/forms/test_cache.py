"""The cache of compiled forms, after runs that were cut short."""

import os
import signal
import subprocess
import sys
import time

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
from dolfinx import fem, mesh

SCRIPT = """
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
import adjointfem as af, ufl
from dolfinx import fem, mesh
from mpi4py import MPI
rod = mesh.create_unit_interval(MPI.COMM_SELF, 2)
f, x = fem.Function(fem.functionspace(rod, ("Lagrange", 1))), ufl.SpatialCoordinate(rod)[0]
print(af.integrate(x * ufl.dx), af.Sensors(f + x, [0.25]).read()[0])
"""


@pytest.mark.parametrize(
    ("ending", "kind"), [(signal.SIGKILL, "form"), (signal.SIGINT, "expression")]
)
def test_a_run_that_ends_while_it_compiles_does_not_spoil_the_next(ending, kind, tmp_path):
    command, environment = [sys.executable, "-c", SCRIPT], os.environ | {"XDG_CACHE_HOME": tmp_path}
    first = subprocess.Popen(command, env=environment, stderr=subprocess.DEVNULL)
    while first.poll() is None and not list(tmp_path.rglob(f"{kind}.c")):
        time.sleep(0.002)
    first.send_signal(ending)
    assert first.wait() != 0
    output = subprocess.check_output(command, env=environment, text=True, timeout=120)
    assert list(map(float, output.split())) == pytest.approx([0.5, 0.25])


def test_points_that_print_alike_get_kernels_of_their_own():
    rod = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    f = fem.Function(fem.functionspace(rod, ("Lagrange", 1)))
    f.interpolate(lambda x: x[0])
    for point in (0.3, 0.3 + 1e-10):
        assert np.abs(af.Sensors(f, [point]).read() - point) < 1e-13
