"""Find the heat flux on a face that cannot be reached, from measurements on the opposite face.

A 4 x 1 plate of conductivity k = 2 has insulated ends. On its bottom both the temperature and the
outward flux are known, and on its top neither is. With a = pi / 2,

    div(k grad T) = 0,    T = -cos(a x)  and  -k dT/dn = Q cos(a x)  at y = 0,  Q = k a coth(a/2).

So T = cos(a x) (coth(a / 2) sinh(a y) - cosh(a y)), and the outward flux on top is -Q cos(a x).

To find that flux q, hold the bottom's temperature, and make the reaction there match the measured
flux. A wave of number w in q reaches the bottom damped by cosh(w), so the problem is ill-posed, and
a small penalty keeps short waves out:

    J = |reaction - measured|^2 / 2 over the bottom  +  epsilon |q|^2 / 2 over the top.

    mpirun -n 2 python demos/inverse_heat.py
"""

import adjointfem as af
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_rectangle
from harness import Demo, boundary, ds_on, size_of

K, WAVE, EPSILON = 2.0, np.pi / 2, 1e-4
AMPLITUDE = K * WAVE / np.tanh(WAVE / 2)
demo = Demo(__file__, quick="take a coarse mesh")
n = 6 if demo.quick else 24

mesh = create_rectangle(demo.comm, [[0, 0], [4, 1]], [4 * n, n])
bottom, top = boundary(mesh, y=0), boundary(mesh, y=1)
on_bottom, on_top = ds_on(mesh, bottom, top)

V = fem.functionspace(mesh, ("Lagrange", 2))
T, v, q = af.State(V, "temperature"), ufl.TestFunction(V), fem.Function(V, name="flux")
wave = ufl.cos(WAVE * ufl.SpatialCoordinate(mesh)[0])
held = af.DirichletBC(V, -wave, bottom)
R = heat.conduction(T, v, K) * ufl.dx + heat.influx(v, -q) * on_top
problem = af.SteadyProblem(R, T, [held])

# A reaction is heat that flows in. Only q's values on top matter, so steps are measured there.
misfit = problem.reaction_misfit(held, -AMPLITUDE * wave, on_bottom)
J = af.ReducedFunctional(misfit + EPSILON / 2 * q**2 * on_top, problem, q)
result = af.minimize(J, riesz=ufl.TrialFunction(V) * v * on_top)
error = np.sqrt(af.integrate((q + AMPLITUDE * wave) ** 2 * on_top) / (2 * AMPLITUDE**2))
af.write_fields(demo.out / "inverse_heat.pvd", {"temperature": T, "outward flux": q})

x, y = np.linspace(0, 4, 41), np.linspace(0, 1, 9)
grid = np.stack(np.meshgrid(x, y), axis=-1)
temperature = af.Sensors(T, grid.reshape(-1, 2)).read().reshape(grid.shape[:2])
flux = af.Sensors(q, grid[-1]).read()
above, below = demo.panels(2, size=(8, 5.6), sharex=True, height_ratios=[3, 2])
above.plot(x, -AMPLITUDE * np.cos(WAVE * x), color="0.2", label="exact")
above.plot(x, flux, "o", color="C3", markersize=5, label="recovered")
above.set(title=f"Outward flux on top: L2 error {100 * error:.2g} %", ylabel="q")
colours = below.contourf(x, y, temperature, np.linspace(-1.05, 1.05, 22), cmap="RdBu_r")
below.set(title="Temperature; the measurements are at y = 0", xlabel="x", ylabel="y")
below.figure.colorbar(colours, ticks=[-1, 0, 1], aspect=10, pad=0.02)

demo.check("amplitude", flux[len(x) // 2], AMPLITUDE)
demo.check("flux_error", error, under=0.02)
demo.require("convergence", result.converged)
demo.finish(iterations=result.iterations, unknowns=size_of(V))
