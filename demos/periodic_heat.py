"""The daily thermal wave in a concrete wall, found with no march through the days before it.

The wall's face at x = 0 follows the weather, and its back at x = L is insulated:

    c dT/dt = k T'',    T(0, t) = mean + Re sum_n a_n exp(i n omega t),    T'(L, t) = 0.

Once the start is forgotten, each harmonic n is a wave that fades and lags with depth,

    a_n exp(i n omega t) cosh(q (L - x)) / cosh(q L),    q = sqrt(i n omega c / k).

A PeriodicProblem finds that state with one solve for each harmonic. A transient run of the same
residual only approaches it, by the factor exp(-k (pi / 2L)^2 t / c) of the slowest mode.

J is the variance of the back's temperature over a day. Its derivative by the conductivity of each
cell must pass a Taylor test, and sum to the derivative of the closed form.

    mpirun -n 2 python demos/periodic_heat.py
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
from dolfinx import fem, mesh
from matplotlib import colormaps
from matplotlib.figure import Figure

DEPTH, CONDUCTIVITY, CAPACITY = 0.4, 1.4, 2e6
HOUR, DAY = 3600.0, 86400.0
MEAN, AMPLITUDES = 20.0, {1: -8 + 6j, 2: 1.5 - 2.5j}  # in degrees Celsius; warmest at 14:00
OMEGA, comm = 2 * np.pi / DAY, MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/periodic_heat"))
parser.add_argument("--quick", action="store_true", help="take fewer cells, steps and days")
args = parser.parse_args()
cells, steps, days = (16, 48, 10) if args.quick else (64, 192, 14)


def waves(x: np.ndarray | float, conductivity: float = CONDUCTIVITY) -> np.ndarray:
    """The closed form's complex amplitude, by harmonic and then by depth."""
    q = {n: np.sqrt(1j * n * OMEGA * CAPACITY / conductivity) for n in AMPLITUDES}
    return np.array(
        [a * np.cosh(q[n] * (DEPTH - x)) / np.cosh(q[n] * DEPTH) for n, a in AMPLITUDES.items()]
    )


def exact_variance(conductivity: float) -> float:
    return np.sum(abs(waves(DEPTH, conductivity)) ** 2) / 2


wall = mesh.create_interval(comm, cells, (0, DEPTH))
V = fem.functionspace(wall, ("Lagrange", 2))
T, v, t = af.State(V, "temperature"), ufl.TestFunction(V), af.Time(wall)
k = fem.Function(fem.functionspace(wall, ("DG", 0)))
k.x.array[:] = CONDUCTIVITY

R = (heat.storage(T, v, CAPACITY) + heat.conduction(T, v, k)) * ufl.dx
weather = MEAN + sum(
    a.real * ufl.cos(n * OMEGA * t) - a.imag * ufl.sin(n * OMEGA * t) for n, a in AMPLITUDES.items()
)
face = mesh.locate_entities_boundary(wall, 0, lambda x: np.isclose(x[0], 0))
bcs = [af.DirichletBC(V, weather, face)]
periodic = af.PeriodicProblem(R, T, bcs, period=DAY, harmonics=max(AMPLITUDES), samples=steps)

# One day against the closed form.
depths = np.linspace(0, DEPTH, 41)
probes, readings = af.Sensors(T, depths), []
with af.FieldSeries(args.out / "temperature.pvd", {"temperature": T}) as series:

    def record(level: af.Snapshot) -> None:
        series.write(level.time)
        readings.append(probes.read())

    periodic.solve(callback=record)
day = np.array(readings)
exact = MEAN + (np.exp(1j * OMEGA * np.outer(periodic.times, [*AMPLITUDES])) @ waves(depths)).real

# Many days from a cold start, each against that one.
times = np.linspace(0, days * DAY, days * steps + 1)
transient = af.TransientProblem(R, T, bcs, scheme=af.BDF(4), times=times, initial=0)
gaps: list[float] = []


def compare(level: af.Snapshot) -> None:
    gaps.append(abs(probes.read() - day[level.step % steps]).max())


transient.solve(callback=compare)
daily_gaps = np.reshape(gaps[1:], (days, steps)).max(axis=1)
decay = CONDUCTIVITY / CAPACITY * (np.pi / (2 * DEPTH)) ** 2 * DAY

