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

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh
from matplotlib.figure import Figure

LENGTH, E, DENSITY, LOSS_FACTOR, FORCE = 1.0, 210e9, 7850.0, 0.02, 1e3
SMALLEST, UNIFORM, LARGEST = 1.0, 4.0, 10.0
LOW, HIGH, TOP = 5e3, 10e3, 14e3  # the band, and the end of the whole sweep, in Hz
CM2, MICRON = 1e-4, 1e-6  # the units of sections and of amplitudes
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/frequency_response"))
parser.add_argument("--quick", action="store_true", help="fewer cells, frequencies and iterations")
args = parser.parse_args()
cells, spacing, iterations = (40, 100.0, 7) if args.quick else (100, 50.0, 30)
mode_counts = (4, 8, 16) if args.quick else (4, 8, 16, 32, 64)
band = np.arange(LOW, HIGH + spacing / 2, spacing)
sweep = np.arange(spacing / 2, TOP, spacing)  # midway between the band's frequencies

bar = mesh.create_interval(comm, cells, (0, LENGTH))
V, dx = fem.functionspace(bar, ("Lagrange", 2)), ufl.dx(bar)
u, v = af.State(V), ufl.TestFunction(V)
section = design.densities(bar, UNIFORM)
R = section * CM2 * (solid.inertia(u, v, DENSITY) + E * u.dx(0) * v.dx(0)) * dx
held = [af.DirichletBC(V, 0, mesh.locate_entities_boundary(bar, 0, lambda x: np.isclose(x[0], 0)))]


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


whole = response(sweep)
end = af.Sensors(ufl.as_vector([whole.real, whole.imag]) / MICRON, [LENGTH])
compiled_square = fem.form(square(whole))


def swept() -> tuple[np.ndarray, np.ndarray]:
    """The present bar's complex amplitude at its end, and its mean square, at each frequency."""
    amplitudes, squares = [], []

    def record(_: af.Snapshot) -> None:
        amplitudes.append(complex(*end.read()[0]))
        squares.append(fem.assemble_scalar(compiled_square))

    whole.solve(callback=record)
    return np.array(amplitudes), comm.allreduce(np.array(squares))


def by_position(field: fem.Function) -> np.ndarray:
    """A value for each cell, from left to right, on every rank."""
    owned = slice(field.function_space.dofmap.index_map.size_local)
    rows = np.c_[field.function_space.tabulate_dof_coordinates()[owned, 0], field.x.array[owned]]
    x, values = np.concatenate(comm.allgather(rows)).T
    return values[x.argsort()]


# The uniform bar against its closed form.
amplitudes, uniform_squares = swept()
modulus = (1 + 1j * LOSS_FACTOR) * E
k = 2 * np.pi * sweep * np.sqrt(DENSITY / modulus)
exact = FORCE * np.tan(k * LENGTH) / (modulus * UNIFORM * CM2 * k) / MICRON

# More and more modes against the direct solves.
direct, modal = band_mean(None), {count: band_mean(count) for count in mode_counts}
uniform_value, slopes = direct(), by_position(direct.derivative())
value_errors = [abs(J() / uniform_value - 1) for J in modal.values()]
derivative_errors = [
    np.linalg.norm(by_position(J.derivative()) - slopes) / np.linalg.norm(slopes)
    for J in modal.values()
]

# The design.
result = af.minimize(
    modal[16],
    method=af.MMA(move=0.1),
    bounds=(SMALLEST, LARGEST),
    constraints=af.Constraint(section * dx, upper=UNIFORM * LENGTH),
    max_iterations=iterations,
)
designed_value, sections, (_, squares) = direct(), by_position(section), swept()
in_band = (sweep > LOW) & (sweep < HIGH)

summary = {
    "closed_form_error": abs(amplitudes / exact - 1).max(),
    "modes": mode_counts,
    "modal_value_errors": value_errors,
    "modal_derivative_errors": derivative_errors,
    "uniform_value": uniform_value,
    "designed_value": designed_value,
    "designed_modal_error": abs(result.value / designed_value - 1),
    "reduction": uniform_value / designed_value,
    "reduction_between_frequencies": uniform_squares[in_band].sum() / squares[in_band].sum(),
    "mass_ratio": sections.mean() / UNIFORM,
    "iterations": result.iterations,
    "ranks": comm.size,
}
targets = {
    "the closed form": summary["closed_form_error"] < 1e-3,
    "the convergence of the modes": max(value_errors[-1], derivative_errors[-1]) < 1e-3,
    "the mass limit": summary["mass_ratio"] < 1 + 1e-4,
    "a tenth of the response": summary["reduction_between_frequencies"] > 10,
}

fields = {"real part": whole.real, "imaginary part": whole.imag, "section": section}
with af.FieldSeries(args.out / "response.pvd", fields) as series:
    whole.solve(callback=lambda level: level.step % 10 or series.write(level.time))

if comm.rank == 0:
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    (check, table), (quiet, shape) = figure.subplots(2, 2, width_ratios=(1.4, 1))
    along = {"xlabel": "frequency (kHz)", "xlim": (0, TOP / 1e3)}
    check.semilogy(sweep / 1e3, abs(exact), color="0.75", linewidth=5, label="closed form")
    check.semilogy(sweep / 1e3, abs(amplitudes), linewidth=1.2, label="computed")
    check.set(title="The uniform bar's free end", ylabel="amplitude (µm)", **along)
    table.loglog(mode_counts, np.c_[value_errors, derivative_errors], "o-", label=["J", "dJ/dA"])
    table.set(title="Modal against direct", xlabel="modes", ylabel="relative error")
    table.set_xticks(mode_counts, map(str, mode_counts))
    table.set_xticks([], minor=True)
    quiet.axvspan(LOW / 1e3, HIGH / 1e3, color="0.92")
    sizes = np.sqrt(np.c_[uniform_squares, squares])
    quiet.semilogy(sweep / 1e3, sizes, label=["uniform", "designed"])
    title = f"Over the shaded band, the mean square is {summary['reduction']:.0f} times lower"
    quiet.set(title=title, ylabel="root mean square over the bar (µm)", **along)
    edges = np.linspace(0, LENGTH, cells + 1)
    shape.stairs(sections, edges, fill=True, color="C1", alpha=0.8, label="designed")
    shape.axhline(UNIFORM, color="C0", label="uniform")
    shape.set(title="The bar, held on the left and driven on the right", xlabel="x (m)")
    shape.set(ylabel="section (cm²)", xlim=(0, LENGTH), ylim=(0, 1.2 * LARGEST))
    for axes in figure.axes:
        axes.legend(frameon=False, loc="upper right", ncols=3)
    figure.savefig(args.out / "frequency_response.png", dpi=130)

    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(f"\n{'Modes':>5}{'Error in J':>14}{'In dJ/dA':>12}")
    for row in zip(mode_counts, value_errors, derivative_errors, strict=True):
        print("{:5}{:14.1e}{:12.1e}".format(*row))
    print(
        "\nLargest error against the closed form  {closed_form_error:.1e} "
        "(at full size: under 1e-3)\n"
        "J of the uniform and the designed bar  {uniform_value:.4g}, {designed_value:.4g} µm²\n"
        "Their ratio                            {reduction:.1f}, "
        "or {reduction_between_frequencies:.1f} between the design's frequencies\n"
        "The modes' error in the designed J     {designed_modal_error:.1e}\n"
        "Steel, over the uniform bar's          {mass_ratio:.4f}".format(**summary)
    )
    print(f"Written to {args.out}")
if not args.quick and (misses := [name for name, is_met in targets.items() if not is_met]):
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
