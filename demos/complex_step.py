"""Is the adjoint exact to the last digits? The complex step on a vibrating, perforated strip.

A strip of thickness b is clamped at its left end. A pulse of force f on its right end bends it, and
it then vibrates freely. In plane stress, with a little Kelvin-Voigt damping eta,

    density b d2u/dt2 = div(b (sigma + eta dsigma/dt)),    sigma = 2 mu eps + lambda tr(eps) I.

There are four functionals: the mass, the compliance (f . u, integrated over time), and two smooth
maxima of the von Mises stress over space and time. Each is analytic in b, so along a direction d

    Im J(b + i h d) / h = dJ[d] + O(h^2).

Unlike a finite difference, this subtracts nothing, so h may be as small as we like. Its distance
from the adjoint's dJ[d] must fall as h^2 to round-off and stay there, for every time scheme.

It needs the complex build of DOLFINx: pip's extra `dolfinx-complex`, in an environment of its own.
In a checkout, `make setup-complex` makes one:

    .venv-complex/bin/python demos/complex_step.py
"""

import argparse
import json
import sys
from pathlib import Path
from time import perf_counter

import adjointfem as af
from adjointfem.schemes import Scheme
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import default_scalar_type, fem
from matplotlib.figure import Figure
from ufl import grad, inner, sym, tr

STRIP = Path(__file__).parents[1] / "meshes" / "perforated_strip.msh"
SCHEMES = {
    "Newmark": af.Newmark(),
    **{f"DIRK {order}": af.DIRK(order) for order in (2, 3, 4)},
    **{f"BDF {order}": af.BDF(order) for order in (1, 2, 3)},
    **{f"AdamsMoulton {order}": af.AdamsMoulton(order) for order in (1, 2)},
}
TOLERANCE = 1e-10
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/complex_step"))
parser.add_argument("--quick", action="store_true", help="take 40 time steps, not 1,000")
args = parser.parse_args()


def stop(message: str) -> None:
    sys.exit(f"error: {message}" if comm.rank == 0 else 1)


def say(line: str) -> None:
    if comm.rank == 0:
        print(line, flush=True)


if not np.issubdtype(default_scalar_type, np.complexfloating):
    stop(
        "this demo needs the complex build of DOLFINx. Install the extra dolfinx-complex in an "
        "environment of its own; in a checkout, `make setup-complex` makes .venv-complex"
    )
started = perf_counter()

# The strip, its thickness, and the direction in which the thickness changes.
domain = af.read_mesh(STRIP)
mesh, dx, tip = domain.mesh, domain.dx, domain.ds("right")
V, Q = fem.functionspace(mesh, ("Lagrange", 1, (2,))), fem.functionspace(mesh, ("DG", 0))
u, v, t = af.State(V, "displacement"), ufl.TestFunction(V), af.Time(mesh)
b, direction = fem.Function(Q, name="thickness"), fem.Function(Q)
b.interpolate(lambda x: 1.2 - 0.1 * x[0])
direction.interpolate(lambda x: 1 + 0.5 * np.cos(3 * x[0] + 2 * x[1]))

# The residual. The slowest mode has a period of about 100.
# BDF 3 amplifies undamped modes with omega dt near 1; eta = 0.4 dt is enough to hold them down.
E, nu, density, eta = 1000.0, 0.3, 1000.0, 0.1
mu, lam = E / (2 * (1 + nu)), E * nu / (1 - nu**2)
sigma = 2 * mu * sym(grad(u)) + lam * tr(grad(u)) * ufl.Identity(2)
PULSE, TIME_STEP = 50.0, 0.25
f = ufl.as_vector([0, -0.03]) * ufl.conditional(t < PULSE, ufl.sin(np.pi * t / PULSE) ** 2, 0)
R = density * b * inner(af.Dt(u, 2), v) * dx - inner(f, v) * tip
R += b * inner(sigma + eta * af.Dt(sigma), grad(v)) * dx
clamp = af.DirichletBC(V, 0.0, domain.facets("left"))
times = TIME_STEP * np.arange(41 if args.quick else 1001)

# The functionals. The small term gives the root a derivative where the stress is zero.
sxx, syy, sxy = sigma[0, 0], sigma[1, 1], sigma[0, 1]
von_mises = ufl.sqrt(sxx**2 - sxx * syy + syy**2 + 3 * sxy**2 + 0.01**2)
functionals = {
    "mass": af.AtEnd(b * dx),
    "compliance": af.TimeIntegral(inner(f, u) * tip),
    "KS": af.KS(von_mises, dx, rho=30),
    "induced exponential": af.InducedExponential(von_mises, dx, rho=30),
}


def reduced(scheme: Scheme) -> af.ReducedFunctional:
    problem = af.TransientProblem(R, u, [clamp], scheme=scheme, times=times)
    return af.ReducedFunctional(list(functionals.values()), problem, b)


