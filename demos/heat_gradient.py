"""Where should a plate conduct better, or worse, to keep it cool?

A plate starts at temperature 0. One boundary is then warmed, and a coolant in another draws heat:

    dT/dt = div(k grad T),    T = 1 - exp(-5 t) where it is heated,
    -k dT/dn = 4 L T where it is cooled,    no flux elsewhere,

with k = L^2, where L is the plate's size.

J is the mean of T^2 over the plate and over time. One backward sweep gives its derivative by the
conductivity of every cell. A Taylor test and a central difference check it.

    mpirun -n 2 python demos/heat_gradient.py [--mesh FILE --heated NAME --cooled NAME]
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import exterior_facet_indices
from ufl import grad, inner

PLATE = Path(__file__).parents[1] / "meshes" / "plate_with_holes.msh"
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--mesh", type=Path, default=PLATE, help="a mesh file")
parser.add_argument("--tags", type=Path, nargs="+", help="files with an XDMF or XML mesh's groups")
parser.add_argument("--heated", help="a boundary (default: left, else the first, else all of it)")
parser.add_argument("--cooled", help="a boundary (default: holes, if there is one)")
parser.add_argument("--out", type=Path, default=Path("out/heat_gradient"))
parser.add_argument("--quick", action="store_true", help="take fewer steps")
args = parser.parse_args()


def stop(message: object) -> None:
    sys.exit(f"error: {message}" if comm.rank == 0 else 1)


# The mesh and its boundaries.
try:
    domain = af.read_mesh(args.mesh, tags=args.tags)
    names = domain.boundary_names
    heated = args.heated or ("left" if "left" in names else next(iter(names), None))
    cooled = args.cooled or ("holes" if "holes" in names and heated != "holes" else None)
    heated_facets = (
        domain.facets(heated) if heated else exterior_facet_indices(domain.mesh.topology)
    )
    cooled_ds = domain.ds(cooled) if cooled else None
except (OSError, ValueError) as error:
    stop(error)
mesh, dx = domain.mesh, domain.dx
volume = af.integrate(1 * dx)
length = volume ** (1 / mesh.topology.dim)  # so that a mesh in any units gives a like problem

# The residual, written once, and the problem.
V, Q = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
T, v, t = af.State(V, "temperature"), ufl.TestFunction(V), af.Time(mesh)
k = fem.Function(Q, name="conductivity")
k.x.array[:] = length**2

R = af.Dt(T) * v * dx + k * inner(grad(T), grad(v)) * dx
if cooled:
    R += fem.Constant(mesh, 4 * length) * T * v * cooled_ds
warming = af.DirichletBC(V, 1 - ufl.exp(-5 * t), heated_facets)
times = np.linspace(0, 1, 21 if args.quick else 101)
problem = af.TransientProblem(R, T, [warming], scheme=af.DIRK(2), times=times)

# The value and the derivative, with every step saved for ParaView.
J = af.ReducedFunctional(af.TimeIntegral(T**2 / fem.Constant(mesh, volume) * dx), problem, k)
with af.FieldSeries(args.out / "temperature.pvd", {"temperature": T}) as series:
    value = J(callback=lambda level: series.write(level.time))
derivative = J.derivative()

# Two checks. Scaling all of k by 1 + h changes J by h times the sum of k dJ/dk.
taylor = af.taylor_test(J)
cells, start, h = Q.dofmap.index_map.size_local, k.x.array.copy(), 1e-4
slope = comm.allreduce(derivative.x.array[:cells] @ start[:cells])
difference = (J((1 + h) * start) - J((1 - h) * start)) / (2 * h)
error = abs(slope / difference - 1)
J(start)

# An entry of the derivative grows with its cell, so the picture shows it per volume.
density = fem.Function(Q)
density.x.array[:] = fem.assemble_vector(fem.form(ufl.TestFunction(Q) * dx)).array
density.x.scatter_forward()
density.x.array[:] = derivative.x.array / density.x.array
panels = {"temperature at the end": T, "dJ/dk per volume": density}
af.plot_fields(args.out / "heat_gradient.png", panels)
af.write_fields(args.out / "gradient.pvd", {"conductivity": k, "derivative": derivative, **panels})

if comm.rank == 0:
    summary = {
        "value": value,
        "taylor_order": taylor.order,
        "directional_derivative": slope,
        "central_difference": difference,
        "relative_error": error,
        "unknowns": V.dofmap.index_map.size_global,
        "controls": Q.dofmap.index_map.size_global,
        "steps": len(times) - 1,
        "ranks": comm.size,
    }
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(f"Heated: {heated or 'the whole boundary'}. Cooled: {cooled or 'nothing'}.")
    print(
        "{unknowns} unknowns, {controls} controls, {steps} steps, {ranks} ranks".format(**summary)
    )
    print(f"J = {value:.10g}\n\n{taylor}\n(reference: 2)\n")
    print(f"Adjoint            {slope:.10g}\nCentral difference {difference:.10g}")
    print(f"Relative error     {error:.1e} (reference: under 1e-6)\n\nWritten to {args.out}")
if not (taylor > 1.9 and error < 1e-6):
    stop("the derivative failed its check")
