"""Bring a cold slab to a given temperature profile quickly, with heaters of limited power.

The slab's capacity c = 1 + u^2 and conductivity k = 1 + u grow with its temperature u. Heat enters
through its two faces at the rates q0(t) and q1(t), which are the controls:

    c du/dt = (k u')'  for 0 < x < 1,    -k u'(0) = q0,    k u'(1) = q1,    u = 0 at t = 0.

    Minimise the integral over time of  |u - target|^2 / 2 + alpha (q0^2 + q1^2) / 2,
    with -1 <= q0, q1 <= 2.

The target is the steady profile from u = 1/2 to u = 1. In it u + u^2 / 2 is linear in x, so it
carries the flux 7/8. The best heaters start at full power, and must settle at q0 = -7/8 and
q1 = 7/8, but for the little that alpha saves. The heat that they supply must be the heat stored,
the integral of u + u^3 / 3.

    mpirun -n 2 python demos/heat_control.py
"""

import adjointfem as af
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_interval
from harness import Demo, shades

ALPHA, LOWER, UPPER, STEADY_FLUX = 1e-4, -1.0, 2.0, 7 / 8
demo = Demo(__file__, quick="take fewer cells, knots and steps")
cells, intervals, steps = (8, 10, 20) if demo.quick else (32, 40, 80)

mesh = create_unit_interval(demo.comm, cells)
V, x = fem.functionspace(mesh, ("Lagrange", 2)), ufl.SpatialCoordinate(mesh)[0]
u, v = af.State(V, "temperature"), ufl.TestFunction(V)
knots, times = np.linspace(0, 1, intervals + 1), np.linspace(0, 1, steps + 1)
q = af.TimeSeries(mesh, knots, np.zeros((len(knots), 2)))

R = (heat.storage(u, v, 1 + u**2) + heat.conduction(u, v, 1 + u)) * ufl.dx
R += heat.influx(v, ufl.dot(q, ufl.as_vector([1 - x, x]))) * ufl.ds
problem = af.TransientProblem(R, u, scheme=af.DIRK(2), times=times)

target = ufl.sqrt(9 / 4 + 2 * STEADY_FLUX * x) - 1
cost = ((u - target) ** 2 + ALPHA * ufl.inner(q, q)) / 2 * ufl.dx
J = af.ReducedFunctional(af.TimeIntegral(cost), problem, q)
result = af.minimize(J, bounds=(LOWER, UPPER), rtol=1e-5)
af.plot_history(demo.out / "history.png", result.history, "Heat control")

# Run the best controls once more, to watch the slab.
places = np.linspace(0, 1, 41)
profiles = demo.watch(problem, "temperature", {"temperature": u}, af.Sensors(u, places).read)
wanted = np.sqrt(9 / 4 + 2 * STEADY_FLUX * places) - 1

left, right = demo.panels(1, 2, size=(11, 4))
left.plot(knots, q.values, ".-", label=["$q_0$, at x = 0", "$q_1$, at x = 1"])
left.hlines([LOWER, UPPER], 0, 1, "0.2", "dashed", linewidth=1, label="bounds")
left.hlines([-STEADY_FLUX, STEADY_FLUX], 0, 1, "0.5", "dotted", label="steady fluxes")
left.set(title="The best heating", xlabel="time", ylabel="inward flux", xlim=(0, 1))
left.legend(frameon=False, loc=(0.6, 0.68))
shown = np.round(steps * np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.7])).astype(int)
for level, colour in zip(shown, shades(6, "plasma"), strict=True):
    right.plot(places, profiles[level], color=colour, label=f"t = {times[level]:.2f}")
right.plot(places, wanted, "--", color="0.1", label="target")
right.set(title="The slab's temperature", xlabel="x", ylabel="u", xlim=(0, 1))
right.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)

# Look at t = 0.7. Near the end the heaters let go, as nothing later counts.
distance = abs(profiles[int(0.7 * steps)] - wanted).max()
stored, supplied = af.integrate((u + u**3 / 3) * ufl.dx), np.trapezoid(q.values.sum(axis=1), knots)
demo.check("holding_fluxes", q.values[int(0.7 * intervals)], [-STEADY_FLUX, STEADY_FLUX])
demo.check("target_error", distance, under=1e-2, binding=not demo.quick)
demo.check("energy_error", abs(stored / supplied - 1), under=1e-3, binding=not demo.quick)
demo.check("at_upper_bound", np.isclose(q.values, UPPER).sum(), over=0)
demo.require("convergence", result.converged)
demo.report(at_lower_bound=np.isclose(q.values, LOWER).sum(), controls=q.values.size)
demo.report(control_range=[q.values.min(), q.values.max()])
demo.finish(value=result.value, iterations=result.iterations)
