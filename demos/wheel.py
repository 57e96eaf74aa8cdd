"""The stiffest wheel with five-fold symmetry and a solid rim.

A ring in plane stress, of radii 0.2 and 1, is clamped at its hub. The road pushes on a short arc at
the bottom, upward with a unit force and sideways with half of that. With the density rho,

    minimise  f . u    subject to  mean(rho) <= 0.35.

The load has no symmetry, and would draw all material to the bottom. So the design is the mean of
the control over five turns, and the rim is solid whatever the control says. A projection towards 0
and 1, which sharpens stage by stage, removes the grey that the filter leaves.

    mpirun -n 2 python demos/wheel.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_mesh, locate_entities_boundary

ORDER, HUB, RIM, VOLUME, FILTER = 5, 0.2, 0.95, 0.35, 0.02
CONTACT = np.pi / 30  # half of the loaded arc
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/wheel"))
parser.add_argument("--quick", action="store_true", help="take a coarse mesh and fewer iterations")
args = parser.parse_args()
rings, sectors, iterations = (16, 60, 10) if args.quick else (64, 300, 20)


def polar_grid() -> Mesh:
    """Its cells are numbered ring by ring, and a fifth of a turn maps them onto each other."""
    radii, angles = np.linspace(HUB, 1, rings + 1), 2 * np.pi * np.arange(sectors) / sectors
    points = np.multiply.outer(radii, np.c_[np.sin(angles), -np.cos(angles)]).reshape(-1, 2)
    here = np.arange(len(points)).reshape(rings + 1, sectors)
    ahead = np.roll(here, -1, axis=1)
    cells = np.stack([here[:-1], here[1:], ahead[:-1], ahead[1:]], axis=-1).reshape(-1, 4)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,)))
    given = slice(None if comm.rank == 0 else 0)
    return create_mesh(comm, cells[given], element, points[given])


def on_grid(field: fem.Function) -> np.ndarray:
    """The cells' values by ring and sector, on every rank."""
    values = np.zeros(rings * sectors)
    owned = mesh.topology.index_map(2).size_local
    values[mesh.topology.original_cell_index[:owned]] = field.x.array[:owned]
    return comm.allreduce(values).reshape(rings, sectors)


mesh = polar_grid()
dx, area = ufl.dx(mesh, degree=2), sectors / 2 * np.sin(2 * np.pi / sectors) * (1 - HUB**2)

# From the control to the material. The rim comes last, so that nothing blurs it.
x = design.densities(mesh, VOLUME)
smooth = design.CellMeans(design.HelmholtzFilter(design.CyclicSymmetry(x, ORDER), FILTER))
sharp = design.Heaviside(smooth, sharpness=1)
rho = design.FixedRegions(sharp, [(lambda p: np.hypot(p[0], p[1]) > RIM, 1.0)])
material = solid.Isotropic(design.SIMP(rho, penalty=3, void=1e-6), 0.3, plane=solid.PLANE_STRESS)

# The wheel.
V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
u, v, (_, Y) = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
pressure = ufl.conditional(ufl.lt(Y, -np.cos(CONTACT)), 1 / (2 * CONTACT), 0)
force = pressure * ufl.as_vector([0.5, 1])
R = material.internal_work(u, v) * dx + solid.traction(v, force) * ufl.ds
hub = locate_entities_boundary(mesh, 1, lambda p: np.isclose(np.hypot(p[0], p[1]), HUB))
problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, hub)])

result = af.minimize(
    af.ReducedFunctional(solid.external_compliance(u, force) * ufl.ds, problem, x),
    method=af.MMA(move=0.1),
    bounds=(0, 1),
    constraints=af.Constraint(rho / area * dx, upper=VOLUME),
    continuation=af.Continuation({sharp.sharpness: [1, 2, 4, 8, 16]}, iterations=iterations),
    max_iterations=2 * iterations,
)

af.plot_fields(args.out / "wheel.png", {"density": rho}, title="A wheel of five-fold symmetry")
af.plot_history(args.out / "history.png", result.history, "Compliance of the wheel")
af.write_fields(args.out / "wheel.pvd", {"control": x, "density": rho, "displacement": u})

grid, radii = on_grid(rho), HUB + (1 - HUB) * (np.arange(rings) + 0.5) / rings
checks = {  # each figure, and the range that it must lie in
    "volume": (result.constraints[0], 0.999 * VOLUME, 1.001 * VOLUME),
    "asymmetry": (np.abs(grid - np.roll(grid, sectors // ORDER, axis=1)).max(), 0, 1e-9),
    "least_rim_density": (grid[radii > RIM].min(), 1, 1),
    "greyness": (np.average((4 * grid * (1 - grid)).mean(axis=1), weights=radii), 0, 0.05),
}
misses = [name for name, (found, low, high) in checks.items() if not low <= found <= high]
if comm.rank == 0:
    summary = {name: found for name, (found, _, _) in checks.items()}
    summary |= {"initial_compliance": result.history.value[0], "compliance": result.value}
    summary |= {"iterations": result.iterations, "cells": grid.size, "ranks": comm.size}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print("\nCompliance {compliance:.4g}, from {initial_compliance:.4g}".format(**summary))
    for name, (found, low, high) in checks.items():
        print(f"{name:18}{found:10.4g}  (reference: {low:.4g} to {high:.4g})")
    print(f"\nWritten to {args.out}")
if misses and not args.quick:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
