"""The lightest L-shaped bracket whose stress stays under a limit.

The bracket is the unit square less its upper right part, with arms 0.4 wide, in plane stress. It
hangs from its top edge, and a unit force pulls its tip down. With the density rho,

    minimise  mean(rho)    subject to  s <= 60 everywhere,

where s = sqrt(rho) times the von Mises stress that solid material would have at the same strain.
The root relaxes the limit in a vanishing bar, which could otherwise never be removed.

Even the solid bracket breaks the limit, at its re-entrant corner. So the optimiser has to round
that corner off, which a design for stiffness does not do.

It is solved in two ways. First one smooth maximum, KS, stands for the limits at the cells' centres.
It lies below the true peak, so it is multiplied by a factor that follows the ratio of the two.
Then each cell's four Gauss points have limits of their own, in an augmented Lagrangian.

    mpirun -n 2 python demos/bracket.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_submesh, locate_entities
from harness import Demo, boundary, largest, quads

ARM, TIP, CORNER, LIMIT = 0.4, 0.1, 0.1, 60.0
demo = Demo(__file__, quick="take a coarse mesh and fewer iterations", lenient=True)
cells, iterations = (30, 30) if demo.quick else (100, 120)

square = quads((cells, cells))
arms = locate_entities(square, 2, lambda p: np.minimum(p[0], p[1]) < ARM + 1e-9)
mesh = create_submesh(square, 2, arms)[0]
dx, area = ufl.dx(mesh, degree=2), 1 - (1 - ARM) ** 2

# From the control to the material.
x = design.densities(mesh)
rho = design.Heaviside(design.CellMeans(design.HelmholtzFilter(x, 1.2 / cells)), sharpness=2)
material = solid.Isotropic(design.SIMP(rho, penalty=3, void=1e-6), 0.3, plane=solid.PLANE_STRESS)

# The bracket. The force is spread over the top of the right edge.
V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
u, v, (X, Y) = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(mesh)
load = ufl.conditional(ufl.And(ufl.gt(X, 1 - 1e-9), ufl.gt(Y, ARM - TIP)), 1 / TIP, 0)
R = material.internal_work(u, v) * dx + solid.traction(v, [0, -load]) * ufl.ds
problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, boundary(mesh, y=1))])

# The relaxed stress, and its values at the cells' centres.
von_mises = solid.von_mises(solid.Isotropic(1, 0.3, plane=solid.PLANE_STRESS).stress(u))
relaxed = design.SIMP(rho, penalty=0.5, void=1e-3) * von_mises  # or no material would be best
stress = design.Field(x.function_space, relaxed)
steepness, factor = fem.Constant(mesh, 1.0), fem.Constant(mesh, 1.0)


def follow_peak(row: np.record) -> None:
    """Take half of the correction, as the peak jumps from cell to cell."""
    factor.value *= np.sqrt(largest(stress) / row.constraints[0])


x.x.array[:] = 1
problem.solve()
demo.report(solid_peak_stress=largest(stress), limit=LIMIT)

stages = {rho.sharpness: [2, 4, 8], steepness: np.array([36, 48, 60]) / LIMIT}
aggregated = af.Constraint(factor * af.KS(stress, dx, rho=steepness), upper=LIMIT)
ways = {
    "": {"constraints": aggregated, "callback": follow_peak},
    "local_": {"constraints": af.LocalConstraint(relaxed, dx, upper=LIMIT)},
}
near = ufl.conditional(ufl.lt((X - ARM) ** 2 + (Y - ARM) ** 2, CORNER**2), 0.5 / CORNER, 0)
fields = {}
for key, way in ways.items():
    x.x.array[:] = 0.7
    result = af.minimize(
        af.ReducedFunctional(rho / area * dx, problem, x),
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraint_tolerance=0.01,
        continuation=af.Continuation(stages, iterations=iterations),
        max_iterations=120 if demo.quick else 600,
        progress=20,
        **way,
    )
    demo.require(f"{key}convergence", result.converged)
    demo.check(f"{key}peak_stress", largest(stress), LIMIT, rtol=0.02)
    # The mean density on the two edges at the corner. It is over 1/2 if a bar runs along either.
    demo.check(
        f"{key}corner_density", af.integrate(near * rho * ufl.ds), under=None if key else 0.5
    )
    demo.check(f"{key}first_stage_volume", result.history.value[result.history.stage == 0][-1])
    demo.check(f"{key}volume", result.value)
    demo.check(f"{key}iterations", result.iterations)
    name = "local limits" if key else "KS"
    fields |= {f"{name}: density": rho.copy(), f"{name}: relaxed von Mises stress": stress.copy()}
    af.plot_history(demo.out / f"{key}history.png", result.history, name)

demo.show(fields, f"The lightest bracket for a stress of {LIMIT:g}", displacement=u)
demo.finish()
