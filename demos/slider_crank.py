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

from functools import partial

import adjointfem as af
from adjointfem import multibody
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, shades, tick_at

CRANK, ROD, RADIUS = 0.1, 0.3, 0.003
STEEL, DENSITY, SLIDER_MASS, CRANK_INERTIA = 210e9, 7850.0, 0.1, 5e-4
AREA, SPEED = np.pi * RADIUS**2, 150.0
ROD_MASS, RAMP, END = DENSITY * AREA * ROD, 4 * np.pi / SPEED, 6 * np.pi / SPEED
demo = Demo(__file__, quick="take fewer cells, steps and rods")
cells, steps, factors = (4, 150, [1, 16, 64]) if demo.quick else (8, 300, [1, 4, 16, 64])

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
times = np.linspace(0, END, steps + 1)
problem = system.transient(scheme=af.GeneralizedAlpha(0.6), times=times)

# One run for each stiffness. In ParaView, Warp By Vector shows the rod as it moves.
fields, runs = {"displacement": rod.displacement, "bending moment": rod.moments[2]}, []
constraints = [row for joint in (drive, big_end, small_end, guide) for row in joint.violation]
read = partial(system.evaluate, ufl.as_vector([guide.travel, drive.effort, *constraints]))
for factor in factors:
    E.value = factor * STEEL
    runs.append(demo.watch(problem, f"rod_{factor}", fields, read, every=steps // 75))
travels, torques, *violations = np.moveaxis(runs, -1, 0)


def rigid_inertia(a: np.ndarray) -> np.ndarray:
    """I, from the speeds of the parts when the crank turns at 1 rad/s."""
    b = np.arcsin(CRANK / ROD * np.sin(a))
    swing = CRANK * np.cos(a) / (ROD * np.cos(b))
    slide = -CRANK * np.sin(a) - ROD * np.sin(b) * swing
    middle_squared = ((slide - CRANK * np.sin(a)) ** 2 + (CRANK * np.cos(a)) ** 2) / 4
    rod = ROD_MASS * (middle_squared + (ROD**2 / 12 + RADIUS**2 / 4) * swing**2)
    return CRANK_INERTIA + rod + SLIDER_MASS * slide**2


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

gaps, rigid_peak = abs(travels - rigid_travel).max(axis=1), abs(rigid_torque).max()
orders = -np.diff(np.log(gaps)) / np.diff(np.log(factors))
torque_gaps = abs(torques - rigid_torque).max(axis=1) / rigid_peak
demo.check("stiffness_factors", factors)
demo.check("travel_gaps_m", gaps, stretches)
demo.require("the last gap within 1%", abs(gaps[-1] / stretches[-1] - 1) < 0.01)
demo.check("gap_orders", orders, 1, over=0.98)
demo.require("the last order under 1.02", orders[-1] < 1.02)
demo.check("torque_gaps", torque_gaps)
demo.require("the last torque gap under 0.01", torque_gaps[-1] < 0.01)
demo.check("joint_violation", np.abs(violations).max(), under=1e-9)
demo.report(peak_torque_Nm=abs(torques[0]).max(), rigid_peak_torque_Nm=rigid_peak)

(travel, torque), (gap, limit) = demo.panels(2, 2, size=(11, 7))
ms, colours = 1000 * times, shades(len(factors))
travel.plot(ms, 1000 * rigid_travel, color="0.8", linewidth=5, label="rigid")
torque.plot(ms, rigid_torque, color="0.8", linewidth=5)
for i, factor in enumerate(factors):
    travel.plot(ms, 1000 * travels[i], color=colours[i], linewidth=1.2, label=f"{factor} · steel")
    torque.plot(ms, torques[i], color=colours[i], linewidth=1.2)
    gap.plot(ms, 1e6 * (travels[i] - rigid_travel), color=colours[i], linewidth=1.2)
travel.set(title="The slider's travel", xlabel="time (ms)", ylabel="mm", xmargin=0)
torque.set(title="The driving torque", xlabel="time (ms)", ylabel="N m", xmargin=0)
gap.set(title="The travel, less the rigid mechanism's", xlabel="time (ms)", ylabel="µm", xmargin=0)
limit.loglog(factors, 1e6 * stretches, "k--", label="the closed-form stretch, as 1/E")
limit.scatter(factors, 1e6 * gaps, color=colours, zorder=2)
limit.set(title="The largest gap", xlabel="E, over steel's", ylabel="µm")
tick_at(limit, factors)
demo.finish(closed_form_stretches_m=stretches, cells=cells, steps=steps)
