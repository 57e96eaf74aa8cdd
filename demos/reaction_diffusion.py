"""A sharp front of a stiff reaction travels along a line, marched by Lie and Strang splitting.

With w = sqrt(2 D / k) and c = (1 - 2 a) sqrt(k D / 2), Nagumo's equation

    du/dt = D u'' + k u (1 - u) (u - a)    has the solution
    u = 1 / (1 + exp((x - x0 - c t) / w)),

in which the stable state u = 1 invades the stable state u = 0. The front stays 20 widths from the
insulated ends of [0, 1], so it does not feel them. A splitting takes diffusion and reaction in
turn. Diffusion is then linear, and only the reaction, which is fast, takes substeps. Lie's method
has order 1. Strang's puts the reaction between two half steps of diffusion, and has order 2.

The front's position is the integral of u, x0 + c t, and so its derivative by k is c t / (2 k).

    mpirun -n 2 python demos/reaction_diffusion.py
"""

import adjointfem as af
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, shades, tick_at

DIFFUSIVITY, RATE, THRESHOLD, START, END = 0.04, 200.0, 0.25, 0.4, 0.2
WIDTH = np.sqrt(2 * DIFFUSIVITY / RATE)
SPEED = (1 - 2 * THRESHOLD) * DIFFUSIVITY / WIDTH
demo = Demo(__file__, quick="take fewer cells and steps")
cells, counts = (30, np.array([40, 80])) if demo.quick else (60, np.array([20, 40, 80, 160]))

line = mesh.create_unit_interval(demo.comm, cells)
V, dx = fem.functionspace(line, ("Lagrange", 4)), ufl.dx(line, degree=12)
u, v, k = af.State(V, "u"), ufl.TestFunction(V), fem.Constant(line, RATE)
(x,), t = ufl.SpatialCoordinate(line), af.Time(line)
width, speed = ufl.sqrt(2 * DIFFUSIVITY / k), (1 - 2 * THRESHOLD) * ufl.sqrt(k * DIFFUSIVITY / 2)
exact = 1 / (1 + ufl.exp((x - START - speed * t) / width))

R = (af.Dt(u) * v + DIFFUSIVITY * u.dx(0) * v.dx(0)) * dx
R += af.labelled(-k * u * (1 - u) * (u - THRESHOLD) * v * dx, "reaction")
parts = af.SplitPart(af.DIRK(2)), af.SplitPart(af.DIRK(2), terms="reaction", substeps=4)

fronts, convergence = demo.panels(1, 2, size=(11, 4.2), width_ratios=(3, 2))
for method, order in [("lie", 1), ("strang", 2)]:
    errors, scheme = [], af.Splitting(*parts, method=method)
    for steps in counts:
        times = np.linspace(0, END, steps + 1)
        problem = af.TransientProblem(R, u, scheme=scheme, times=times, initial=exact)
        problem.solve()
        errors.append(np.sqrt(af.integrate((u - exact) ** 2 * dx)))
    demo.check(f"{method}_errors", errors)
    demo.check(f"{method}_orders", -np.diff(np.log2(errors)), order, rtol=0.1)
    convergence.loglog(counts, errors, "o-", label=method.title())
    convergence.loglog(counts, errors[-1] / 2 * (counts[-1] / counts) ** order, "k:")

# The last of those runs again, for the front's position and its derivative.
J, points = af.ReducedFunctional(af.AtEnd(u * dx), problem, k), np.linspace(0, 1, 101)
probes = af.Sensors(u, points)
with demo.series("front", {"u": u}, probes.read, every=steps // 20) as record:
    demo.check("position", J(callback=record), START + SPEED * END, rtol=1e-3)
demo.check("derivative", float(J.derivative()), SPEED * END / (2 * RATE), rtol=1e-2)

for n, colour in zip(range(0, steps + 1, steps // 4), shades(5), strict=True):
    profile = 1 / (1 + np.exp((points - START - SPEED * times[n]) / WIDTH))
    fronts.plot(points, profile, color=colour, label=f"t = {times[n]:g}")
    fronts.plot(points, record.readings[n], ".", color=colour)
fronts.set(title="Strang (dots) and exact (lines)", xlabel="x", ylabel="u", xlim=(0.25, 0.8))
convergence.set(title="The L2 error at the end, and orders 1 and 2", xlabel="steps")
tick_at(convergence, counts)
demo.finish(cells=cells, steps=counts)
