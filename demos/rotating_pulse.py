"""A Gaussian pulse is carried once round a square, in steps far past the Courant limit.

On [-1/2, 1/2]^2, with the rigid rotation V = (-4 y, 4 x) and D = 1e-4,

    dc/dt + div(V c - D grad c) = 0    has the solution
    c = s / (s + 4 D t) exp(-((X + 1/4)^2 + Y^2) / (s + 4 D t)),    s = 0.004,

where (X, Y) is the point turned back by the angle 4 t. One turn takes t = pi / 2, and leaves a peak
of 0.86424. A scheme that smears lowers the peak, and one that disperses leaves a wake behind it.
ELLAM's test functions follow the flow, so a step may be long. Here the pulse's centre passes more
than five cells in each, and the square's corners pass nearly three times as many.

    mpirun -n 2 python demos/rotating_pulse.py
"""

import adjointfem as af
from adjointfem import transport
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, on_grid

DIFFUSIVITY, SPREAD, RADIUS, SPIN = 1e-4, 0.004, 0.25, 4.0
TURN, PEAK = 2 * np.pi / SPIN, 0.86424
demo = Demo(__file__, quick="take fewer cells and steps")
cells, steps = (48, 15) if demo.quick else (80, 25)

# The problem. With no condition on the boundary, the flow brings nothing in.
square = mesh.create_rectangle(demo.comm, [(-0.5, -0.5), (0.5, 0.5)], (cells, cells))
c = af.State(fem.functionspace(square, ("Lagrange", 2)), "concentration")
(x, y), t = ufl.SpatialCoordinate(square), af.Time(square)
cos, sin, spread = ufl.cos(SPIN * t), ufl.sin(SPIN * t), SPREAD + 4 * DIFFUSIVITY * t
X, Y = cos * x + sin * y, cos * y - sin * x
exact = SPREAD / spread * ufl.exp(-((X + RADIUS) ** 2 + Y**2) / spread)
times, velocity = np.linspace(0, TURN, steps + 1), (-SPIN * y, SPIN * x)
problem = transport.ELLAM(c, velocity=velocity, diffusivity=DIFFUSIVITY, times=times, initial=exact)

# The run, with an account of the mass in each step. The nodes lie on a grid, half a cell apart.
gap, size = (f**2 * ufl.dx(degree=8) for f in (c - exact, exact))


def read() -> tuple[np.ndarray, float]:
    return on_grid(c), np.sqrt(af.integrate(gap) / af.integrate(size))


with demo.series("rotating_pulse", {"concentration": c}, read) as record:
    ledger = problem.ledger(callback=record)
maps, errors = map(np.array, zip(*record.readings, strict=True))
courant = SPIN * RADIUS * times[1] * cells  # at the pulse's centre

plan, section, growth = demo.panels(1, 3, size=(13, 4))
axis, shown = np.linspace(-0.5, 0.5, 2 * cells + 1), range(steps // 5, steps + 1, steps // 5)
plan.figure.colorbar(plan.pcolormesh(axis, axis, maps[shown].max(axis=0), cmap="Blues"), label="c")
for n in shown:
    place = -0.41 * np.array([np.cos(SPIN * times[n]), np.sin(SPIN * times[n])])
    plan.text(*place, f"step {n}", ha="center", va="center")
plan.set(title="The pulse on its way round", xlabel="x", ylabel="y", aspect="equal")
profile = PEAK * np.exp(-((axis + RADIUS) ** 2) / (SPREAD + 4 * DIFFUSIVITY * TURN))
section.plot(axis, maps[0, cells], "--", color="0.6", label="at the start")
section.plot(axis, profile, color="C1", label="exact")
section.plot(axis, maps[-1, cells], ".", color="C0", label="computed")
title = f"After one turn, at a Courant number of {courant:.1f}"
section.set(title=title, xlabel="x, on y = 0", ylabel="c", xlim=(-0.5, 0))
growth.plot(100 * errors, ".-")
growth.set(title="The L2 error", xlabel="step", ylabel="%", ylim=(0, None))

demo.check("peak", maps[-1].max(), PEAK)
demo.check("peak_error", abs(maps[-1].max() / PEAK - 1), under=0.01)
demo.check("l2_error", errors[-1], under=0.01)
demo.check("imbalance", abs(ledger.imbalance).max() / ledger.stored[0], under=1e-12)
demo.finish(least_value=maps[-1].min(), courant=courant, cells=cells, steps=steps)
