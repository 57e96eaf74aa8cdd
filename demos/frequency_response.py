"""The response of a bar to a harmonic force, and a bar that is shaped to be quiet over a band.

A steel bar of length L and section A is held at x = 0, and the force F cos(omega t) pulls at its
free end. With the loss factor eta, the modulus is E* = (1 + i eta) E, and the end's amplitude is

    U(L) = F tan(k L) / (E* A k),    k = omega sqrt(density / E*).

Two of its resonances lie between 5 and 10 kHz. Over the section of each cell,

    minimise  J = the mean of |U|^2 over the bar and that band,  with no more steel than before.

The design is found in the span of the 16 lowest modes, with no large solve at each frequency. A
table shows J and its derivative converging to the direct ones as modes are added, and the direct
response at other frequencies checks the finished design.

    mpirun -n 2 python demos/frequency_response.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, boundary, on_grid, tick_at

LENGTH, E, DENSITY, LOSS_FACTOR, FORCE = 1.0, 210e9, 7850.0, 0.02, 1e3
SMALLEST, UNIFORM, LARGEST = 1.0, 4.0, 10.0
LOW, HIGH, TOP = 5e3, 10e3, 14e3  # the band, and the end of the whole sweep, in Hz
CM2, MICRON = 1e-4, 1e-6  # the units of sections and of amplitudes
demo = Demo(__file__, quick="fewer cells, frequencies and iterations", lenient=True)
cells, spacing, iterations = (40, 100.0, 7) if demo.quick else (100, 50.0, 200)
mode_counts = (4, 8, 16) if demo.quick else (4, 8, 16, 32, 64)
band = np.arange(LOW, HIGH + spacing / 2, spacing)
sweep = np.arange(spacing / 2, TOP, spacing)  # midway between the band's frequencies

bar = mesh.create_interval(demo.comm, cells, (0, LENGTH))
V, dx = fem.functionspace(bar, ("Lagrange", 2)), ufl.dx(bar)
u, v = af.State(V), ufl.TestFunction(V)
section = design.densities(bar, UNIFORM)
R = section * CM2 * (solid.inertia(u, v, DENSITY) + E * u.dx(0) * v.dx(0)) * dx
held = [af.DirichletBC(V, 0, boundary(bar, x=0))]


def response(frequencies: np.ndarray, modes: int | None = None) -> af.FrequencyResponse:
    load = FORCE * v * ufl.ds  # at the held end, the support takes it
    return af.FrequencyResponse(
        R, u, held, load=load, frequencies=frequencies, loss_factor=LOSS_FACTOR, modes=modes
    )


def square(problem: af.FrequencyResponse) -> ufl.Form:
    """The mean of |U|^2 over the bar, in square microns."""
    return (problem.real**2 + problem.imag**2) / (LENGTH * MICRON**2) * dx


def band_mean(modes: int | None) -> af.ReducedFunctional:
    problem = response(band, modes)
    return af.ReducedFunctional(af.BandIntegral(square(problem)) / (HIGH - LOW), problem, section)


# The uniform bar against its closed form.
whole, readings = response(sweep), []
end = af.Sensors(ufl.as_vector([whole.real, whole.imag]) / MICRON, [LENGTH])
mean_square = square(whole)
whole.solve(callback=lambda _: readings.append([*end.read()[0], af.integrate(mean_square)]))
real, imaginary, uniform_squares = np.transpose(readings)
amplitudes, modulus = real + 1j * imaginary, (1 + 1j * LOSS_FACTOR) * E
k = 2 * np.pi * sweep * np.sqrt(DENSITY / modulus)
exact = FORCE * np.tan(k * LENGTH) / (modulus * UNIFORM * CM2 * k) / MICRON
demo.check("closed_form_error", abs(amplitudes / exact - 1).max(), under=1e-3)

# More and more modes against the direct solves.
direct, modal = band_mean(None), {count: band_mean(count) for count in mode_counts}
uniform_value, slopes = direct(), on_grid(direct.derivative())
value_errors = [abs(J() / uniform_value - 1) for J in modal.values()]
gaps = [on_grid(J.derivative()) - slopes for J in modal.values()]
slope_errors = np.linalg.norm(gaps, axis=1) / np.linalg.norm(slopes)
demo.check("modes", mode_counts)
demo.check("modal_value_errors", value_errors)
demo.check("modal_derivative_errors", slope_errors)
demo.require("the last two errors under 1e-3", max(value_errors[-1], slope_errors[-1]) < 1e-3)

# The design.
result = af.minimize(
    modal[16],
    method=af.MMA(change=0.01),
    bounds=(SMALLEST, LARGEST),
    constraints=af.Constraint(section * dx, upper=UNIFORM * LENGTH),
    max_iterations=iterations,
)
designed_value, sections = direct(), on_grid(section)
fields = {"real part": whole.real, "imaginary part": whole.imag, "section": section}
squares = demo.watch(whole, "response", fields, lambda: af.integrate(mean_square), every=10)
in_band = (sweep > LOW) & (sweep < HIGH)
reduction = uniform_value / designed_value
between = uniform_squares[in_band].sum() / squares[in_band].sum()
demo.report(uniform_value=uniform_value, designed_value=designed_value, reduction=reduction)
demo.require("convergence", result.converged)
demo.check("reduction_between_frequencies", between, over=10)
demo.check("mass_ratio", sections.mean() / UNIFORM, under=1 + 1e-4)

(check, table), (quiet, shape) = demo.panels(2, 2, size=(12, 7.5), width_ratios=(1.4, 1))
along = {"xlabel": "frequency (kHz)", "xlim": (0, TOP / 1e3)}
check.semilogy(sweep / 1e3, abs(exact), color="0.75", linewidth=5, label="closed form")
check.semilogy(sweep / 1e3, abs(amplitudes), linewidth=1.2, label="computed")
check.set(title="The uniform bar's free end", ylabel="amplitude (µm)", **along)
table.loglog(mode_counts, np.c_[value_errors, slope_errors], "o-", label=["J", "dJ/dA"])
table.set(title="Modal against direct", xlabel="modes", ylabel="relative error")
tick_at(table, mode_counts)
quiet.axvspan(LOW / 1e3, HIGH / 1e3, color="0.92")
quiet.semilogy(sweep / 1e3, np.sqrt(np.c_[uniform_squares, squares]), label=["uniform", "designed"])
title = f"Over the shaded band, the mean square is {reduction:.0f} times lower"
quiet.set(title=title, ylabel="root mean square over the bar (µm)", **along)
edges = np.linspace(0, LENGTH, cells + 1)
shape.stairs(sections, edges, fill=True, color="C1", alpha=0.8, label="designed")
shape.axhline(UNIFORM, color="C0", label="uniform")
shape.set(title="The bar, held on the left and driven on the right", xlabel="x (m)")
shape.set(ylabel="section (cm²)", xlim=(0, LENGTH), ylim=(0, 1.2 * LARGEST))

demo.report(designed_modal_error=abs(result.value / designed_value - 1))
demo.finish(iterations=result.iterations)
