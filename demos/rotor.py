"""How light can a rotor's blades be, if forward flight must not overstress them?

A hub is driven at 60 rad/s. Four blades reach from flap hinges at 0.2 m, each with a damper, to the
radius R = 2 m. A blade is an aluminium spar, a solid rectangle, in a skin that adds only mass. At
the radius r and the azimuth psi, the air lifts each unit of its length by

    800 N/m (r / R + 0.2 sin psi)^2,

and drags it by a twentieth of that. The load turns with the sections. The rotor starts flat and
unstrained, at full speed; the load rises over one turn, and stays for another. Over the spar's
width and height along the blades,

    minimise  the blades' mass,
    where  KS = ln(mean exp(50 s)) / 50 <= 1,   s = the stress along the spar / 100 MPa.

The mean is over the section's corners, the blades and time. The spin keeps a blade in tension, so
no compression is as large as the largest s. One backward sweep gives the derivative of KS by both
fields at every node. The controls are the sizes' logarithms, and their means over quarter turns
keep the four blades alike.

The design starts from the uniform spar, three times as wide as high, that just meets the limit. KS
lies below the true peak, by a gap that depends on the design, so both peaks are reported too.

    mpirun -n 2 python demos/rotor.py
"""

from dataclasses import replace

import adjointfem as af
from adjointfem import design, multibody
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo
from matplotlib.animation import PillowWriter
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Line3DCollection
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq

RADIUS, HINGE, SPEED, DAMPER = 2.0, 0.2, 60.0, 80.0
E, NU, DENSITY, SKIN, LIMIT, RHO = 70e9, 0.33, 2700.0, 0.4, 100.0, 50
LIFT, DRAG, ADVANCE, TURNS, PERIOD = 800.0, 0.05, 0.2, 2, 2 * np.pi / SPEED
WIDTHS, HEIGHTS, STEPS = (20.0, 80.0), (6.0, 30.0), 72
MM, MPA = 1e-3, 1e6  # the units of sizes and of stresses
demo = Demo(__file__, quick="a coarse model, and few iterations")
cells = 4 if demo.quick else 6

spokes = np.array([(1, 0, 0), (0, 1, 0), (-1, 0, 0), (0, -1, 0)])
mesh = multibody.line_mesh(*([HINGE * e, RADIUS * e] for e in spokes), cells=cells)
Q = fem.functionspace(mesh, ("Lagrange", 1))
controls = [fem.Function(Q), fem.Function(Q)]
width, height = (design.Field(Q, ufl.exp(design.CyclicSymmetry(c, 4))) for c in controls)
spar = multibody.rectangular_section(width * MM, height * MM, E=E, nu=NU, density=DENSITY)

system = multibody.System(gravity=(0, 0, -9.81))
t, up = system.time, (0, 0, 1)
spinning = multibody.RigidMotion(angular_velocity=(0, 0, SPEED))
hub = multibody.RigidBody(system, mass=5.0, inertia=(0.05, 0.05, 0.1), initial_motion=spinning)
blades = multibody.Beam(
    system, mesh, replace(spar, mass=spar.mass + SKIN), damping=3e-4, initial_motion=spinning
)
shaft = multibody.Revolute(system.ground, hub, (0, 0, 0), axis=up, angle=SPEED * t)
hinges = [
    multibody.Revolute(hub, blades.frame(HINGE * e), axis=np.cross(e, up), damping=DAMPER)
    for e in spokes
]

x, y, _ = ufl.SpatialCoordinate(mesh)
r = ufl.sqrt(x**2 + y**2)
sin_psi = (x * ufl.sin(SPEED * t) + y * ufl.cos(SPEED * t)) / r
ramp = ufl.conditional(t < PERIOD, ufl.sin(SPEED * t / 4) ** 2, 1)
lift = ramp * LIFT * (r / RADIUS + ADVANCE * sin_psi) ** 2
blades.apply_force(lift * ufl.as_vector([DRAG * y / r, -DRAG * x / r, 1]), follows=True)

# The spin stretches the blades at once. A long first step would turn that into a false swing in the
# rotor's plane, so the steps grow from almost nothing.
graded = np.hypot(np.linspace(0, 6, STEPS + 1), 1) - 1
times = TURNS * PERIOD * graded / graded[-1]
problem = system.transient(scheme=af.GeneralizedAlpha(0.6), times=times)

