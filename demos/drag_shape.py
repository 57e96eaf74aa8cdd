"""Which obstacle of a given area and centre feels the least drag in a creeping flow?

The obstacle starts as the unit disc. A fluid of viscosity 1 sticks to it, and has the velocity
(1, 0) on a circle of radius R = 5 around it. The drag times that speed is the dissipated power, so

    minimise  J = integral 2 |sym grad u|^2  under Stokes' equations,  with area and centre held.

For the disc, J = 4 pi / (ln R - (R^2 - 1) / (R^2 + 1)). The best shape, Pironneau's, has the same
shear stress all round, so it cannot have a blunt nose. Its tips are about right angles: in the
limit they are wedges of 102.5 degrees, for which the fluid's angle a around them has tan a = a.

The control is a pressure on the obstacle. It deforms the mesh as if that were an elastic solid.

    mpirun -n 2 python demos/drag_shape.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import flow
from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh

RADIUS = 5.0
DISC_DRAG = 4 * np.pi / (np.log(RADIUS) - (RADIUS**2 - 1) / (RADIUS**2 + 1))
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/drag_shape"))
parser.add_argument("--quick", action="store_true", help="a coarse mesh")
parser.add_argument("--centre", type=float, nargs=2, default=(0, 0), help="where to hold it")
args = parser.parse_args()
sectors = 40 if args.quick else 128


def annulus() -> mesh.Mesh:
    """Rings of nearly square cells. The first nodes go round the obstacle."""
    radii = np.geomspace(1, RADIUS, 1 + round(sectors * np.log(RADIUS) / (2 * np.pi)))
    z = np.outer(radii, np.exp(2j * np.pi * np.arange(sectors) / sectors))
    here = np.arange(z.size).reshape(z.shape)
    ahead = np.roll(here, -1, axis=1)
    cells = np.stack([here[:-1], here[1:], ahead[:-1], ahead[1:]], axis=-1).reshape(-1, 4)
    points = np.stack([z.real, z.imag], axis=-1).reshape(-1, 2)
    own = slice(None if comm.rank == 0 else 0)
    element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
    return mesh.create_mesh(comm, cells[own], element, points[own])


def outline(region: mesh.Mesh) -> np.ndarray:
    """The obstacle's corners, in order, as complex numbers."""
    numbers, z = region.geometry.input_global_indices, region.geometry.x @ [1, 1j, 0]
    own = dict(zip(numbers[numbers < sectors], z[numbers < sectors], strict=True))
    corners = {number: z for part in comm.allgather(own) for number, z in part.items()}
    return np.array([corners[number] for number in range(sectors)])


def measure(z: np.ndarray) -> tuple[float, complex]:
    """A polygon's area and centre."""
    ahead = np.roll(z, -1)
    triangles = (z.conj() * ahead).imag / 2
    return triangles.sum(), np.average((z + ahead) / 3, weights=triangles)


region = annulus()
dx, (x, y) = ufl.dx(region, degree=4), ufl.SpatialCoordinate(region)
obstacle = mesh.locate_entities_boundary(region, 1, lambda x: np.hypot(*x[:2]) < 2)
far = mesh.locate_entities_boundary(region, 1, lambda x: np.hypot(*x[:2]) > 2)

# One number for each node: with two, nodes would slide along the outline and crush cells.
S, D = fem.functionspace(region, ("Lagrange", 1)), design.displacement_space(region)
pressure, normal = fem.Function(S), fem.Function(D)
normal.interpolate(lambda x: x[:2] / np.hypot(*x[:2]))
motion = design.MeshMotion(obstacle, traction=design.Field(D, pressure * normal))

W, fluid = flow.taylor_hood_space(region), flow.Stokes(viscosity=1)
w = af.State(W)
u, p = ufl.split(w)
bcs = [af.DirichletBC(W.sub(0), 0, obstacle), af.DirichletBC(W.sub(0), [1, 0], far)]
problem = af.SteadyProblem(fluid.residual(u, p, *ufl.TestFunctions(W)) * dx, w, bcs, zero_mean=p)
J = af.ReducedFunctional(fluid.dissipation(u) * dx, [motion, problem], pressure)

# The fluid has the area and moments of the whole circle, less the obstacle's.
area, _ = measure(outline(region))
constraints = [
    af.Constraint(1 * dx, equal=(RADIUS**2 - 1) * area, scale=area),
    af.Constraint(-x / area * dx, equal=args.centre[0], scale=1),
    af.Constraint(-y / area * dx, equal=args.centre[1], scale=1),
]
result = af.minimize(
    J,
    method=af.AugmentedLagrangian(),
    constraints=constraints,
    riesz=ufl.TrialFunction(S) * ufl.TestFunction(S) * ufl.ds,
    rtol=1e-4,
)

# 1 at the corner of a square, and 0 at one that has collapsed.
edges, quality = ufl.Jacobian(region), fem.Function(fem.functionspace(region, ("DG", 1)))
squareness = 2 * abs(ufl.det(edges)) / ufl.inner(edges, edges)
quality.interpolate(fem.Expression(squareness, quality.function_space.element.interpolation_points))

fields = {"velocity": w.sub(0), "cell quality": quality}
title = f"The drag falls from {result.history.value[0]:.2f} to {result.value:.2f}"
af.plot_fields(args.out / "drag_shape.png", fields, title=title)
af.plot_history(args.out / "history.png", result.history)
af.write_fields(args.out / "drag_shape.pvd", {**fields, "pressure": w.sub(1), "motion": motion})

z = outline(region)
angles = np.angle((np.roll(z, 1) - z) / (np.roll(z, -1) - z), deg=True) % 360
new_area, centre = measure(z)
summary = {
    "initial_drag": result.history.value[0],
    "drag": result.value,
    "front_angle": angles[z.real.argmin()],
    "back_angle": angles[z.real.argmax()],
    "aspect_ratio": np.ptp(z.real) / np.ptp(z.imag),
    "area_error": abs(new_area / area - 1),
    "centre_error": abs(centre - complex(*args.centre)),
    "worst_quality": comm.allreduce(quality.x.array.min(initial=1), MPI.MIN),
    "iterations": result.iterations,
    "converged": result.converged,
    "ranks": comm.size,
}
# Each figure's reference, and the range that it must lie in.
TARGETS = {
    "initial_drag": (f"{DISC_DRAG:.6g}", 0.999 * DISC_DRAG, 1.001 * DISC_DRAG),
    "drag": ("less", 0, DISC_DRAG),
    "front_angle": ("90 to 102.5", 85, 105),
    "back_angle": ("90 to 102.5", 85, 105),
    "area_error": ("0", 0, 1e-5),
    "centre_error": ("0", 0, 1e-5),
    "worst_quality": ("1 for squares", 0.2, 1),
}
misses = [name for name, (_, low, high) in TARGETS.items() if not low <= summary[name] <= high]
misses += [] if result.converged else ["convergence"]

if comm.rank == 0:
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(f"\n{'':15}{'Found':>12}   Reference")
    for name, (reference, _, _) in TARGETS.items():
        print(f"{name:15}{summary[name]:12.6g}   {reference}")
    print(f"\nWritten to {args.out}")
if misses and not args.quick:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
