"""The stiffest wheel with five-fold symmetry and a solid rim.

A ring in plane stress, of radii 0.2 and 1, is clamped at its hub. The road pushes on a short arc at
the bottom, upward with a unit force and sideways with half of that. With the density rho,

    minimise  f . u    subject to  mean(rho) <= 0.35.

The load has no symmetry, and would draw all material to the bottom. So the design is the mean of
the control over five turns, and the rim is solid whatever the control says. A projection towards 0
and 1, which sharpens stage by stage, removes the grey that the filter leaves.

    mpirun -n 2 python demos/wheel.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, rings

ORDER, HUB, RIM, VOLUME, FILTER = 5, 0.2, 0.95, 0.35, 0.02
CONTACT = np.pi / 30  # half of the loaded arc
demo = Demo(__file__, quick="take a coarse mesh and fewer iterations", lenient=True)
layers, sectors, iterations = (16, 60, 10) if demo.quick else (64, 300, 20)

# The cells are numbered ring by ring, and a fifth of a turn maps them onto each other.
radii = np.linspace(HUB, 1, layers + 1)
mesh = rings(radii, sectors, start=-1j)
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
problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, boundary(mesh, r=HUB))])

result = af.minimize(
    af.ReducedFunctional(solid.external_compliance(u, force) * ufl.ds, problem, x),
    method=af.MMA(change=0.01),
    bounds=(0, 1),
    constraints=af.Constraint(rho / area * dx, upper=VOLUME),
    continuation=af.Continuation({sharp.sharpness: [1, 2, 4, 8, 16]}, iterations=iterations),
    progress=10,
)
title = "A wheel of five-fold symmetry"
demo.show({"density": rho}, title, result.history, control=x, displacement=u)

# The densities by ring and sector.
grid, owned = np.zeros((layers, sectors)), mesh.topology.index_map(2).size_local
grid.flat[mesh.topology.original_cell_index[:owned]] = rho.x.array[:owned]
grid, middles = demo.comm.allreduce(grid), (radii[:-1] + radii[1:]) / 2
greyness = np.average((4 * grid * (1 - grid)).mean(axis=1), weights=middles)
demo.require("convergence", result.converged)
demo.check("volume", result.constraints[0], VOLUME, rtol=1e-3)
demo.check("asymmetry", abs(grid - np.roll(grid, sectors // ORDER, axis=1)).max(), within=(0, 1e-9))
demo.check("least_rim_density", grid[middles > RIM].min(), 1, rtol=0)
demo.check("greyness", greyness, within=(0, 0.05))
demo.report(initial_compliance=result.history.value[0], compliance=result.value)
demo.finish(iterations=result.iterations, cells=grid.size)
