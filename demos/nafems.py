"""Four NAFEMS benchmarks: three of heat conduction and one of plane stress.

T2   A bar is held at 1000 K at one end, and radiates to 300 K from the other. How hot is that end?
T3   One end of a cold bar follows 100 sin(pi t / 40). How warm is it 2 cm from there, after 32 s?
T4   A slab is held at 100 on one side, and cooled by convection on two. How warm is its edge?
LE1  A membrane between two ellipses is pulled outwards. What is the stress at the hole's tip?

One backward sweep gives the derivative of T4's answer by the conductivity of every cell. A Taylor
test and a central difference check it.

    mpirun -n 2 python demos/nafems.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import heat, solid
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_interval
from harness import MESHES, Demo, boundary, quads

demo = Demo(__file__, quick="take fewer cells and steps")
n, degree = (1, 2) if demo.quick else (4, 3)


def temperature(mesh: Mesh) -> tuple[fem.FunctionSpace, af.State, ufl.Argument]:
    V = fem.functionspace(mesh, ("Lagrange", 2))
    return V, af.State(V, "temperature"), ufl.TestFunction(V)


# T2. The term at the held end has no effect, so it may stand on the whole boundary.
V, T, v = temperature(create_interval(demo.comm, 10 * n, [0, 0.1]))
R = heat.conduction(T, v, 55.6) * ufl.dx + heat.radiation(T, v, 0.98, 300, 5.67e-8) * ufl.ds
T.x.array[:] = 1000
af.SteadyProblem(R, T, [af.DirichletBC(V, 1000, boundary(V.mesh, x=0))]).solve()
demo.check("t2", af.Sensors(T, [[0.1]]).read().item(), 927.0, rtol=1e-3)

# T3.
V, T, v = temperature(create_interval(demo.comm, 20 * n, [0, 0.1]))
R = (heat.storage(T, v, 7200 * 440.5) + heat.conduction(T, v, 35)) * ufl.dx
wave = 100 * ufl.sin(ufl.pi * af.Time(V.mesh) / 40)
ends = [af.DirichletBC(V, g, boundary(V.mesh, x=x)) for x, g in [(0, 0), (0.1, wave)]]
af.TransientProblem(R, T, ends, scheme=af.DIRK(3), times=np.linspace(0, 32, 32 * n + 1)).solve()
demo.check("t3", af.Sensors(T, [[0.08]]).read().item(), 36.60, rtol=1e-3)

# T4, as a function of the conductivity.
slab = quads((24 * n, 40 * n), high=(0.6, 1))
V, T, v = temperature(slab)
k = design.densities(slab, 52, name="conductivity")
h = ufl.conditional(ufl.SpatialCoordinate(slab)[0] > 1e-9, 750, 0)  # x = 0 is insulated
R = heat.conduction(T, v, k) * ufl.dx + heat.convection(T, v, h, 0) * ufl.ds
problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 100, boundary(slab, y=0))])
J = af.ReducedFunctional(af.AtEnd(af.Sensors(T, [[0.6, 0.2]])), problem, k)
demo.check("t4", J(), 18.25, rtol=1e-3)
demo.check("taylor_order", af.taylor_test(J), 2, over=1.9)
table = af.finite_differences(J, k.copy(), steps=[1e-4])
demo.check("relative_error", abs(table.adjoint / table.estimates["central"][0] - 1), under=1e-6)

# The derivative per area is infinite at the sensor, so the picture cuts it off.
gradient = J.gradient("L2")
gradient.x.array[:] = np.clip(gradient.x.array, -10, 10)
fields = {"temperature": T, "dJ/dk per area, cut off at 10": gradient}
af.plot_fields(demo.out / "nafems.png", fields, title="NAFEMS T4")
af.write_fields(demo.out / "t4.pvd", {"temperature": T, "derivative": J.derivative()})

# LE1.
domain = af.read_mesh(MESHES / "elliptic_membrane.msh")
V = fem.functionspace(domain.mesh, ("Lagrange", degree, (2,)))
u, v = af.State(V, "displacement"), ufl.TestFunction(V)
steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
pull = solid.traction(v, 10e6 * ufl.FacetNormal(domain.mesh))
R = steel.internal_work(u, v) * domain.dx + pull * domain.ds("outer")
axes = [af.DirichletBC(V.sub(i), 0, domain.facets(s)) for i, s in enumerate(["left", "bottom"])]
af.SteadyProblem(R, u, axes).solve()
stress = design.Field(fem.functionspace(domain.mesh, ("DG", degree)), steel.stress(u)[1, 1] / 1e6)
demo.check("le1_mpa", af.Sensors(stress, [[2, 0]]).read().item(), 92.7, rtol=5e-3)
demo.show({"displacement": u, "stress yy in MPa": stress}, "NAFEMS LE1", name="le1")
demo.finish()
