"""A slider-crank with a flexible rod, which tends to the rigid mechanism as the rod stiffens.

A rigid crank of radius r = 0.1 m drives a slider of 0.1 kg through a steel rod, l = 0.3 m long and
6 mm thick. The three start in line and at rest. The crank's angle a is prescribed: it comes up to
150 rad/s smoothly in one turn, and makes one more. With a rigid rod, the slider would be at

    x = r cos a + l cos b,    l sin b = r sin a,

and the drive would supply the torque  I a'' + (dI/da) a'^2 / 2,  where I a'^2 / 2 is the kinetic
energy. The flexible rod leaves a gap to that x, for two reasons. It stretches, in proportion to
1/E. It also bows in proportion to 1/E, which shortens its chord as 1/E^2. So the gap falls faster
than 1/E at first. In the limit it is largest at the outer dead centre, where the inertia of the
slider's mass M and of the rod's mass m, at the speed w, stretches the rod by

    r w^2 (M (1 + r/l) + m (1/2 + r/(3 l))) l / (EA).

Young's modulus E is a Constant, so one compiled problem serves all its values.

    mpirun -n 2 python demos/slider_crank.py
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
from dolfinx import fem
from matplotlib import colormaps
from matplotlib.figure import Figure

CRANK, ROD, RADIUS = 0.1, 0.3, 0.003
STEEL, DENSITY, SLIDER_MASS, CRANK_INERTIA = 210e9, 7850.0, 0.1, 5e-4
AREA, SPEED = np.pi * RADIUS**2, 150.0
ROD_MASS = DENSITY * AREA * ROD
RAMP, END = 4 * np.pi / SPEED, 6 * np.pi / SPEED
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/slider_crank"))
parser.add_argument("--quick", action="store_true", help="take fewer cells, steps and rods")
args = parser.parse_args()
cells, steps, factors = (4, 150, [1, 16, 64]) if args.quick else (8, 300, [1, 4, 16, 64])


def rigid_inertia(a: np.ndarray) -> np.ndarray:
    """I, from the speeds of the parts when the crank turns at 1 rad/s."""
    b = np.arcsin(CRANK / ROD * np.sin(a))
    swing = CRANK * np.cos(a) / (ROD * np.cos(b))
    slide = -CRANK * np.sin(a) - ROD * np.sin(b) * swing
    middle_squared = ((slide - CRANK * np.sin(a)) ** 2 + (CRANK * np.cos(a)) ** 2) / 4
    rod = ROD_MASS * (middle_squared + (ROD**2 / 12 + RADIUS**2 / 4) * swing**2)
    return CRANK_INERTIA + rod + SLIDER_MASS * slide**2


# The bodies. The crank is balanced, so its centre of mass is on its axle.
system = multibody.System()
axle, pin, wrist, z = (0, 0, 0), (CRANK, 0, 0), (CRANK + ROD, 0, 0), (0, 0, 1)
mesh = multibody.line_mesh([pin, wrist], cells=cells)
E = fem.Constant(mesh, STEEL)
crank = multibody.RigidBody(system, mass=0.2, inertia=CRANK_INERTIA, centre=axle)
rod = multibody.Beam(system, mesh, multibody.circular_section(RADIUS, E=E, nu=0.3, density=DENSITY))
slider = multibody.RigidBody(system, mass=SLIDER_MASS, inertia=1e-5, centre=wrist)

# The joints.
t, wave = system.time, 2 * np.pi / RAMP
rising = SPEED / RAMP * (t**2 / 2 + (ufl.cos(wave * t) - 1) / wave**2)
angle = ufl.conditional(t < RAMP, rising, SPEED * (t - RAMP / 2))
drive = multibody.Revolute(system.ground, crank, axle, axis=z, angle=angle)
big_end = multibody.Revolute(crank, rod.frame(pin), axis=z)
small_end = multibody.Revolute(rod.frame(wrist), slider, axis=z)
guide = multibody.Prismatic(system.ground, slider, axis=(1, 0, 0))
joints = drive, big_end, small_end, guide

times = np.linspace(0, END, steps + 1)
problem = system.transient(scheme=af.GeneralizedAlpha(0.6), times=times)

# One run for each stiffness. In ParaView, Warp By Vector shows the rod as it moves.
fields = {"displacement": rod.displacement, "bending moment": rod.moments[2]}
outputs = ufl.as_vector([guide.travel, drive.effort])
constraints = ufl.as_vector([row for joint in joints for row in joint.violation])


def run(factor: float) -> np.ndarray:
    """The travel, the torque and the joints' violation over time, with E = factor * STEEL."""
    E.value, history = factor * STEEL, []
    with af.FieldSeries(args.out / f"rod_{factor}.pvd", fields) as series:

        def record(level: af.Snapshot) -> None:
            history.append([*system.evaluate(outputs), abs(system.evaluate(constraints)).max()])
            if level.step % (steps // 75) == 0:
                series.write(level.time)

        problem.solve(callback=record)
    return np.transpose(history)


travels, torques, violations = np.stack([run(factor) for factor in factors], axis=1)

# The rigid mechanism, at the same times.
s = np.minimum(times, RAMP)
a = SPEED / RAMP * (s**2 / 2 + (np.cos(wave * s) - 1) / wave**2) + SPEED * (times - s)
speed = SPEED / RAMP * (s - np.sin(wave * s) / wave)
acceleration = SPEED / RAMP * (1 - np.cos(wave * s))
rigid_travel = CRANK * np.cos(a) + np.sqrt(ROD**2 - (CRANK * np.sin(a)) ** 2) - (CRANK + ROD)
slope = (rigid_inertia(a + 1e-6) - rigid_inertia(a - 1e-6)) / 2e-6
rigid_torque = rigid_inertia(a) * acceleration + slope * speed**2 / 2
pulled_mass = SLIDER_MASS * (1 + CRANK / ROD) + ROD_MASS * (1 / 2 + CRANK / (3 * ROD))
stretches = CRANK * SPEED**2 * pulled_mass * ROD / (np.array(factors) * STEEL * AREA)

gaps = abs(travels - rigid_travel).max(axis=1)
orders = -np.diff(np.log(gaps)) / np.diff(np.log(factors))
torque_gaps = abs(torques - rigid_torque).max(axis=1) / abs(rigid_torque).max()
summary = {
    "stiffness_factors": factors,
    "travel_gaps_m": gaps.tolist(),
    "closed_form_stretches_m": stretches.tolist(),
    "gap_orders": orders.tolist(),
    "torque_gaps": torque_gaps.tolist(),
    "peak_torque_Nm": abs(torques[0]).max(),
    "rigid_peak_torque_Nm": abs(rigid_torque).max(),
    "joint_violation": violations.max(),
    "cells": cells,
    "steps": steps,
    "ranks": comm.size,
}
targets = {
    "the gap's order": orders.min() > 0.98 and orders[-1] < 1.02,
    "the stiffest rod's gap": abs(gaps[-1] / stretches[-1] - 1) < 0.01,
    "the rigid torque": torque_gaps[-1] < 0.01,
    "the constraints": violations.max() < 1e-9,
}

if comm.rank == 0:
    figure = Figure(figsize=(11, 7), layout="constrained")
    (travel, torque), (gap, limit) = figure.subplots(2, 2)
    ms, colours = 1000 * times, colormaps["viridis"](np.linspace(0, 0.85, len(factors)))
    rigid = {"color": "0.8", "linewidth": 5, "label": "rigid"}
    travel.plot(ms, 1000 * rigid_travel, **rigid)
    torque.plot(ms, rigid_torque, **rigid)
    for i, factor in enumerate(factors):
        style = {"color": colours[i], "linewidth": 1.2, "label": f"{factor} · steel"}
        travel.plot(ms, 1000 * travels[i], **style)
        torque.plot(ms, torques[i], **style)
        gap.plot(ms, 1e6 * (travels[i] - rigid_travel), **style)
    clock = {"xlabel": "time (ms)", "xmargin": 0}
    travel.set(title="The slider's travel", ylabel="mm", **clock)
    torque.set(title="The driving torque", ylabel="N m", **clock)
    gap.set(title="The travel, less the rigid mechanism's", ylabel="µm", **clock)
    travel.legend(frameon=False, loc="lower left")
    limit.loglog(factors, 1e6 * stretches, "k--", label="the closed-form stretch, as 1/E")
    limit.scatter(factors, 1e6 * gaps, color=colours, zorder=2)
    limit.set(title="The largest gap", xlabel="E, over steel's", ylabel="µm")
    limit.set_xticks(factors, map(str, factors))
    limit.set_xticks([], minor=True)
    limit.legend(frameon=False)
    figure.savefig(args.out / "slider_crank.png", dpi=120)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("{cells} quadratic cells, {steps} steps, {ranks} ranks\n".format(**summary))
    row = "{:>9}{:>13}{:>16}{:>7}{:>12}{:>12}".format
    print(row("E / steel", "gap, m", "closed form, m", "order", "torque gap", "violation"))
    for i, factor in enumerate(factors):
        lengths = f"{gaps[i]:.4e}", f"{stretches[i]:.4e}"
        order = f"{orders[i - 1]:.3f}" if i else ""
        print(row(factor, *lengths, order, f"{torque_gaps[i]:.2%}", f"{violations[i].max():.1e}"))
    print(row("reference", "", "within 1%", "1", "under 1%", "under 1e-9"))
    print("\nThe references are for the stiffest rod; the constraints must hold for all.")
    print(f"The torque gap is a part of the rigid peak, {abs(rigid_torque).max():.4g} N m.")
    print(f"Written to {args.out}")
if misses := [name for name, is_met in targets.items() if not is_met]:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
