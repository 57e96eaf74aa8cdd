"""A Gaussian pulse is carried once round a square, in steps far past the Courant limit.

On [-1/2, 1/2]^2, with the rigid rotation V = (-4 y, 4 x) and D = 1e-4,

    dc/dt + div(V c - D grad c) = 0    has the solution
    c = s / (s + 4 D t) exp(-((X + 1/4)^2 + Y^2) / (s + 4 D t)),    s = 0.004,

where (X, Y) is the point turned back by the angle 4 t. One turn takes t = pi / 2, and leaves a peak
of 0.86424. A scheme that smears lowers the peak, and one that disperses leaves a wake behind it.
ELLAM's test functions follow the flow, so a step may be long. Here the pulse's centre passes more
than five cells in each, and the square's corners pass nearly three times as many.

    mpirun -n 2 python demos/rotating_pulse.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import transport
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

DIFFUSIVITY, SPREAD, RADIUS, SPIN = 1e-4, 0.004, 0.25, 4.0
TURN, PEAK = 2 * np.pi / SPIN, 0.86424
ALLOWED = {"peak_error": 0.01, "l2_error": 0.01, "imbalance": 1e-12}
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/rotating_pulse"))
parser.add_argument("--quick", action="store_true", help="take fewer cells and steps")
args = parser.parse_args()
cells, steps = (48, 15) if args.quick else (80, 25)

# The problem. With no condition on the boundary, the flow brings nothing in.
square = mesh.create_rectangle(comm, [(-0.5, -0.5), (0.5, 0.5)], (cells, cells))
c = af.State(fem.functionspace(square, ("Lagrange", 2)), "concentration")
(x, y), t = ufl.SpatialCoordinate(square), af.Time(square)
cos, sin, spread = ufl.cos(SPIN * t), ufl.sin(SPIN * t), SPREAD + 4 * DIFFUSIVITY * t
X, Y = cos * x + sin * y, cos * y - sin * x
exact = SPREAD / spread * ufl.exp(-((X + RADIUS) ** 2 + Y**2) / spread)

times = np.linspace(0, TURN, steps + 1)
problem = transport.ELLAM(
    c, velocity=(-SPIN * y, SPIN * x), diffusivity=DIFFUSIVITY, times=times, initial=exact
)

# The run, with an account of the mass in each step.
squares = [f**2 * ufl.dx(degree=8) for f in (c - exact, exact)]
errors, levels = [], []
with af.FieldSeries(args.out / "rotating_pulse.pvd", {"concentration": c}) as series:

    def record(level: af.Snapshot) -> None:
        series.write(level.time)
        gap, size = map(af.integrate, squares)
        errors.append(np.sqrt(gap / size))
        levels.append(c.x.array.copy())

    ledger = problem.ledger(callback=record)

peak = comm.allreduce(c.x.array.max(), op=MPI.MAX)
summary = {
    "peak": peak,
    "peak_error": abs(peak / PEAK - 1),
    "l2_error": errors[-1],
    "imbalance": abs(ledger.imbalance).max() / ledger.stored[0],
    "least_value": comm.allreduce(c.x.array.min(), op=MPI.MIN),
    "courant": SPIN * RADIUS * times[1] * cells,  # at the pulse's centre
    "cells": cells,
    "steps": steps,
    "ranks": comm.size,
}

# The picture. The nodes lie on a grid, half a cell apart.
axis = np.linspace(-0.5, 0.5, 2 * cells + 1)
nodes = np.rint(2 * cells * (c.function_space.tabulate_dof_coordinates() + 0.5)).astype(int)
pieces = comm.gather((nodes, levels))
if comm.rank == 0:
    maps = np.zeros((steps + 1, len(axis), len(axis)))
    for places, values in pieces or []:
        maps[:, places[:, 1], places[:, 0]] = values
    figure = Figure(figsize=(13, 4), layout="constrained")
    plan, section, growth = figure.subplots(1, 3)
    shown = range(steps // 5, steps + 1, steps // 5)
    colours = plan.pcolormesh(axis, axis, maps[shown].max(axis=0), cmap="Blues")
    figure.colorbar(colours, label="c")
    for n in shown:
        place = -0.41 * np.array([np.cos(SPIN * times[n]), np.sin(SPIN * times[n])])
        plan.text(*place, f"step {n}", ha="center", va="center")
    plan.set(title="The pulse on its way round", xlabel="x", ylabel="y", aspect="equal")

    near = axis <= 0
    profile = PEAK * np.exp(-((axis + RADIUS) ** 2) / (SPREAD + 4 * DIFFUSIVITY * TURN))
    start, end = maps[0, cells, near], maps[-1, cells, near]
    section.plot(axis[near], start, "--", color="0.6", label="at the start")
    section.plot(axis[near], profile[near], color="C1", label="exact")
    section.plot(axis[near], end, ".", color="C0", label="computed")
    title = "After one turn, at a Courant number of {courant:.1f}".format(**summary)
    section.set(title=title, xlabel="x, on y = 0", ylabel="c", xmargin=0)
    section.legend(frameon=False)

    growth.plot(100 * np.array(errors), ".-")
    growth.set(title="The L2 error", xlabel="step", ylabel="%", ylim=(0, None))
    figure.savefig(args.out / "rotating_pulse.png", dpi=120)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("{cells} x {cells} x 2 quadratic cells, {steps} steps, {ranks} ranks".format(**summary))
    print("The Courant number at the pulse's centre: {courant:.2f}\n".format(**summary))
    print(f"{'':12}{'found':>10}{'allowed':>9}")
    for name, allowed in ALLOWED.items():
        print(f"{name:12}{summary[name]:10.2e}{allowed:9.0e}")
    print(f"\nThe peak: {peak:.5f} (exact: {PEAK}). The least value: {summary['least_value']:.1e}")
    print(f"Written to {args.out}")

misses = [name for name, allowed in ALLOWED.items() if not summary[name] <= allowed]
if misses:
    sys.exit(f"error: {', '.join(misses)} missed the reference" if comm.rank == 0 else 1)
