"""A clamped disc under a uniform pressure, thick and very thin, on one unstructured mesh.

With the radius a, the pressure p, and the stiffnesses D in bending and S in shear,

    w = p (a^2 - r^2)^2 / (64 D) + p (a^2 - r^2) / (4 S),    M = (1 + nu) p a^2 / 16 at the centre,

so the load does the work  J = pi p^2 a^6 / (192 D) + pi p^2 a^4 / (8 S). An element that locks
would come out far too stiff at a thickness of 1/1000 of the span.

One backward sweep gives the derivative of J by the thickness of every cell. Its sum must match the
closed form's derivative, and a Taylor test and a central difference check it to more digits.

    mpirun -n 2 python demos/plate.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import plate
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem

DISC = Path(__file__).parents[1] / "meshes" / "disc.msh"
E, NU, PRESSURE, SPAN = 210e9, 0.3, 100.0, 2.0
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/plate"))
parser.add_argument("--quick", action="store_true", help="take elements of order 1, not 2")
args = parser.parse_args()
order, allowed = (1, 1e-2) if args.quick else (2, 1e-3)


def closed_form(t):
    """On the unit disc."""
    D, S = E * t**3 / (12 * (1 - NU**2)), 5 / 6 * E * t / (2 * (1 + NU))
    bending, shear = np.pi * PRESSURE**2 / (192 * D), np.pi * PRESSURE**2 / (8 * S)
    return {
        "deflection": PRESSURE / (64 * D) + PRESSURE / (4 * S),
        "moment": (1 + NU) * PRESSURE / 16,
        "work": bending + shear,
        "derivative": -(3 * bending + shear) / t,
    }


domain = af.read_mesh(DISC)
dx, V = domain.dx(degree=2 * order + 2), plate.function_space(domain.mesh, order)
u, v = af.State(V), ufl.TestFunction(V)
thickness = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)), name="thickness")
cells = thickness.function_space.dofmap.index_map.size_local

steel = plate.ReissnerMindlin(E, NU, thickness)
R = (steel.internal_work(u, v) + plate.load(v, PRESSURE)) * dx
problem = af.SteadyProblem(R, u, plate.clamped(V, domain.facets("rim")))
J = af.ReducedFunctional(PRESSURE * plate.deflection(u) * dx, problem, thickness)
centre = af.Sensors(ufl.as_vector([plate.deflection(u), ufl.tr(steel.moments(u)) / 2]), [[0, 0]])

summary, lines, misses = {}, [], []
for name, ratio in (("thick", 10), ("thin", 1000)):
    t, h = SPAN / ratio, 1e-4
    difference = (J((1 + h) * t) - J((1 - h) * t)) / (2 * h * t)
    work, derivative = J(t), J.derivative()
    slope = comm.allreduce(derivative.x.array[:cells].sum())
    deflection, moment = centre.read()[0]
    found = {"deflection": deflection, "moment": moment, "work": work, "derivative": slope}

    lines.append(f"\nt / span = 1/{ratio:<6}{'Computed':>14}{'Closed form':>14}{'Error':>10}")
    for figure, exact in closed_form(t).items():
        error = found[figure] / exact - 1
        summary |= {f"{name}_{figure}": found[figure], f"{name}_{figure}_error": error}
        lines.append(f"{figure:19}{found[figure]:14.6e}{exact:14.6e}{error:10.1e}")
        misses += [] if abs(error) < allowed else [f"the {name} plate's {figure}"]

    taylor, error = af.taylor_test(J), abs(slope / difference - 1)
    summary |= {f"{name}_taylor_order": taylor.order, f"{name}_difference_error": error}
    lines.append(f"Taylor order {taylor.order:.3f} (reference: 2)")
    lines.append(f"Against a central difference: {error:.1e} (reference: under 1e-6)")
    misses += [] if taylor > 1.9 and error < 1e-6 else [f"the {name} plate's derivative check"]

# The thin plate's fields. An entry of the derivative grows with its cell, so show it per area.
areas = fem.assemble_vector(fem.form(ufl.TestFunction(thickness.function_space) * dx))
areas.scatter_forward()
derivative.x.array[:] /= areas.array
fields = {"deflection": u.sub(0), "rotation": u.sub(1), "dJ/dt per area": derivative}
af.plot_fields(args.out / "plate.png", fields, title="A clamped disc, t / span = 1/1000")
af.write_fields(args.out / "plate.pvd", fields)

if comm.rank == 0:
    summary |= {"order": order, "unknowns": V.dofmap.index_map.size_global, "ranks": comm.size}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("Order {order}, {unknowns} unknowns, {ranks} ranks".format(**summary))
    print(*lines, f"\nErrors up to {allowed:.0e} are allowed. Written to {args.out}", sep="\n")
if misses:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
