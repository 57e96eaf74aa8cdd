"""The elastic flag of Turek and Hron sags, and swings, under its own weight.

A bar of 0.35 m by 0.02 m is clamped to a cylinder. Its material is St Venant-Kirchhoff in plane
strain, with mu = 0.5 MPa, nu = 0.4 and a density of 1000 kg/m^3; gravity is 2 m/s^2:

    rho u'' = div P + rho g.

CSM1 is the equilibrium. CSM3 is the motion from rest, measured over its last period before 10 s.
Both are judged by the displacement of the middle of the tip.

Where would more stiffness help most? One backward sweep gives the derivative of the tip's mean
deflection in the first swing by the Young's modulus of every cell. A Taylor test checks it.

    mpirun -n 2 python demos/flag.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure

# Each published value, and the relative error allowed.
REFERENCE = {
    "csm1_ux_mm": (-7.18767, 0.002),
    "csm1_uy_mm": (-66.1023, 0.002),
    "csm3_ux_mean_mm": (-14.305, 0.025),
    "csm3_ux_amplitude_mm": (14.305, 0.025),
    "csm3_uy_mean_mm": (-63.607, 0.025),
    "csm3_uy_amplitude_mm": (65.160, 0.025),
    "csm3_frequency_hz": (1.0995, 0.005),
}
MU, NU, DENSITY, GRAVITY = 0.5e6, 0.4, 1000.0, 2.0
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/flag"))
parser.add_argument("--quick", action="store_true", help="lower order, longer steps, shorter runs")
args = parser.parse_args()
degree, step, end, first_swing = (2, 0.01, 2, 0.1) if args.quick else (3, 0.005, 10, 0.5)

# The flag. Its cells are curved, so the quadrature degree is ours to choose.
domain = af.read_mesh(Path(__file__).parents[1] / "meshes" / "flag.msh")
mesh, dx = domain.mesh, domain.dx(degree=2 * degree)
V, Q = fem.functionspace(mesh, ("Lagrange", degree, (2,))), fem.functionspace(mesh, ("DG", 0))
u, v, E = af.State(V, "displacement"), ufl.TestFunction(V), fem.Function(Q, name="E")
E.x.array[:] = 2 * MU * (1 + NU)

material = solid.StVenantKirchhoff(E, NU, plane=solid.PLANE_STRAIN)
statics = (material.internal_work(u, v) + solid.body_force(v, [0, -DENSITY * GRAVITY])) * dx
dynamics = solid.inertia(u, v, DENSITY) * dx + statics
clamp = [af.DirichletBC(V, 0, domain.facets("clamp"))]
tip = [[0.6, 0.2]]
tip_mm = af.Sensors(1000 * u, tip)


def released_for(duration: float) -> af.TransientProblem:
    times = np.linspace(0, duration, round(duration / step) + 1)
    return af.TransientProblem(dynamics, u, clamp, scheme=af.GeneralizedAlpha(0.9), times=times)


# CSM1.
af.SteadyProblem(statics, u, clamp).solve()
figures = dict(zip(["csm1_ux_mm", "csm1_uy_mm"], tip_mm.read()[0], strict=True))
sag, stress = u.copy(), fem.Function(fem.functionspace(mesh, ("DG", degree - 1)))
points = stress.function_space.element.interpolation_points
stress.interpolate(fem.Expression(solid.von_mises(material.stress(u)) / 1000, points))

# CSM3, with the first two swings saved for ParaView.
history = []
with af.FieldSeries(args.out / "swing.pvd", {"displacement": u}) as series:

    def record(level: af.Snapshot) -> None:
        history.append([level.time, *tip_mm.read()[0]])
        if level.time < 2 and level.step % round(0.05 / step) == 0:
            series.write(level.time)

    released_for(end).solve(callback=record)

# The period is the time between falls through the middle height.
t, ux, uy = np.transpose(history)
height = uy - (uy.max() + uy.min()) / 2
i = np.flatnonzero((height[:-1] > 0) & (height[1:] <= 0))
period = np.diff(t[i] + step * height[i] / (height[i] - height[i + 1])).mean()
for name, values in {"ux": ux, "uy": uy}.items():
    last = values[t >= t[-1] - period]
    figures[f"csm3_{name}_mean_mm"] = (last.max() + last.min()) / 2
    figures[f"csm3_{name}_amplitude_mm"] = (last.max() - last.min()) / 2
figures["csm3_frequency_hz"] = 1 / period

# The derivative, over the first swing down.
deflection = af.TimeIntegral(af.Sensors(-1000 * u[1], tip)) / first_swing
J = af.ReducedFunctional(deflection, released_for(first_swing), E)
derivative, taylor = J.derivative(), af.taylor_test(J)

# An entry of the derivative grows with its cell, so the picture shows it per area.
area, benefit = fem.Function(Q), fem.Function(Q)
area.x.array[:] = fem.assemble_vector(fem.form(ufl.TestFunction(Q) * dx)).array
area.x.scatter_forward()
benefit.x.array[:] = -1e-4 * E.x.array * derivative.x.array / area.x.array
fields = {"displacement": sag, "von Mises in kPa": stress, "E": E, "derivative": derivative}
af.write_fields(args.out / "flag.pvd", fields)

shape = af.Shape(mesh)  # to draw the flag as it hangs
shape.interpolate(sag)
shape.move_mesh()
panels = {"CSM1: von Mises stress in kPa": stress, "CSM3: -E dJ/dE in mm per cm²": benefit}
af.plot_fields(args.out / "flag.png", panels)

errors = {name: abs(figures[name] / value - 1) for name, (value, _) in REFERENCE.items()}
if comm.rank == 0:
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = figure.add_subplot(xlabel="time in s", ylabel="mm", title="CSM3: the tip")
    axes.plot(t, np.transpose([ux, uy]), label=["ux", "uy"])
    figure.legend(loc="outside right center")
    figure.savefig(args.out / "swing.png", dpi=150)

    summary = figures | {
        "taylor_order": taylor.order,
        "unknowns": 2 * V.dofmap.index_map.size_global,
        "steps": len(t) - 1,
        "ranks": comm.size,
    }
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("{unknowns} unknowns, {steps} steps, {ranks} ranks\n".format(**summary))
    print(f"{'':22}{'found':>10}{'reference':>11}{'error':>9}{'allowed':>9}")
    for name, (value, allowed) in REFERENCE.items():
        print(f"{name:22}{figures[name]:10.6g}{value:11.6g}{errors[name]:9.3%}{allowed:9.1%}")
    print(f"\n{taylor}\n(reference: 2)\n\nWritten to {args.out}")

misses = [name for name, (_, allowed) in REFERENCE.items() if not errors[name] <= allowed]
misses += [] if taylor > 1.9 else ["taylor_order"]
if misses:
    sys.exit(f"error: {', '.join(misses)} missed the reference" if comm.rank == 0 else 1)
