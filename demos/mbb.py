"""The stiffest beam that half of the material can make: the MBB problem.

A simply supported beam carries a unit force at mid-span. Its right half is 60 x 20 unit squares in
plane stress, each with a density x between 0 and 1. With the displacement u and the force f,

    minimise  f . u    subject to  mean(rho) <= 1/2,

where rho is x after a Helmholtz filter, Young's modulus is 1e-9 + (1 - 1e-9) rho^3, and nu = 0.3.
The cube makes grey material a poor buy, and the filter sets the least width of a bar.

The reference values are those of Andreassen et al. (2011), as third parties quote them. For a limit
on stress see bracket.py, and for symmetry, fixed regions and a sharp projection see wheel.py.

    mpirun -n 2 python demos/mbb.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_rectangle, locate_entities_boundary

LENGTH, HEIGHT, VOLUME, RADIUS = 60, 20, 0.5, 2.4 / (2 * np.sqrt(3))
REFERENCES = {"initial_compliance": (1007.02, 1e-5), "compliance": (237.60, 0.02)}  # and tolerances
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/mbb"))
parser.add_argument("--quick", action="store_true", help="stop after 60 iterations")
args = parser.parse_args()

mesh = create_rectangle(comm, [(0, 0), (LENGTH, HEIGHT)], (LENGTH, HEIGHT), CellType.quadrilateral)
dx = ufl.dx(mesh, degree=2)


def at_vertex(*point: float) -> ufl.core.expr.Expr:
    """One at that vertex, and zero at all others."""
    offset = ufl.SpatialCoordinate(mesh) - ufl.as_vector(point)
    return ufl.conditional(ufl.lt(ufl.dot(offset, offset), 0.25), 1.0, 0.0)


# From the control to the material.
x = design.densities(mesh, VOLUME)
rho = design.CellMeans(design.HelmholtzFilter(x, RADIUS))
material = solid.Isotropic(design.SIMP(rho, penalty=3, void=1e-9), 0.3, plane=solid.PLANE_STRESS)

# The beam. A point force is an integral over vertices, dP.
V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
force = at_vertex(0, HEIGHT) * ufl.as_vector([0, -1])
R = material.internal_work(u, v) * dx + solid.traction(v, force) * ufl.dP
middle = locate_entities_boundary(mesh, 1, lambda p: np.isclose(p[0], 0))
corner = locate_entities_boundary(mesh, 0, lambda p: np.isclose(p[0] - p[1], LENGTH))
roller = fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(1), 0, corner), V.sub(1))
problem = af.SteadyProblem(R, u, [af.DirichletBC(V.sub(0), 0, middle), roller])

J = af.ReducedFunctional(solid.external_compliance(u, force) * ufl.dP, problem, x)
result = af.minimize(
    J,
    method=af.MMA(change=0.01),
    bounds=(0, 1),
    constraints=af.Constraint(rho / (LENGTH * HEIGHT) * dx, upper=VOLUME),
    max_iterations=60 if args.quick else 400,
)

af.plot_fields(args.out / "mbb.png", {"control": x, "density": rho}, "Half of the MBB beam")
af.plot_history(args.out / "history.png", result.history, "Compliance of the MBB beam")
af.write_fields(args.out / "mbb.pvd", {"control": x, "density": rho, "displacement": u})

summary = {
    "initial_compliance": result.history.value[0],
    "compliance": result.value,
    "volume": result.constraints[0],
    "iterations": result.iterations,
    "ranks": comm.size,
}
lines, misses = [f"\n{'':19}{'Computed':>10}{'Reference':>11}{'Error':>10}{'Allowed':>9}"], []
for name, (reference, allowed) in (REFERENCES | {"volume": (VOLUME, 1e-3)}).items():
    error = summary[name] / reference - 1
    lines.append(f"{name:19}{summary[name]:10.3f}{reference:11.2f}{error:10.1e}{allowed:9.0e}")
    misses += [] if abs(error) < allowed else [name]
if comm.rank == 0:
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(*lines, f"\nWritten to {args.out}", sep="\n")
if misses and not args.quick:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
