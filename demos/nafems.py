"""Four NAFEMS benchmarks: three of heat conduction and one of plane stress.

T2   A bar is held at 1000 K at one end, and radiates to 300 K from the other. How hot is that end?
T3   One end of a cold bar follows 100 sin(pi t / 40). How warm is it 2 cm from there, after 32 s?
T4   A slab is held at 100 on one side, and cooled by convection on two. How warm is its edge?
LE1  A membrane between two ellipses is pulled outwards. What is the stress at the hole's tip?

One backward sweep gives the derivative of T4's answer by the conductivity of every cell. A Taylor
test and a central difference check it.

    mpirun -n 2 python demos/nafems.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import heat, solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_interval, create_rectangle, locate_entities_boundary

MEMBRANE = Path(__file__).parents[1] / "meshes" / "elliptic_membrane.msh"
PUBLISHED = {"t2": (927.0, 1e-3), "t3": (36.60, 1e-3), "t4": (18.25, 1e-3), "le1_mpa": (92.7, 5e-3)}
"""Each value, with the relative error that is allowed."""
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/nafems"))
parser.add_argument("--quick", action="store_true", help="take fewer cells and steps")
args = parser.parse_args()
n = 1 if args.quick else 4


def side(mesh, axis, at):
    return locate_entities_boundary(mesh, mesh.topology.dim - 1, lambda x: np.isclose(x[axis], at))


def temperature(mesh):
    V = fem.functionspace(mesh, ("Lagrange", 2))
    return V, af.State(V, "temperature"), ufl.TestFunction(V)


def t2():
    bar = create_interval(comm, 10 * n, [0, 0.1])
    V, T, v = temperature(bar)
    # The term at the held end has no effect, so it may stand on the whole boundary.
    R = heat.conduction(T, v, 55.6) * ufl.dx + heat.radiation(T, v, 0.98, 300, 5.67e-8) * ufl.ds
    T.x.array[:] = 1000
    af.SteadyProblem(R, T, [af.DirichletBC(V, 1000, side(bar, 0, 0))]).solve()
    return af.Sensors(T, [[0.1]]).read().item()


def t3():
    bar = create_interval(comm, 20 * n, [0, 0.1])
    V, T, v = temperature(bar)
    R = (heat.storage(T, v, 7200 * 440.5) + heat.conduction(T, v, 35)) * ufl.dx
    wave = 100 * ufl.sin(ufl.pi * af.Time(bar) / 40)
    ends = [af.DirichletBC(V, 0, side(bar, 0, 0)), af.DirichletBC(V, wave, side(bar, 0, 0.1))]
    times = np.linspace(0, 32, 32 * n + 1)
    af.TransientProblem(R, T, ends, scheme=af.DIRK(3), times=times).solve()
    return af.Sensors(T, [[0.08]]).read().item()


def t4():
    """The answer as a function of the conductivity, and the temperature."""
    slab = create_rectangle(comm, [[0, 0], [0.6, 1]], [24 * n, 40 * n], CellType.quadrilateral)
    V, T, v = temperature(slab)
    k = fem.Function(fem.functionspace(slab, ("DG", 0)), name="conductivity")
    k.x.array[:] = 52
    h = ufl.conditional(ufl.SpatialCoordinate(slab)[0] > 1e-9, 750, 0)  # x = 0 is insulated
    R = heat.conduction(T, v, k) * ufl.dx + heat.convection(T, v, h, 0) * ufl.ds
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 100, side(slab, 1, 0))])
    return af.ReducedFunctional(af.AtEnd(af.Sensors(T, [[0.6, 0.2]])), problem, k), T


def le1():
    domain = af.read_mesh(MEMBRANE)
    degree = 2 if args.quick else 3
    V = fem.functionspace(domain.mesh, ("Lagrange", degree, (2,)))
    u, v = af.State(V, "displacement"), ufl.TestFunction(V)
    steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
    pull = solid.traction(v, 10e6 * ufl.FacetNormal(domain.mesh))
    R = steel.internal_work(u, v) * domain.dx + pull * domain.ds("outer")
    axes = [af.DirichletBC(V.sub(i), 0, domain.facets(s)) for i, s in enumerate(["left", "bottom"])]
    af.SteadyProblem(R, u, axes).solve()

    S = fem.functionspace(domain.mesh, ("DG", degree))
    stress = fem.Function(S)
    stress.interpolate(fem.Expression(steel.stress(u)[1, 1] / 1e6, S.element.interpolation_points))
    fields = {"displacement": u, "stress yy in MPa": stress}
    af.plot_fields(args.out / "le1.png", fields, title="NAFEMS LE1")
    af.write_fields(args.out / "le1.pvd", fields)
    return af.Sensors(stress, [[2, 0]]).read().item()


J, T = t4()
summary = {"t2": t2(), "t3": t3(), "t4": J(), "le1_mpa": le1()}

# Scaling all of k by 1 + h changes the answer by h times the sum of k dJ/dk.
k, derivative, taylor = J.controls, J.derivative(), af.taylor_test(J)
cells, start, h = k.function_space.dofmap.index_map.size_local, k.x.array.copy(), 1e-4
slope = comm.allreduce(derivative.x.array[:cells] @ start[:cells])
difference = (J((1 + h) * start) - J((1 - h) * start)) / (2 * h)
error = abs(slope / difference - 1)
J(start)

# The derivative per area is infinite at the sensor, so the picture cuts it off.
density, area = fem.Function(k.function_space), 0.6 / comm.allreduce(cells)
density.x.array[:] = np.clip(derivative.x.array / area, -10, 10)
fields = {"temperature": T, "dJ/dk per area, cut off at 10": density}
af.plot_fields(args.out / "nafems.png", fields, title="NAFEMS T4")
af.write_fields(args.out / "t4.pvd", {"temperature": T, "derivative": derivative})

misses = [name for name, (to, by) in PUBLISHED.items() if not abs(summary[name] / to - 1) < by]
misses += [] if taylor > 1.9 and error < 1e-6 else ["the derivative"]
if comm.rank == 0:
    print(f"{'':8}{'Computed':>10}{'NAFEMS':>10}{'Error':>10}{'Allowed':>10}")
    for name, (value, allowed) in PUBLISHED.items():
        found = summary[name]
        print(f"{name:8}{found:10.4f}{value:10.2f}{found / value - 1:10.3%}{allowed:10.1%}")
    print(f"\nT4 by its conductivity:\n{taylor}\n(reference: 2)\n")
    print(f"Adjoint            {slope:.10g}\nCentral difference {difference:.10g}")
    print(f"Relative error     {error:.1e} (reference: under 1e-6)\n\nWritten to {args.out}")
    summary |= {"taylor_order": taylor.order, "relative_error": error, "ranks": comm.size}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
if misses:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
