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

import adjointfem as af
from adjointfem import design
from adjointfem.physics import heat
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, boundary, on_grid, shades

DEPTH, CONDUCTIVITY, CAPACITY = 0.4, 1.4, 2e6
HOUR, DAY, OMEGA = 3600.0, 86400.0, 2 * np.pi / 86400
MEAN, AMPLITUDES = 20.0, {1: -8 + 6j, 2: 1.5 - 2.5j}  # in degrees Celsius; warmest at 14:00
demo = Demo(__file__, quick="take fewer cells, steps and days", lenient=True)
cells, steps, days = (16, 48, 10) if demo.quick else (64, 192, 14)


def waves(x: np.ndarray | float, conductivity: float = CONDUCTIVITY) -> np.ndarray:
    """The closed form's complex amplitude, by harmonic and then by depth."""
    q = {n: np.sqrt(1j * n * OMEGA * CAPACITY / conductivity) for n in AMPLITUDES}
    return np.array(
        [a * np.cosh(q[n] * (DEPTH - x)) / np.cosh(q[n] * DEPTH) for n, a in AMPLITUDES.items()]
    )


wall = mesh.create_interval(demo.comm, cells, (0, DEPTH))
V = fem.functionspace(wall, ("Lagrange", 2))
T, v, t = af.State(V, "temperature"), ufl.TestFunction(V), af.Time(wall)
k = design.densities(wall, CONDUCTIVITY)

R = (heat.storage(T, v, CAPACITY) + heat.conduction(T, v, k)) * ufl.dx
weather = MEAN + sum(
    a.real * ufl.cos(n * OMEGA * t) - a.imag * ufl.sin(n * OMEGA * t) for n, a in AMPLITUDES.items()
)
bcs = [af.DirichletBC(V, weather, boundary(wall, x=0))]
periodic = af.PeriodicProblem(R, T, bcs, period=DAY, harmonics=max(AMPLITUDES), samples=steps)

# One day against the closed form.
depths = np.linspace(0, DEPTH, 41)
probes = af.Sensors(T, depths)
day = demo.watch(periodic, "temperature", {"temperature": T}, probes.read)
exact = MEAN + (np.exp(1j * OMEGA * np.outer(periodic.times, [*AMPLITUDES])) @ waves(depths)).real
demo.check("closed_form_error", abs(day - exact).max(), under=1e-3)

# Many days from a cold start, each against that one.
times, gaps = np.linspace(0, days * DAY, days * steps + 1), []
transient = af.TransientProblem(R, T, bcs, scheme=af.BDF(4), times=times, initial=0)
transient.solve(callback=lambda at: gaps.append(abs(probes.read() - day[at.step % steps]).max()))
daily_gaps = np.reshape(gaps[1:], (days, steps)).max(axis=1)
decay = CONDUCTIVITY / CAPACITY * (np.pi / (2 * DEPTH)) ** 2 * DAY
demo.check("transient_gap", daily_gaps[-1], under=1e-3)
demo.check("decay_per_day", np.log(daily_gaps[3] / daily_gaps[4]), decay)

# A functional over the period, and its derivative.
variance = af.TimeIntegral(af.Sensors((T - MEAN) ** 2, [DEPTH])) / DAY
J = af.ReducedFunctional(variance, periodic, k)
h = 1e-5 * CONDUCTIVITY
less, middle, more = (np.sum(abs(waves(DEPTH, CONDUCTIVITY + d)) ** 2) / 2 for d in (-h, 0, h))
for name, found, closed_form in [
    ("variance", J(), middle),
    ("derivative", on_grid(J.derivative()).sum(), (more - less) / (2 * h)),
]:
    demo.check(name, found, closed_form, rtol=1e-5)
    demo.summary[f"{name}_error"] = abs(found / closed_form - 1)
demo.check("taylor_order", af.taylor_test(J), 2, over=1.9)
af.write_fields(demo.out / "derivative.pvd", {"dJ/dk": J.derivative()})

wave, check, approach = demo.panels(1, 3, size=(14, 4.3), width_ratios=(1.15, 1, 1))
hours, swing = periodic.times / HOUR, np.ceil(abs(day - MEAN).max())
bands = wave.contourf(hours, depths, day.T, MEAN + np.arange(-swing, swing + 1), cmap="RdBu_r")
wave.figure.colorbar(bands, ticks=MEAN + np.arange(-10, 11, 5)).ax.set_title("°C")
clock = {"xlabel": "hour", "xlim": (0, 24), "xticks": range(0, 25, 6)}
wave.set(title="The wave fades and lags", ylabel="depth (m)", ylim=(DEPTH, 0), **clock)
hourly = slice(None, None, steps // 24)
for i, colour in zip((0, 10, 20, 40), shades(4), strict=True):
    check.plot(hours, exact[:, i], color=colour, label=f"{depths[i]:.1f} m deep")
    check.plot(hours[hourly], day[hourly, i], "o", color=colour, markersize=4)
check.set(title="Computed (dots) and closed form (lines)", ylabel="T (°C)", **clock)
slowest = 4 / np.pi * MEAN * np.exp(-decay * times / DAY)
approach.semilogy(times / DAY, slowest, color="0.75", linewidth=5, label="the slowest mode")
approach.semilogy(times / DAY, gaps, linewidth=1.2, label="computed")
approach.set(title="A transient run from 0 °C settles on it", xlabel="day", xlim=(0, days))
approach.set(ylabel="largest difference (K)")
demo.finish(daily_gaps=daily_gaps, days=days)
