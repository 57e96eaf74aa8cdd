"""A clamped disc under a uniform pressure, thick and very thin, on one unstructured mesh.

With the radius a, the pressure p, and the stiffnesses D in bending and S in shear,

    w = p (a^2 - r^2)^2 / (64 D) + p (a^2 - r^2) / (4 S),    M = (1 + nu) p a^2 / 16 at the centre,

so the load does the work  J = pi p^2 a^6 / (192 D) + pi p^2 a^4 / (8 S). An element that locks
would come out far too stiff at a thickness of 1/1000 of the span.

One backward sweep gives the derivative of J by the thickness of every cell. Its sum must match the
closed form's derivative, and a Taylor test and a central difference check it to more digits.

    mpirun -n 2 python demos/plate.py
"""

import adjointfem as af
from adjointfem.physics import plate
import numpy as np
import ufl
from dolfinx import fem
from harness import MESHES, Demo, size_of

E, NU, PRESSURE, SPAN = 210e9, 0.3, 100.0, 2.0
demo = Demo(__file__, quick="take elements of order 1, not 2")
order, allowed = (1, 1e-2) if demo.quick else (2, 1e-3)

domain = af.read_mesh(MESHES / "disc.msh")
dx, V = domain.dx(degree=2 * order + 2), plate.function_space(domain.mesh, order)
u, v = af.State(V), ufl.TestFunction(V)
thickness = fem.Function(fem.functionspace(domain.mesh, ("DG", 0)), name="thickness")
cells = thickness.function_space.dofmap.index_map.size_local

steel = plate.ReissnerMindlin(E, NU, thickness)
R = (steel.internal_work(u, v) + plate.load(v, PRESSURE)) * dx
problem = af.SteadyProblem(R, u, plate.clamped(V, domain.facets("rim")))
J = af.ReducedFunctional(PRESSURE * plate.deflection(u) * dx, problem, thickness)
centre = af.Sensors(ufl.as_vector([plate.deflection(u), ufl.tr(steel.moments(u)) / 2]), [[0, 0]])

for name, t in [("thick", SPAN / 10), ("thin", SPAN / 1000)]:
    h = 1e-4
    difference = (J((1 + h) * t) - J((1 - h) * t)) / (2 * h * t)
    work, slope = J(t), demo.comm.allreduce(J.derivative().x.array[:cells].sum())
    deflection, moment = centre.read()[0]

    # The closed forms, on the unit disc.
    D, S = E * t**3 / (12 * (1 - NU**2)), 5 / 6 * E * t / (2 * (1 + NU))
    bending, shear = np.pi * PRESSURE**2 / (192 * D), np.pi * PRESSURE**2 / (8 * S)
    for figure, found, exact in [
        ("deflection", deflection, PRESSURE / (64 * D) + PRESSURE / (4 * S)),
        ("moment", moment, (1 + NU) * PRESSURE / 16),
        ("work", work, bending + shear),
        ("derivative", slope, -(3 * bending + shear) / t),
    ]:
        demo.check(f"{name}_{figure}", found, exact, rtol=allowed)
        demo.summary[f"{name}_{figure}_error"] = found / exact - 1
    demo.check(f"{name}_taylor_order", af.taylor_test(J), 2, over=1.9)
    demo.check(f"{name}_difference_error", abs(slope / difference - 1), under=1e-6)

# The thin plate's fields. An entry of the derivative grows with its cell, so show the gradient.
fields = {"deflection": u.sub(0), "rotation": u.sub(1), "dJ/dt per area": J.gradient("L2")}
demo.show(fields, "A clamped disc, t / span = 1/1000")
demo.finish(order=order, unknowns=size_of(V))
