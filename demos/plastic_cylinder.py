"""A thick steel cylinder is pumped up until it flows. What pressure can it carry?

Its radii are a = 100 mm and b = 200 mm. It is in plane strain, with E = 210 GPa and nu = 0.3, and
yields at a von Mises stress of Y = 240 MPa, with no hardening. While it is elastic, Lame's solution
moves the outside by

    u = 2 (1 - nu^2) p a^2 b / (E (b^2 - a^2)).

From about 104 MPa a plastic zone spreads outward. When it is through the wall, the cylinder flows
at the limit pressure 2 Y ln(b / a) / sqrt(3).

No equilibrium exists above that pressure, so we prescribe the volume that is pumped in, and the
pressure is an unknown. Its plateau is the limit, and one backward sweep gives its derivative by Y.

    mpirun -n 2 python demos/plastic_cylinder.py
"""

import adjointfem as af
from adjointfem.physics import solid
import numpy as np
import ufl
from basix.ufl import real_element
from dolfinx import fem
from harness import Demo, boundary, ds_on, quads, size_of

A, B, E, NU, YIELD = 100.0, 200.0, 210e3, 0.3, 240.0  # mm and MPa
LIMIT = 2 * YIELD * np.log(B / A) / np.sqrt(3)
demo = Demo(__file__, quick="take a coarse mesh and longer steps")
n, steps = (4, 10) if demo.quick else (16, 40)

# A rectangle in radius and angle is bent into a quarter of the wall, with curved cells.
flat = quads((n, 3 * n // 2), (A, 0), (B, np.pi / 2))
mesh = fem.interpolate_geometry(flat, fem.coordinate_element(flat.topology.cell_type, 2))
radius, angle = mesh.geometry.x[:, :2].T
mesh.geometry.x[:, :2] = np.transpose(radius * [np.cos(angle), np.sin(angle)])
ds = ds_on(mesh, boundary(flat, x=A))[0](degree=4)
on_x_axis, on_y_axis = boundary(flat, y=0), boundary(flat, y=np.pi / 2)

V = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
P = fem.functionspace(mesh, real_element("quadrilateral", ()))
u, p, t = af.State(V, "displacement"), af.State(P, "pressure"), af.Time(mesh)
v, Y = ufl.TestFunction(V), fem.Constant(mesh, YIELD)
steel = solid.J2Plasticity(u, solid.Isotropic(E, NU, plane=solid.PLANE_STRAIN), Y)
symmetry = [af.DirichletBC(V.sub(1), 0, on_x_axis), af.DirichletBC(V.sub(0), 0, on_y_axis)]
outside, gauge = af.Sensors(u[0], [[B, 0]]), af.Sensors(p, [[B, 0]])

# One elastic step to 100 MPa.
R = steel.internal_work(v) * ufl.dx + solid.pressure(v, 100 * t) * ds
af.TransientProblem(R, [u, steel.history], symmetry, scheme=af.BDF(1), times=[0, 1]).solve()
lame = 200 * (1 - NU**2) * A**2 * B / (E * (B**2 - A**2))
demo.check("outer_displacement_at_100_mpa_mm", outside.read()[0], lame, rtol=0.001)

# The pump: the bore's mean displacement in mm is the time, in steps that grow.
v, q = ufl.TestFunctions(ufl.MixedFunctionSpace(V, P))
R = steel.internal_work(v) * ufl.dx
R += (solid.pressure(v, p) + (ufl.dot(u, ufl.FacetNormal(mesh)) + t) * q) * ds
times = np.append(0, np.geomspace(0.08, 2, steps))
pumped = af.TransientProblem(R, [u, p, steel.history], symmetry, scheme=af.BDF(1), times=times)
J = af.ReducedFunctional(af.AtEnd(gauge), pumped, Y)

x = ufl.SpatialCoordinate(mesh)
around = ufl.as_vector([-x[1], x[0], 0]) / ufl.sqrt(ufl.dot(x, x))
stresses = {
    "equivalent plastic strain": steel.equivalent_plastic_strain,
    "von Mises stress in MPa": solid.von_mises(steel.stress),
    "hoop stress in MPa": ufl.dot(around, steel.stress * around),
}
fields = {"displacement": u} | stresses
with demo.series("plastic_cylinder", fields, lambda: [*outside.read(), *gauge.read()]) as record:
    demo.check("limit_pressure_mpa", J(callback=record), LIMIT, rtol=0.01)
af.plot_fields(demo.out / "fields.png", stresses, title="At the limit pressure")
demo.check("limit_derivative_by_yield_stress", float(J.derivative()), LIMIT / YIELD, rtol=0.01)

# On the plateau, the second half of the volume hardly raises the pressure.
displacements, pressures = np.transpose(record.readings)
last_rise = pressures[-1] / np.interp(times[-1] / 2, times, pressures) - 1
demo.check("last_rise", last_rise, within=(-1e-3, 1e-3))

# Hill's curve, by the radius c of the plastic zone, takes the axial stress there as the mean.
c, k = np.linspace(A, B, 9), YIELD / np.sqrt(3)
hill = 2 * k * (1 - NU**2) * c**2 / (E * B), k * (1 - (c / B) ** 2 + 2 * np.log(c / A))
axes = demo.panels(size=(7, 4.2))
axes.axhline(LIMIT, color="0.5", linestyle="--", label=f"exact limit, {LIMIT:.2f} MPa")
axes.plot(displacements, pressures, ".-", label=f"computed, {pressures[-1]:.2f} MPa")
axes.plot(*hill, "o", color="C3", fillstyle="none", label="Hill's approximation")
axes.set(title="A thick cylinder under internal pressure", xlim=0, ylim=0)
axes.set(xlabel="outer displacement in mm", ylabel="pressure in MPa")
demo.finish(unknowns=size_of(V) + 1, steps=steps)
