"""A flexible arm is spun up from rest: the benchmark of Kane, and of Simo and Vu-Quoc.

A cantilever of length L = 10 m is clamped to a hub. In SI units it has EA = 2.8e7, GA = 1e7,
EI = 1.4e4, rho A = 1.2 and rho I = 6e-4. In T = 15 s the hub reaches the speed w = 6 rad/s,

    angle = w / T (t^2 / 2 + (T / 2 pi)^2 (cos(2 pi t / T) - 1)),

and then keeps it. Seen from the hub, the tip lags by up to 0.574 m, near t = 6.8 s, and comes back.
The final speed is above the first natural frequency at rest, 3.8 rad/s, so a linear beam would
diverge. A geometrically exact one is stiffened by the centrifugal tension, which stretches it by

    rho A w^2 L^3 / (3 EA) = 5.14e-4 m.

    mpirun -n 2 python demos/spin_up.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import multibody
from mpi4py import MPI
import numpy as np
import ufl
from matplotlib.figure import Figure

# Each reference value, and the relative error allowed.
REFERENCE = {
    "peak_deflection_m": (0.574, 0.01),
    "peak_time_s": (6.8, 0.02),
    "steady_extension_m": (5.14e-4, 0.01),
}
LENGTH, SPEED, RAMP, END = 10.0, 6.0, 15.0, 20.0
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/spin_up"))
parser.add_argument("--quick", action="store_true", help="take fewer cells and steps")
args = parser.parse_args()
cells, steps = (4, 800) if args.quick else (8, 1600)

# The arm, on a hinge whose angle is prescribed.
system = multibody.System()
section = multibody.Section(
    axial=2.8e7, shear=1e7, torsion=1.4e4, bending=1.4e4, mass=1.2, rotary_inertia=6e-4
)
ends = (0, 0, 0), (LENGTH, 0, 0)
arm = multibody.Beam(system, multibody.line_mesh(ends, cells=cells), section)
root, tip = map(arm.frame, ends)

t, wave = system.time, 2 * np.pi / RAMP
rising = SPEED / RAMP * (t**2 / 2 + (ufl.cos(wave * t) - 1) / wave**2)
angle = ufl.conditional(t < RAMP, rising, SPEED * (t - RAMP / 2))
hub = multibody.Revolute(system.ground, root, axis=(0, 0, 1), angle=angle)

times = np.linspace(0, END, steps + 1)
problem = system.transient(scheme=af.GeneralizedAlpha(0.8), times=times)

# The run. ParaView gets ten frames a second; Warp By Vector shows the arm as it turns.
tip_from_hub = root.rotation.T * tip.position - tip.origin
fields = {"displacement": arm.displacement, "bending moment": arm.moments[2]}
history, violation = [], []
with af.FieldSeries(args.out / "spin_up.pvd", fields) as series:

    def record(level: af.Snapshot) -> None:
        history.append(system.evaluate(tip_from_hub))
        violation.append(abs(system.evaluate(hub.violation)).max())
        if level.step % (steps // 200) == 0:
            series.write(level.time)

    problem.solve(callback=record)

# A slight vibration outlasts the ramp, so the steady extension is a mean.
extension, deflection, _ = np.transpose(history)
peak, is_steady = abs(deflection).argmax(), times >= RAMP
summary = {
    "peak_deflection_m": abs(deflection[peak]),
    "peak_time_s": times[peak],
    "steady_extension_m": extension[is_steady].mean(),
    "joint_violation": np.max(violation),
    "cells": cells,
    "steps": steps,
    "ranks": comm.size,
}
errors = {name: abs(summary[name] / value - 1) for name, (value, _) in REFERENCE.items()}

if comm.rank == 0:
    figure = Figure(figsize=(13, 3.8), layout="constrained")
    across, along, steady = figure.subplots(1, 3)
    reference = {"color": "C1", "label": "reference"}
    across.plot(times, deflection, label="computed")
    across.plot(REFERENCE["peak_time_s"][0], -REFERENCE["peak_deflection_m"][0], "o", **reference)
    across.set(title="Seen from the hub, the tip lags", ylabel="deflection (m)")
    along.plot(times, 1000 * extension, label="computed")
    along.set(title="Bending draws it in", ylabel="extension (mm)")
    steady.plot(times[times >= 13], 1000 * extension[times >= 13], label="computed")
    steady.axhline(1000 * REFERENCE["steady_extension_m"][0], linestyle="--", **reference)
    steady.set(title="At full speed, the arm is stretched", ylabel="extension (mm)")
    for axes in figure.axes:
        axes.set(xlabel="time (s)", xmargin=0)
    for axes in (across, steady):
        axes.legend(frameon=False, loc="lower right")
    figure.savefig(args.out / "spin_up.png", dpi=120)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("{cells} quadratic cells, {steps} steps, {ranks} ranks\n".format(**summary))
    print(f"{'':20}{'found':>12}{'reference':>11}{'error':>9}{'allowed':>9}")
    for name, (value, allowed) in REFERENCE.items():
        print(f"{name:20}{summary[name]:12.5g}{value:11.4g}{errors[name]:9.2%}{allowed:9.0%}")
    print(f"\nThe joint's largest violation: {np.max(violation):.1e} (reference: under 1e-9)")
    print(f"Written to {args.out}")

misses = [name for name, (_, allowed) in REFERENCE.items() if not errors[name] <= allowed]
misses += [] if np.max(violation) < 1e-9 else ["joint_violation"]
if misses:
    sys.exit(f"error: {', '.join(misses)} missed the reference" if comm.rank == 0 else 1)
