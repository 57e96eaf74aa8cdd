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

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem.physics import heat
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_interval
from matplotlib import colormaps
from matplotlib.figure import Figure
from ufl import ds, dx

ALPHA, LOWER, UPPER, STEADY_FLUX = 1e-4, -1.0, 2.0, 7 / 8
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/heat_control"))
parser.add_argument("--quick", action="store_true", help="take fewer cells, knots and steps")
args = parser.parse_args()
cells, intervals, steps = (8, 10, 20) if args.quick else (32, 40, 80)

mesh = create_unit_interval(comm, cells)
V, x = fem.functionspace(mesh, ("Lagrange", 2)), ufl.SpatialCoordinate(mesh)[0]
u, v = af.State(V, "temperature"), ufl.TestFunction(V)
knots, times = np.linspace(0, 1, intervals + 1), np.linspace(0, 1, steps + 1)
q = af.TimeSeries(mesh, knots, np.zeros((len(knots), 2)))

R = (heat.storage(u, v, 1 + u**2) + heat.conduction(u, v, 1 + u)) * dx
R += heat.influx(v, ufl.dot(q, ufl.as_vector([1 - x, x]))) * ds
problem = af.TransientProblem(R, u, scheme=af.DIRK(2), times=times)

target = ufl.sqrt(9 / 4 + 2 * STEADY_FLUX * x) - 1
cost = ((u - target) ** 2 + ALPHA * ufl.inner(q, q)) / 2 * dx
J = af.ReducedFunctional(af.TimeIntegral(cost), problem, q)
result = af.minimize(J, bounds=(LOWER, UPPER), rtol=1e-5)

# Run the best controls once more, to watch the slab.
places = np.linspace(0, 1, 41)
probes = af.Sensors(u, places)
profiles: list[np.ndarray] = []
with af.FieldSeries(args.out / "temperature.pvd", {"temperature": u}) as series:

    def record(level: af.Snapshot) -> None:
        series.write(level.time)
        profiles.append(probes.read())

    problem.solve(callback=record)

wanted = np.sqrt(9 / 4 + 2 * STEADY_FLUX * places) - 1
settled = int(0.7 * steps)  # Near the end the heaters let go, as nothing later counts.
stored = af.integrate((u + u**3 / 3) * dx)
supplied = np.trapezoid(q.values.sum(axis=1), knots)
holding = q.values[int(0.7 * intervals)]
summary = {
    "value": result.value,
    "iterations": result.iterations,
    "target_error": np.abs(profiles[settled] - wanted).max(),
    "holding_fluxes": holding.tolist(),
    "energy_error": abs(stored / supplied - 1),
    "at_upper_bound": int(np.isclose(q.values, UPPER).sum()),
    "at_lower_bound": int(np.isclose(q.values, LOWER).sum()),
    "control_range": [q.values.min(), q.values.max()],
    "controls": q.values.size,
    "ranks": comm.size,
}
af.plot_history(args.out / "history.png", result.history, "Heat control")

if comm.rank == 0:
    figure = Figure(figsize=(11, 4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(knots, q.values, ".-", label=["$q_0$, at x = 0", "$q_1$, at x = 1"])
    left.hlines([LOWER, UPPER], 0, 1, "0.2", "dashed", linewidth=1, label="bounds")
    left.hlines([-STEADY_FLUX, STEADY_FLUX], 0, 1, "0.5", "dotted", label="steady fluxes")
    left.set(title="The best heating", xlabel="time", ylabel="inward flux", xlim=(0, 1))
    left.legend(frameon=False, loc=(0.6, 0.68))
    shown = np.round(steps * np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.7])).astype(int)
    for level, colour in zip(shown, colormaps["plasma"](np.linspace(0, 0.85, 6)), strict=True):
        right.plot(places, profiles[level], color=colour, label=f"t = {times[level]:.2f}")
    right.plot(places, wanted, "--", color="0.1", label="target")
    right.set(title="The slab's temperature", xlabel="x", ylabel="u", xlim=(0, 1))
    right.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), reverse=True)
    figure.savefig(args.out / "heat_control.png", dpi=150)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(
        "\nOf {controls} controls, {at_upper_bound} are at the upper bound and {at_lower_bound} "
        "at the lower\n"
        "Fluxes at t = 0.7         {holding_fluxes[0]:.4f}, {holding_fluxes[1]:.4f} "
        "(steady: -0.875, 0.875)\n"
        "Distance from the target  {target_error:.1e} (at full size: under 1e-2)\n"
        "Error in the heat stored  {energy_error:.1e} (at full size: under 1e-3)".format(**summary)
    )
    print(f"Written to {args.out}")
is_accurate = summary["target_error"] < 1e-2 and summary["energy_error"] < 1e-3
if not (result.converged and summary["at_upper_bound"] and (is_accurate or args.quick)):
    sys.exit("error: the slab was not steered to its target" if comm.rank == 0 else 1)
