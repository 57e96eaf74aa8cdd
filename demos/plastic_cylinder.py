"""A thick steel cylinder is pumped up until it flows. What pressure can it carry?

Its radii are a = 100 mm and b = 200 mm. It is in plane strain, with E = 210 GPa and nu = 0.3, and
yields at a von Mises stress of Y = 240 MPa, with no hardening. While it is elastic, Lame's solution
moves the outside by

    u = 2 (1 - nu^2) p a^2 b / (E (b^2 - a^2)).

From about 104 MPa a plastic zone spreads outward. When it is through the wall, the cylinder flows
at the limit pressure 2 Y ln(b / a) / sqrt(3).

No equilibrium exists above that pressure, so we prescribe the volume that is pumped in, and the
pressure is an unknown. Its plateau is the limit, and one backward sweep gives its derivative by Y.

    mpirun -n 2 python demos/plastic_cylinder.py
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
from basix.ufl import real_element
from dolfinx import fem
from dolfinx.mesh import CellType, create_rectangle, locate_entities_boundary, meshtags
from matplotlib.figure import Figure

A, B, E, NU, YIELD = 100.0, 200.0, 210e3, 0.3, 240.0  # mm and MPa
LIMIT = 2 * YIELD * np.log(B / A) / np.sqrt(3)
# Each exact value, and the relative error allowed.
REFERENCE = {
    "limit_pressure_mpa": (LIMIT, 0.01),
    "outer_displacement_at_100_mpa_mm": (200 * (1 - NU**2) * A**2 * B / (E * (B**2 - A**2)), 0.001),
    "limit_derivative_by_yield_stress": (LIMIT / YIELD, 0.01),
}
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/plastic_cylinder"))
parser.add_argument("--quick", action="store_true", help="take a coarse mesh and longer steps")
args = parser.parse_args()
n, steps = (4, 10) if args.quick else (16, 40)

# A rectangle in radius and angle is bent into a quarter of the wall, with curved cells.
flat = create_rectangle(comm, [[A, 0], [B, np.pi / 2]], [n, 3 * n // 2], CellType.quadrilateral)
bore, on_x_axis, on_y_axis = (
    locate_entities_boundary(flat, 1, lambda x, i=i, at=at: np.isclose(x[i], at))
    for i, at in [(0, A), (1, 0), (1, np.pi / 2)]
)
mesh = fem.interpolate_geometry(flat, fem.coordinate_element(CellType.quadrilateral, 2))
radius, angle = mesh.geometry.x[:, :2].T
mesh.geometry.x[:, :2] = np.transpose(radius * [np.cos(angle), np.sin(angle)])
ds = ufl.ds(1, domain=mesh, subdomain_data=meshtags(mesh, 1, bore, 1), degree=4)

V = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
P = fem.functionspace(mesh, real_element("quadrilateral", ()))
u, p, t = af.State(V, "displacement"), af.State(P, "pressure"), af.Time(mesh)
v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, P))
Y = fem.Constant(mesh, YIELD)
steel = solid.J2Plasticity(u, solid.Isotropic(E, NU, plane=solid.PLANE_STRAIN), Y)
symmetry = [af.DirichletBC(V.sub(1), 0, on_x_axis), af.DirichletBC(V.sub(0), 0, on_y_axis)]
wall = steel.internal_work(v) * ufl.dx
outside, gauge = af.Sensors(u[0], [[B, 0]]), af.Sensors(p, [[B, 0]])

# One elastic step to 100 MPa.
R = steel.internal_work(ufl.TestFunction(V)) * ufl.dx
R += solid.pressure(ufl.TestFunction(V), 100 * t) * ds
af.TransientProblem(R, [u, steel.history], symmetry, scheme=af.BDF(1), times=[0, 1]).solve()
figures = {"outer_displacement_at_100_mpa_mm": outside.read()[0]}

# The pump: the bore's mean displacement in mm is the time, in steps that grow.
R = wall + (solid.pressure(v, p) + (ufl.dot(u, ufl.FacetNormal(mesh)) + t) * q) * ds
times = np.append(0, np.geomspace(0.08, 2, steps))
pumped = af.TransientProblem(R, [u, p, steel.history], symmetry, scheme=af.BDF(1), times=times)
J = af.ReducedFunctional(af.AtEnd(gauge), pumped, Y)

x = ufl.SpatialCoordinate(mesh)
around = ufl.as_vector([-x[1], x[0], 0]) / ufl.sqrt(ufl.dot(x, x))
fields = {
    "equivalent plastic strain": steel.equivalent_plastic_strain,
    "von Mises stress in MPa": solid.von_mises(steel.stress),
    "hoop stress in MPa": ufl.dot(around, steel.stress * around),
}
curve = []
with af.FieldSeries(args.out / "plastic_cylinder.pvd", {"displacement": u} | fields) as series:

    def record(level: af.Snapshot) -> None:
        curve.append([outside.read()[0], gauge.read()[0]])
        series.write(level.time)

    figures["limit_pressure_mpa"] = J(callback=record)
af.plot_fields(args.out / "fields.png", fields, title="At the limit pressure")
figures["limit_derivative_by_yield_stress"] = float(J.derivative())

displacements, pressures = np.transpose(curve)
last_rise = pressures[-1] / np.interp(times[-1] / 2, times, pressures) - 1
errors = {name: abs(figures[name] / value - 1) for name, (value, _) in REFERENCE.items()}
if comm.rank == 0:
    # Hill's curve, by the radius c of the plastic zone, takes the axial stress there as the mean.
    c, k = np.linspace(A, B, 9), YIELD / np.sqrt(3)
    hill = 2 * k * (1 - NU**2) * c**2 / (E * B), k * (1 - (c / B) ** 2 + 2 * np.log(c / A))
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.add_subplot(xlabel="outer displacement in mm", ylabel="pressure in MPa")
    axes.axhline(LIMIT, color="0.5", linestyle="--", label=f"exact limit, {LIMIT:.2f} MPa")
    axes.plot(displacements, pressures, ".-", label=f"computed, {pressures[-1]:.2f} MPa")
    axes.plot(*hill, "o", color="C3", fillstyle="none", label="Hill's approximation")
    axes.set(title="A thick cylinder under internal pressure", xlim=0, ylim=0)
    axes.legend(frameon=False, loc="lower right")
    figure.savefig(args.out / "plastic_cylinder.png", dpi=150)

    summary = figures | {
        "last_rise": last_rise,
        "unknowns": 2 * V.dofmap.index_map.size_global + 1,
        "steps": steps,
        "ranks": comm.size,
    }
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("{unknowns} unknowns, {steps} steps, {ranks} ranks\n".format(**summary))
    print(f"{'':34}{'found':>10}{'exact':>11}{'error':>9}{'allowed':>9}")
    for name, (value, allowed) in REFERENCE.items():
        print(f"{name:34}{figures[name]:10.6g}{value:11.6g}{errors[name]:9.4%}{allowed:9.1%}")
    print(f"\nThe second half of the volume raised the pressure by {last_rise:.4%} (allowed: 0.1%)")
    print(f"Written to {args.out}")

misses = [name for name, (_, allowed) in REFERENCE.items() if not errors[name] <= allowed]
misses += [] if abs(last_rise) < 1e-3 else ["last_rise"]
if misses:
    sys.exit(f"error: {', '.join(misses)} missed the reference" if comm.rank == 0 else 1)
