"""A job whose last rank gets a signal: killed_job.py FOLDER [SWEEP STEP SIGNAL]."""

import json
import os
import signal
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import adjointfem as af
from cases import flat, square
from heating import cubic, heat

folder, *fate = sys.argv[1:]
restart = af.Restart(folder, steps=5)
case = heat(square(32), cubic, steps=30, scheme=af.BDF(2), restart=restart)
comm = case.mesh.comm


def watch(level):
    now = ["backward" if level.adjoint is not None else "forward", str(level.step)]
    if now == fate[:2] and comm.rank == comm.size - 1:
        os.kill(os.getpid(), signal.Signals[fate[2]])


numbers = [case.J(callback=watch), *flat(case.J.derivative(callback=watch))]
if comm.rank == 0:
    print(json.dumps(numbers))
