"""An optimisation whose last rank sends itself a signal at the fourth iterate."""

import json
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import adjointfem as af
from mpi4py import MPI
from programs import hs71

folder, number = sys.argv[1], int(sys.argv[2])


def kill(row):
    if number and row.iteration == 4 and MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1:
        os.kill(os.getpid(), number)


values = []
for restart in (folder, None):
    n, limits = hs71()
    result = af.minimize(n.hs71, callback=kill, restart=restart, **limits)
    values.append(result.history.value.tolist())
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(values))
