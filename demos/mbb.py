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

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities_boundary
from harness import Demo, boundary, quads

LENGTH, HEIGHT, VOLUME, RADIUS = 60, 20, 0.5, 2.4 / (2 * np.sqrt(3))
demo = Demo(__file__, quick="stop after 60 iterations", lenient=True)

mesh = quads((LENGTH, HEIGHT), high=(LENGTH, HEIGHT))
dx = ufl.dx(mesh, degree=2)

# From the control to the material.
x = design.densities(mesh, VOLUME)
rho = design.CellMeans(design.HelmholtzFilter(x, RADIUS))
material = solid.Isotropic(design.SIMP(rho, penalty=3, void=1e-9), 0.3, plane=solid.PLANE_STRESS)

# The beam. A point force is an integral over vertices, dP, and is zero at all but one.
V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
offset = ufl.SpatialCoordinate(mesh) - ufl.as_vector([0, HEIGHT])
force = ufl.conditional(ufl.lt(ufl.dot(offset, offset), 0.25), 1.0, 0.0) * ufl.as_vector([0, -1])
R = material.internal_work(u, v) * dx + solid.traction(v, force) * ufl.dP
corner = locate_entities_boundary(mesh, 0, lambda p: np.isclose(p[0] - p[1], LENGTH))
roller = fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(1), 0, corner), V.sub(1))
problem = af.SteadyProblem(R, u, [af.DirichletBC(V.sub(0), 0, boundary(mesh, x=0)), roller])

result = af.minimize(
    af.ReducedFunctional(solid.external_compliance(u, force) * ufl.dP, problem, x),
    method=af.MMA(change=0.01),
    bounds=(0, 1),
    constraints=af.Constraint(rho / (LENGTH * HEIGHT) * dx, upper=VOLUME),
    max_iterations=60 if demo.quick else 400,
)
demo.show({"control": x, "density": rho}, "Half of the MBB beam", result.history, displacement=u)

demo.require("convergence", result.converged)
demo.check("initial_compliance", result.history.value[0], 1007.02, rtol=1e-5)
demo.check("compliance", result.value, 237.60, rtol=0.02)
demo.check("volume", result.constraints[0], VOLUME, rtol=1e-3)
demo.finish(iterations=result.iterations)
