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

import adjointfem as af
from adjointfem import design
from adjointfem.physics import flow
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, interpolated, rings

RADIUS = 5.0
DISC_DRAG = 4 * np.pi / (np.log(RADIUS) - (RADIUS**2 - 1) / (RADIUS**2 + 1))
demo = Demo(__file__, quick="a coarse mesh", lenient=True)
demo.parser.add_argument("--centre", type=float, nargs=2, default=(0, 0), help="where to hold it")
sectors = 40 if demo.quick else 128

# Rings of nearly square cells. The first nodes go round the obstacle.
radii = np.geomspace(1, RADIUS, 1 + round(sectors * np.log(RADIUS) / (2 * np.pi)))
region = rings(radii, sectors)


def outline() -> tuple[np.ndarray, float, complex]:
    """The obstacle's corners in order, as complex numbers, and its area and centre."""
    numbers, z = region.geometry.input_global_indices, region.geometry.x @ [1, 1j, 0]
    own = dict(zip(numbers[numbers < sectors], z[numbers < sectors], strict=True))
    corners = {number: z for part in demo.comm.allgather(own) for number, z in part.items()}
    z = np.array([corners[number] for number in range(sectors)])
    triangles = (z.conj() * np.roll(z, -1)).imag / 2
    return z, triangles.sum(), np.average((z + np.roll(z, -1)) / 3, weights=triangles)


dx, (x, y) = ufl.dx(region, degree=4), ufl.SpatialCoordinate(region)
obstacle, far = boundary(region, r=1), boundary(region, r=RADIUS)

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
_, area, _ = outline()
held = [
    af.Constraint(1 * dx, equal=(RADIUS**2 - 1) * area, scale=area),
    af.Constraint(-x / area * dx, equal=demo.args.centre[0], scale=1),
    af.Constraint(-y / area * dx, equal=demo.args.centre[1], scale=1),
]
on_edge = ufl.TrialFunction(S) * ufl.TestFunction(S) * ufl.ds
result = af.minimize(J, method=af.AugmentedLagrangian(), constraints=held, riesz=on_edge, rtol=1e-4)

# 1 at the corner of a square, and 0 at one that has collapsed.
edges = ufl.Jacobian(region)
quality = interpolated(2 * abs(ufl.det(edges)) / ufl.inner(edges, edges), region, ("DG", 1))
fields = {"velocity": w.sub(0), "cell quality": quality}
title = f"The drag falls from {result.history.value[0]:.2f} to {result.value:.2f}"
demo.show(fields, title, result.history, pressure=w.sub(1), motion=motion)

z, new_area, centre = outline()
angles = np.angle((np.roll(z, 1) - z) / (np.roll(z, -1) - z), deg=True) % 360
worst = min(demo.comm.allgather(quality.x.array.min(initial=1)))
demo.check("initial_drag", result.history.value[0], DISC_DRAG, rtol=1e-3)
demo.check("drag", result.value, within=(0, DISC_DRAG))
demo.check("front_angle", angles[z.real.argmin()], within=(85, 105))
demo.check("back_angle", angles[z.real.argmax()], within=(85, 105))
demo.check("area_error", abs(new_area / area - 1), within=(0, 1e-5))
demo.check("centre_error", abs(centre - complex(*demo.args.centre)), within=(0, 1e-5))
demo.check("worst_quality", worst, within=(0.2, 1))
demo.require("convergence", result.converged)
demo.report(aspect_ratio=np.ptp(z.real) / np.ptp(z.imag))
demo.finish(iterations=result.iterations, converged=result.converged)