corners = [(i * width * MM / 2, j * height * MM / 2) for i in (-1, 1) for j in (-1, 1)]
stresses = [E * blades.fibre_strain(*corner) / MPA for corner in corners]
worst = ufl.ln(sum(ufl.exp(RHO * stress / LIMIT) for stress in stresses) / 4) / RHO
mass = af.ReducedFunctional(blades.mass, problem, controls)
KS = af.ReducedFunctional(af.KS(worst, blades.dx, rho=RHO), problem, controls)

# Strains are accurate at the two points of blades.dx in each cell, but stresses peak at the ends of
# cells. So the true peak is read at those ends, from the line through the two points.
gauss = basix.ufl.element("DG", "interval", 1, basix.LagrangeVariant.gl_centroid, shape=(4,))
sampled, extended, position, displacement, stress = (
    fem.Function(fem.functionspace(mesh, element))
    for element in (gauss, ("DG", 1, (4,)), ("DG", 1, (3,)), ("Lagrange", 2, (3,)), ("DG", 1))
)
readings = {sampled: ufl.as_vector(stresses), position: blades.position}
readings[displacement] = blades.displacement
expressions = {
    f: fem.Expression(value, f.function_space.element.interpolation_points)
    for f, value in readings.items()
}
violations = ufl.as_matrix([list(joint.violation) for joint in (shaft, *hinges)])
flap_angles = ufl.as_vector([hinge.angle for hinge in hinges])


def at_ends(field: fem.Function) -> np.ndarray:
    """A linear field's values on all ranks, by cell, end and component."""
    nodes = field.function_space.dofmap.list[: mesh.topology.index_map(1).size_local]
    values = field.x.array.reshape(-1, field.function_space.value_size)
    return np.concatenate(demo.comm.allgather(values[nodes]))


def read() -> list[np.ndarray]:
    for field, expression in expressions.items():
        field.interpolate(expression)
    extended.interpolate(sampled)
    stress.x.array[:] = np.abs(extended.x.array).reshape(-1, 4).max(axis=1)
    joints = system.evaluate(flap_angles), system.evaluate(violations)
    return [at_ends(position), at_ends(stress)[..., 0], *joints]


def fly(name: str) -> dict[str, np.ndarray]:
    """The present design's history, which is also written for ParaView."""
    fields = {"displacement": displacement, "stress (MPa)": stress}
    with demo.series(name, fields | {"width (mm)": width, "height (mm)": height}, read) as record:
        problem.solve(callback=record)
    columns = map(np.array, zip(*record.readings, strict=True))
    return dict(zip(["position", "stress", "flap", "violation"], columns, strict=True))


start = brentq(lambda h: np.log(KS([np.log(3 * h), np.log(h)])), 15, 20, rtol=1e-3)
uniform_mass, uniform_ks = mass([np.log(3 * start), np.log(start)]), KS()
uniform = fly("uniform")

# Conservative steps shed much of the mass safely. Then width must be traded for height along a
# curved limit, which takes a quasi-Newton method.
bounds = [tuple(np.log(WIDTHS)), tuple(np.log(HEIGHTS))]
limits = {"bounds": bounds, "constraints": af.Constraint(KS, upper=1)}
result = af.minimize(mass, method=af.MMA(move=0.1, conservative=True), max_iterations=2, **limits)
if not demo.quick:
    result = af.minimize(mass, method=af.SciPy("SLSQP"), rtol=1e-2, **limits)
    demo.require("convergence", result.converged)
designed = fly("rotor")
af.plot_history(demo.out / "history.png", result.history)

# The derivative at the new design, along a change that differs by field, blade and radius.
direction = [fem.Function(Q), fem.Function(Q)]
direction[0].interpolate(lambda p: 1 + np.sin(2 * p[0] + p[1]))
direction[1].interpolate(lambda p: 1 + np.cos(p[0] - 3 * p[1]))
check = af.finite_differences(KS, direction, steps=[1e-4])
demo.check("derivative", float(check.adjoint), check.estimates["central"][0])
demo.check("derivative_error", check.errors["central"][0], under=1e-5)

