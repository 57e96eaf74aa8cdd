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

import adjointfem as af
from adjointfem import multibody
import numpy as np
import ufl
from harness import Demo

LENGTH, SPEED, RAMP, END = 10.0, 6.0, 15.0, 20.0
LAG, PEAK_TIME, STRETCH = 0.574, 6.8, 5.14e-4
demo = Demo(__file__, quick="take fewer cells and steps")
cells, steps = (4, 800) if demo.quick else (8, 1600)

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
outputs = ufl.as_vector([*(root.rotation.T * tip.position - tip.origin), *hub.violation])
fields = {"displacement": arm.displacement, "bending moment": arm.moments[2]}
rows = demo.watch(problem, "spin_up", fields, lambda: system.evaluate(outputs), every=steps // 200)
extension, deflection, _, *violation = rows.T

across, along, steady = demo.panels(1, 3, size=(13, 3.8), subplot_kw={"xmargin": 0})
across.plot(times, deflection, label="computed")
across.plot(PEAK_TIME, -LAG, "o", label="reference")
across.set(title="Seen from the hub, the tip lags", xlabel="time (s)", ylabel="deflection (m)")
along.plot(times, 1000 * extension)
along.set(title="Bending draws it in", xlabel="time (s)", ylabel="extension (mm)")
steady.plot(times[times >= 13], 1000 * extension[times >= 13], label="computed")
steady.axhline(1000 * STRETCH, color="C1", linestyle="--", label="reference")
steady.set(title="At full speed, the arm is stretched", xlabel="time (s)", ylabel="extension (mm)")

# A slight vibration outlasts the ramp, so the steady extension is a mean.
demo.check("peak_deflection_m", abs(deflection).max(), LAG, rtol=0.01)
demo.check("peak_time_s", times[abs(deflection).argmax()], PEAK_TIME, rtol=0.02)
demo.check("steady_extension_m", extension[times >= RAMP].mean(), STRETCH, rtol=0.01)
demo.check("joint_violation", np.abs(violation).max(), under=1e-9)
demo.finish(cells=cells, steps=steps)
