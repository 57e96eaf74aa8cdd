"""Air circles in a square box with one hot wall and one cold: de Vahl Davis's benchmark.

The left wall is at T = 1, the right one at 0, and the others are insulated. By Boussinesq,

    u . grad u = -grad p + Pr div grad u + Ra Pr T e_y,    div u = 0,    u . grad T = div grad T,

with Pr = 0.71. The Nusselt number is the heat that the hot wall supplies. The adjoint gives the
exponent n of Nu ~ Ra^n at each Rayleigh number, which differences check.

    mpirun -n 2 python demos/heated_cavity.py
"""

import adjointfem as af
from adjointfem.physics import flow, heat
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, quads, size_of

PRANDTL, RAYLEIGH, NUSSELT = 0.71, [1e4, 1e5], [2.245, 4.522]
demo = Demo(__file__, quick="take a coarse mesh")
cells = 12 if demo.quick else 40

mesh = quads((cells, cells))
mesh.geometry.x[:, :2] -= 0.1 * np.sin(2 * np.pi * mesh.geometry.x[:, :2])  # finer at the walls
W, V = flow.taylor_hood_space(mesh), fem.functionspace(mesh, ("Lagrange", 2))
w, T, s, rayleigh = af.State(W), af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 0.0)
(u, p), (v, q) = ufl.split(w), ufl.TestFunctions(W)

air = flow.NavierStokes(
    PRANDTL, body_force=flow.buoyancy(T, (0, -1), rayleigh * PRANDTL, reference=0.5)
)
R = (air.residual(u, p, v, q) + heat.advection(T, s, u) + heat.conduction(T, s, 1)) * ufl.dx(
    degree=6
)
hot, cold = (af.DirichletBC(V, 1 - x, boundary(mesh, x=x)) for x in (0, 1))
bcs = [af.DirichletBC(W.sub(0), 0, boundary(mesh)), hot, cold]
problem = af.SteadyProblem(R, [w, T], bcs, zero_mean=p)
nusselt = af.ReducedFunctional(problem.reaction(hot), problem, rayleigh)

found, exponents, differenced, panels = [], [], [], {}
for number in RAYLEIGH:
    nusselt(number / 3)  # each solve starts from the last
    differenced.append(np.log(nusselt(1.001 * number) / nusselt(number / 1.001)) / np.log(1.001**2))
    found.append(nusselt(number))
    exponents.append(float(nusselt.derivative()) * number / found[-1])
    panels |= {f"Ra = {number:g}: T": T.copy(), f"Ra = {number:g}: velocity": w.sub(0).collapse()}

demo.check("nusselt", found, NUSSELT, rtol=0.003)
demo.check("exponent", exponents, differenced, rtol=1e-5)
demo.show(panels, "The heated cavity")
demo.finish(rayleigh=RAYLEIGH, unknowns=size_of(W) + size_of(V))