# A functional over the period, and its derivative.
variance = af.TimeIntegral(af.Sensors((T - MEAN) ** 2, [DEPTH])) / DAY
J = af.ReducedFunctional(variance, periodic, k)
value, derivative, taylor = J(), J.derivative(), af.taylor_test(J)
slope = comm.allreduce(derivative.x.array[: k.function_space.dofmap.index_map.size_local].sum())
h = 1e-5 * CONDUCTIVITY
exact_slope = (exact_variance(CONDUCTIVITY + h) - exact_variance(CONDUCTIVITY - h)) / (2 * h)
af.write_fields(args.out / "derivative.pvd", {"dJ/dk": derivative})

summary = {
    "closed_form_error": abs(day - exact).max(),
    "transient_gap": daily_gaps[-1],
    "daily_gaps": daily_gaps.tolist(),
    "decay_per_day": np.log(daily_gaps[3] / daily_gaps[4]),
    "variance": value,
    "variance_error": abs(value / exact_variance(CONDUCTIVITY) - 1),
    "derivative": slope,
    "derivative_error": abs(slope / exact_slope - 1),
    "taylor_order": taylor.order,
    "days": days,
    "ranks": comm.size,
}
targets = {
    "the closed form": summary["closed_form_error"] < 1e-3,
    "the transient run": summary["transient_gap"] < 1e-3,
    "the variance": summary["variance_error"] < 1e-5,
    "its derivative": summary["derivative_error"] < 1e-5,
    "the Taylor test": taylor > 1.9,
}

if comm.rank == 0:
    figure = Figure(figsize=(14, 4.3), layout="constrained")
    wave, check, approach = figure.subplots(1, 3, width_ratios=(1.15, 1, 1))
    hours, swing = periodic.times / HOUR, np.ceil(abs(day - MEAN).max())
    levels = np.arange(MEAN - swing, MEAN + swing + 1)
    bands = wave.contourf(hours, depths, day.T, levels, cmap="RdBu_r")
    figure.colorbar(bands, ticks=MEAN + np.arange(-10, 11, 5)).ax.set_title("°C")
    clock = {"xlabel": "hour", "xlim": (0, 24), "xticks": range(0, 25, 6)}
    wave.set(title="The wave fades and lags", ylabel="depth (m)", ylim=(DEPTH, 0), **clock)
    hourly, colours = slice(None, None, steps // 24), colormaps["viridis"](np.linspace(0, 0.85, 4))
    for i, colour in zip((0, 10, 20, 40), colours, strict=True):
        check.plot(hours, exact[:, i], color=colour, label=f"{depths[i]:.1f} m")
        check.plot(hours[hourly], day[hourly, i], "o", color=colour, markersize=4)
    check.set(title="Computed (dots) and closed form (lines)", ylabel="T (°C)", **clock)
    check.legend(frameon=False, title="depth")
    slowest = 4 / np.pi * MEAN * np.exp(-decay * times / DAY)
    approach.semilogy(times / DAY, slowest, color="0.75", linewidth=5, label="the slowest mode")
    approach.semilogy(times / DAY, gaps, linewidth=1.2, label="computed")
    approach.set(title="A transient run from 0 °C settles on it", xlabel="day", xlim=(0, days))
    approach.set(ylabel="largest difference (K)")
    approach.legend(frameon=False)
    figure.savefig(args.out / "periodic_heat.png", dpi=120)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    rows = {
        "Largest error in the wave, K": (summary["closed_form_error"], "under 1e-3"),
        f"Transient run's gap on day {days}, K": (summary["transient_gap"], "under 1e-3"),
        "Its rate of decay, 1/day": (summary["decay_per_day"], f"{decay:.7g}"),
        "Variance J at the back, K²": (value, f"{exact_variance(CONDUCTIVITY):.7g}"),
        "dJ/dk, summed over the cells": (slope, f"{exact_slope:.7g}"),
        "Taylor order": (taylor.order, "2"),
    }
    print(f"{'':34}{'Computed':>14}{'Reference':>14}")
    for label, (found, reference) in rows.items():
        print(f"{label:34}{found:14.7g}{reference:>14}")
    print(f"The limits are for the full size. Written to {args.out}")
if not args.quick and (misses := [name for name, is_met in targets.items() if not is_met]):
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
