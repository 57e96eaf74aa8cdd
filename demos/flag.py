"""The elastic flag of Turek and Hron sags, and swings, under its own weight.

A bar of 0.35 m by 0.02 m is clamped to a cylinder. Its material is St Venant-Kirchhoff in plane
strain, with mu = 0.5 MPa, nu = 0.4 and a density of 1000 kg/m^3; gravity is 2 m/s^2:

    rho u'' = div P + rho g.

CSM1 is the equilibrium. CSM3 is the motion from rest, measured over its last period before 10 s.
Both are judged by the displacement of the middle of the tip.

Where would more stiffness help most? One backward sweep gives the derivative of the tip's mean
deflection in the first swing by the Young's modulus of every cell. A Taylor test checks it.

    mpirun -n 2 python demos/flag.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from harness import MESHES, Demo, interpolated, size_of

MU, NU, DENSITY, GRAVITY, TIP = 0.5e6, 0.4, 1000.0, 2.0, [[0.6, 0.2]]
demo = Demo(__file__, quick="lower order, longer steps, shorter runs")
degree, step, end, first_swing = (2, 0.01, 2, 0.1) if demo.quick else (3, 0.005, 10, 0.5)

# The flag. Its cells are curved, so the quadrature degree is ours to choose.
domain = af.read_mesh(MESHES / "flag.msh")
mesh, dx = domain.mesh, domain.dx(degree=2 * degree)
V = fem.functionspace(mesh, ("Lagrange", degree, (2,)))
u, v = af.State(V, "displacement"), ufl.TestFunction(V)
E = design.densities(mesh, 2 * MU * (1 + NU), name="E")

material = solid.StVenantKirchhoff(E, NU, plane=solid.PLANE_STRAIN)
statics = (material.internal_work(u, v) + solid.body_force(v, [0, -DENSITY * GRAVITY])) * dx
dynamics = solid.inertia(u, v, DENSITY) * dx + statics
clamp = [af.DirichletBC(V, 0, domain.facets("clamp"))]
tip_mm = af.Sensors(1000 * u, TIP)


def released_for(duration: float) -> af.TransientProblem:
    times = np.linspace(0, duration, round(duration / step) + 1)
    return af.TransientProblem(dynamics, u, clamp, scheme=af.GeneralizedAlpha(0.9), times=times)


# CSM1.
af.SteadyProblem(statics, u, clamp).solve()
demo.check("csm1_ux_mm", tip_mm.read()[0, 0], -7.18767, rtol=0.002)
demo.check("csm1_uy_mm", tip_mm.read()[0, 1], -66.1023, rtol=0.002)
sag = u.copy()
stress = interpolated(solid.von_mises(material.stress(u)) / 1000, mesh, ("DG", degree - 1))

# CSM3, with the first two swings saved for ParaView.
swing, every = released_for(end), round(0.05 / step)
tips = demo.watch(swing, "swing", {"displacement": u}, tip_mm.read, every=every, until=2)
t, (ux, uy) = swing.times, tips[:, 0].T
axes = demo.panels(size=(8, 3), name="swing")
axes.plot(t, tips[:, 0], label=["ux", "uy"])
axes.set(xlabel="time in s", ylabel="mm", title="CSM3: the tip")
axes.figure.legend(loc="outside right center")

# The period is the time between falls through the middle height.
height = uy - (uy.max() + uy.min()) / 2
i = np.flatnonzero((height[:-1] > 0) & (height[1:] <= 0))
period = np.diff(t[i] + step * height[i] / (height[i] - height[i + 1])).mean()
for name, values, mean, amplitude in [("ux", ux, -14.305, 14.305), ("uy", uy, -63.607, 65.160)]:
    last = values[t >= t[-1] - period]
    demo.check(f"csm3_{name}_mean_mm", (last.max() + last.min()) / 2, mean, rtol=0.025)
    demo.check(f"csm3_{name}_amplitude_mm", np.ptp(last) / 2, amplitude, rtol=0.025)
demo.check("csm3_frequency_hz", 1 / period, 1.0995, rtol=0.005)

# The derivative, over the first swing down. The gradient is the derivative per area.
deflection = af.TimeIntegral(af.Sensors(-1000 * u[1], TIP)) / first_swing
J = af.ReducedFunctional(deflection, released_for(first_swing), E)
derivative, benefit = J.derivative(), -1e-4 * E * J.gradient()
demo.check("taylor_order", af.taylor_test(J), 2, over=1.9)
fields = {"displacement": sag, "von Mises in kPa": stress, "E": E, "derivative": derivative}
af.write_fields(demo.out / "flag.pvd", fields)

shape = af.Shape(mesh)  # to draw the flag as it hangs
shape.interpolate(sag)
shape.move_mesh()
panels = {"CSM1: von Mises stress in kPa": stress, "CSM3: -E dJ/dE in mm per cm²": benefit}
af.plot_fields(demo.out / "flag.png", panels)
demo.finish(unknowns=size_of(V), steps=len(t) - 1)