# For each scheme, one backward sweep for all four derivatives, and a complex run for each h.
steps = [10.0**-k for k in range(4, 17, 6 if args.quick else 2)]
unknowns, controls = 2 * V.dofmap.index_map.size_global, Q.dofmap.index_map.size_global
say(f"{unknowns} unknowns, {controls} controls, {len(times) - 1} steps, {comm.size} ranks\n")
say(f"Relative error of the complex step at h = {steps[-1]:g}")
say(f"{'':16}" + "".join(f"{name:>21}" for name in functionals))
tables = {}
for name, scheme in SCHEMES.items():
    tables[name] = af.complex_step(reduced(scheme), direction, steps=steps)
    say(f"{name:16}" + "".join(f"{error:21.1e}" for error in tables[name].errors["complex"][-1]))
worst_error = float(np.max([table.errors["complex"][-1] for table in tables.values()]))

# An unstable run has an exact adjoint too, so check that the schemes tell the same story.
slopes = np.array([table.adjoint for table in tables.values()])
spread = float(np.abs(slopes / slopes[0] - 1).max())

# One more run for the fields. Files and pictures take real functions.
displacement = fem.Function(V, dtype=np.float64)
stress, peak, thickness = (fem.Function(Q, dtype=np.float64) for _ in range(3))
thickness.x.array[:] = b.x.array.real
stress_formula = fem.Expression(von_mises, Q.element.interpolation_points)
complex_stress = fem.Function(Q)
motion = {"displacement": displacement, "von_mises": stress}

with af.FieldSeries(args.out / "vibration.pvd", motion) as series:

    def record(level: af.Snapshot) -> None:
        complex_stress.interpolate(stress_formula)
        displacement.x.array[:], stress.x.array[:] = u.x.array.real, complex_stress.x.array.real
        np.maximum(peak.x.array, stress.x.array, out=peak.x.array)
        if level.time in times[::10]:
            series.write(level.time)

    values = reduced(af.Newmark())(callback=record)
af.write_fields(args.out / "strip.pvd", {"thickness": thickness, "peak_von_mises": peak})

cells = mesh.topology.index_map(2).size_local
corners = comm.gather(mesh.geometry.x[mesh.geometry.dofmaps[0][:cells], :2])
peaks = comm.gather(peak.x.array[Q.dofmap.list[:cells, 0]])


def draw(path: Path) -> None:
    figure = Figure(figsize=(13, 7), layout="constrained")
    panels = figure.subplot_mosaic([list(functionals), ["strip"] * len(functionals)])
    for column, functional in enumerate(functionals):
        axes = panels[functional]
        for (name, table), marker in zip(tables.items(), "osD^v<>x+", strict=True):
            errors = np.maximum(table.errors["complex"][:, column], 1e-16)  # zero has no logarithm
            axes.loglog(steps, errors, marker=marker, fillstyle="none", linewidth=1, label=name)
        axes.axhline(TOLERANCE, color="0.4", linestyle="--", label="tolerance")
        axes.set(title=functional, xlabel="step h", ylim=(3e-17, 1e-5), xticks=steps[::2])
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
    panels["mass"].set_ylabel("relative error (at least 1e-16)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right upper")

    x, y = np.concatenate(corners).reshape(-1, 2).T
    triangles = np.arange(len(x)).reshape(-1, 3)
    colours = panels["strip"].tripcolor(x, y, triangles, facecolors=np.concatenate(peaks))
    panels["strip"].set(title="largest von Mises stress over time (Newmark)", aspect="equal")
    panels["strip"].margins(0)
    figure.colorbar(colours, cax=panels["strip"].inset_axes((1.02, 0, 0.015, 1)))
    figure.savefig(path, dpi=150)


if comm.rank == 0:
    draw(args.out / "complex_step.png")
    summary = {
        "worst_error": worst_error,
        "spread_between_schemes": spread,
        "functionals": list(functionals),
        "newmark_values": values.tolist(),
        "complex_steps": steps,
        "schemes": {
            name: {"adjoint": table.adjoint.tolist(), "errors": table.errors["complex"].tolist()}
            for name, table in tables.items()
        },
        "unknowns": unknowns,
        "controls": controls,
        "steps": len(times) - 1,
        "ranks": comm.size,
        "seconds": perf_counter() - started,
    }
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
say(f"\nWorst error {worst_error:.1e} (reference: {TOLERANCE:g} or less)")
say(f"The schemes' derivatives are within {spread:.0%} of Newmark's (reference: under 20%)")
say(f"\nWritten to {args.out}")
if not (worst_error <= TOLERANCE and spread < 0.2):
    stop("the derivative failed its check")