demo.report(uniform_height=start, uniform_mass=uniform_mass, uniform_ks=uniform_ks)
for prefix, run in [("uniform_", uniform), ("", designed)]:
    demo.check(f"{prefix}peak_stress", run["stress"].max())
    demo.check(f"{prefix}flap_degrees", np.degrees(run["flap"].max()))
violation = np.abs([uniform["violation"], designed["violation"]]).max()
demo.check("joint_violation", violation, under=1e-8)
demo.check("ks", result.constraints[0], under=1 + 1e-6)
demo.check("saving", 1 - result.value / uniform_mass, over=0.25, binding=not demo.quick)

radii = np.linalg.norm(designed["position"][0], axis=2)
stations, station = np.unique(radii.round(9), return_inverse=True)
sizes = {"width": at_ends(width)[..., 0], "height": at_ends(height)[..., 0]}


def draw_rotor(axes: Axes3D, time: float) -> Line3DCollection:
    """The designed rotor at a time, coloured by stress and as thick as the spar is high."""
    ends, loads = (make_interp_spline(times, designed[k], 1)(time) for k in ("position", "stress"))
    angles = np.linspace(0, 2 * np.pi, 100)
    axes.clear()
    for radius, colour in {HINGE: "0.2", RADIUS: "0.8"}.items():
        axes.plot(radius * np.cos(angles), radius * np.sin(angles), 0, color=colour, clip_on=False)
    lines = Line3DCollection(ends, linewidths=sizes["height"].mean(axis=1) / 3, cmap="plasma")
    lines.set(array=loads.max(axis=1), clim=(0, designed["stress"].max()))
    axes.add_collection(lines).set_clip_on(False)
    axes.set(xlim=(-RADIUS, RADIUS), ylim=(-RADIUS, RADIUS), zlim=(-RADIUS / 4, RADIUS / 4))
    axes.set_box_aspect((4, 4, 1), zoom=1.5)
    axes.view_init(elev=20)
    axes.set_axis_off()
    axes.set_title(f"After {time / PERIOD:.2f} turns")
    return lines


def by_station(values: np.ndarray) -> list[float]:
    return [values[..., station == i].max() for i in range(len(stations))]


figure = demo.figure(size=(10, 6.5))
figure.set_layout_engine("none")  # It would shrink the 3-D view.
figure.suptitle(f"Four blades of {result.value:.1f} kg in all, down from {uniform_mass:.1f} kg")
view = figure.add_subplot(221, projection="3d")
lines = draw_rotor(view, times[-1])
figure.colorbar(lines, view.inset_axes((0, 0.1, 1, 0.04)), location="bottom", label="MPa")
spars = figure.add_subplot(222, xlabel="radius (m)", ylabel="the spar (mm)")
flaps = figure.add_subplot(223, xlabel="turns", ylabel="a hinge's angle (degrees)")
peaks = figure.add_subplot(224, xlabel="radius (m)", ylabel="largest stress (MPa)")
for name, first, colour in [("width", 3 * start, "C2"), ("height", start, "C4")]:
    spars.plot(stations, by_station(sizes[name]), "o-", color=colour, label=name)
    spars.plot([HINGE, RADIUS], [first, first], "--", color=colour, label=f"uniform {name}")
for name, run, style in [("designed", designed, "-"), ("uniform", uniform, "--")]:
    flaps.plot(times / PERIOD, np.degrees(run["flap"][:, 0]), style, label=name)
    peaks.plot(stations, by_station(run["stress"]), style, label=name)

if demo.comm.rank == 0:
    film, writer = Figure(figsize=(6, 3.2)), PillowWriter(fps=15)
    view = film.add_axes((0, 0, 0.85, 0.9), projection="3d")
    film.colorbar(draw_rotor(view, 0), film.add_axes((0.86, 0.1, 0.025, 0.8)), label="stress (MPa)")
    with writer.saving(film, demo.out / "rotor.gif", dpi=90):
        for time in np.linspace(0, times[-1], STEPS + 1):
            draw_rotor(view, time)
            writer.grab_frame()
demo.finish(mass=result.value, steps=len(times) - 1, iterations=result.iterations)
