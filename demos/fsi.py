"""A stream bends an elastic flag: Turek and Hron's FSI1, and what would bend it less.

The flag trails from a cylinder, a little off the middle of a channel. The fluid has the density
1000 and the viscosity 1, and enters at a mean speed of 0.2. The flag is St Venant-Kirchhoff in
plane strain, with mu = 0.5 MPa and nu = 0.4. The flow is steady, and the fluid's mesh follows the
flag. All four fields are solved together, by Newton's method.

One backward sweep gives the derivative of the tip's rise by the flag's stiffness in every cell, and
by the place of every node. Central differences check both.

    mpirun -n 2 python demos/fsi.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import flow, fsi, solid
import numpy as np
import ufl
from dolfinx import fem
from harness import MESHES, Demo, size_of

HEIGHT, SPEED, MU, NU, TIP = 0.41, 0.2, 0.5e6, 0.4, [(0.6, 0.2)]
demo = Demo(__file__, quick="take quadratic elements, not cubic ones")

domain = af.read_mesh(MESHES / "flag_in_channel.msh")
y, shape = ufl.SpatialCoordinate(domain.mesh)[1], af.Shape(domain.mesh)
E = design.densities(domain.submesh("solid").mesh, 2 * MU * (1 + NU), name="E")
flag = solid.StVenantKirchhoff(E, NU, plane=solid.PLANE_STRAIN)
pair = fsi.FluidStructure(
    domain, flow.NavierStokes(1, density=1000), flag, degree=2 if demo.quick else 3
)
inflow = pair.wall("inlet", (6 * SPEED * y * (HEIGHT - y) / HEIGHT**2, 0))
bcs = [*pair.conditions, inflow, pair.wall(("walls", "cylinder")), *pair.clamp("clamp")]
problem = af.SteadyProblem(pair.residual, pair.states, bcs)

J = af.ReducedFunctional(af.AtEnd(af.Sensors(pair.displacement[1], TIP)), problem, [E, shape])
demo.check("tip_uy", J(), 8.208773e-4, rtol=0.02)
demo.check("tip_ux", af.Sensors(pair.displacement[0], TIP).read()[0], 2.270493e-5, rtol=0.02)
drag, lift = (af.integrate(pair.force(("cylinder", "interface"), axis)) for axis in np.eye(2))
demo.check("drag", drag, 14.29426, rtol=0.005)
demo.check("lift", lift, 0.763746, rtol=0.02)
by_stiffness, by_nodes = J.gradient(["L2", "l2"])
panels = {"velocity": pair.velocity, "pressure": pair.pressure, "the mesh's motion": pair.motion}
af.plot_fields(demo.out / "fsi.png", panels, "Turek and Hron's FSI1")
af.write_fields(demo.out / "flow.pvd", {"velocity": pair.velocity, "d tip / d nodes": by_nodes})
af.write_fields(
    demo.out / "flag.pvd", {"displacement": pair.displacement, "d tip / dE": by_stiffness}
)

stiffer, raised = fem.Function(E.function_space), fem.Function(shape.function_space)
stiffer.interpolate(lambda p: MU * (0.7 - p[0]))
raised.interpolate(lambda p: [0 * p[0], p[0] * np.exp(-p[0]) * p[1] * (HEIGHT - p[1])])
for name, direction, h in [("by_stiffness", [stiffer, 0], 1e-2), ("by_shape", [0, raised], 1e-3)]:
    differences = af.finite_differences(J, direction, steps=[h])
    demo.check(name, float(differences.adjoint), differences.estimates["central"][0])
    demo.check(f"{name}_error", differences.errors["central"][0], under=1e-5)
demo.finish(unknowns=sum(size_of(state.function_space) for state in pair.states))
