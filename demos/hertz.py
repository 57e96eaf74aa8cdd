"""A rigid ball is pressed into an elastic block. How is the pressure spread, and how stiff is that?

Hertz gives, for a force F on a half-space, the radius a of the contact and the pressure in it:

    a^3 = 3 F R (1 - nu^2) / (4 E),    p = p0 sqrt(1 - r^2 / a^2),    p0 = 3 F / (2 pi a^2).

The block is a body of revolution, whose cells shrink towards the ball. It is finite, and so a
little stiffer than a half-space: the two are compared at equal force.

    mpirun -n 2 python demos/hertz.py
"""

import adjointfem as af
from adjointfem.physics import axisymmetric, contact, solid
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, quads, size_of

RADIUS, DEPTH, E, NU = 10.0, 2.5e-4, 210e3, 0.3
demo = Demo(__file__, quick="take a coarse mesh")

block = quads((24, 24) if demo.quick else (96, 96), (0, -1), (1, 0))
block.geometry.x[:] = np.sinh(5 * block.geometry.x) / np.sinh(5)
domain = axisymmetric.revolve(af.Domain(block, boundaries={"top": lambda x: x[1] > -1e-12}))
mesh, top = domain.mesh, domain.ds("top", degree=6)
V, depth = fem.functionspace(mesh, ("Lagrange", 2, (2,))), fem.Constant(mesh, DEPTH)
u, v = af.State(V, "displacement"), ufl.TestFunction(V)

steel = solid.Isotropic(E, NU, plane=solid.AXISYMMETRIC)
ball = contact.Rigid(u, contact.sphere((0, RADIUS - depth), RADIUS), steel)
R = steel.internal_work(u, v) * domain.dx + ball.work(v) * top
bcs = [af.DirichletBC(V.sub(0), 0, boundary(mesh, x=0)), af.DirichletBC(V, 0, boundary(mesh, y=-1))]
J = af.ReducedFunctional(-ball.traction[1] * top, af.SteadyProblem(R, u, bcs), depth)
difference = (J(1.0001 * DEPTH) - J(0.9999 * DEPTH)) / (2e-4 * DEPTH)
force, stiffness = J(DEPTH), float(J.derivative())

a = (3 * force * RADIUS * (1 - NU**2) / (4 * E)) ** (1 / 3)
peak, r = 3 * force / (2 * np.pi * a**2), np.linspace(0, 1.5 * a, 76)
pressures = af.Sensors(-steel.stress(u)[1, 1], [(x, 0) for x in r]).read()
demo.check("peak_pressure_error", abs(pressures.max() / peak - 1), under=0.03)
demo.check("stiffness", stiffness, difference, rtol=1e-4)
shear = af.Sensors(solid.von_mises(steel.stress(u)), [(0, -0.48 * a)]).read()[0]
demo.check("von_mises_below_over_peak", shear / peak, 0.62, rtol=0.02)

af.write_fields(
    demo.out / "hertz.pvd", {"displacement": u, "von Mises": solid.von_mises(steel.stress(u))}
)
axes = demo.panels(size=(7, 4.2))
axes.plot(r / a, np.sqrt(np.maximum(1 - (r / a) ** 2, 0)), color="0.8", linewidth=6, label="Hertz")
axes.plot(r / a, pressures / peak, ".", color="C3", label="computed")
axes.set(title="The pressure under a rigid ball", xlabel="r / a", ylabel="p / p0")
demo.finish(force=force, contact_radius=a, unknowns=size_of(V))
