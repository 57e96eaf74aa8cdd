"""What heat flux struck this wall? Recover it from the thermocouples buried inside.

A steel wall starts at a uniform temperature. An unknown flux q(t) heats one face, evenly, and a
coolant draws heat from another. The conductivity k and the specific heat c vary with temperature:

    rho c(T) dT/dt = div(k(T) grad T),    k dT/dn = q(t) where it is heated,
    -k dT/dn = h (T - coolant) where it is cooled,    no flux elsewhere.

Find the q that minimises the misfit, J = sum (T at a sensor - its reading)^2 / (2 noise^2). One
backward sweep gives J's derivative by all values of q. The wall damps q's fast changes, so an exact
fit would turn the readings' noise into wild swings. But L-BFGS, started from q = 0 and given
gradients that are smooth in time, finds the slow changes first. So it is stopped as soon as the
misfit is one that noise alone could explain: the discrepancy principle. For N readings, noise gives
2 J the mean N and the deviation sqrt(2 N), and the iteration ends when 2 J is under their sum.

The readings that come with the demo are synthetic: data/make_readings.py made them on a finer mesh.
Units are SI, with temperatures in degrees Celsius.

    mpirun -n 2 python demos/heat_flux_from_sensors.py
    mpirun -n 2 python demos/heat_flux_from_sensors.py --mesh FILE --heated NAME \\
        --readings FILE --sensors FILE --noise 0.2 --conductivity 20:52,800:27
"""

import argparse
from collections.abc import Sequence
from itertools import combinations, pairwise
from pathlib import Path

import adjointfem as af
from adjointfem.physics import heat
import basix
import numpy as np
import ufl
from dolfinx import fem
from harness import DATA, MESHES, Demo, in_cells, size_of
from matplotlib.tri import Triangulation

WALL = MESHES / "cooled_wall.msh"
SECONDS = {"": 1, "s": 1, "sec": 1, "seconds": 1, "ms": 1e-3, "min": 60, "h": 3600}
METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "in": 0.0254}
ZERO_CELSIUS = {"": 0, "c": 0, "degc": 0, "celsius": 0, "k": 273.15, "kelvin": 273.15}
demo = Demo(__file__, quick="take 40 steps, and 4 times the noise")


def positive(text: str) -> float:
    if not 0 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a positive number")
    return float(text)


def celsius(text: str) -> float:
    if not -273.15 < float(text) < np.inf:
        raise argparse.ArgumentTypeError(f"{text} is not a temperature in degrees Celsius")
    return float(text)


def table(text: str) -> list[tuple[float, float]]:
    """A material's property: one number, or pairs of a temperature and a value."""
    try:
        pairs = [pair.split(":") for pair in text.split(",")] if ":" in text else [("0", text)]
        rows = sorted((celsius(T), positive(value)) for T, value in pairs)
    except ValueError:
        raise argparse.ArgumentTypeError("give a number, or pairs like 20:15,800:25") from None
    if len(dict(rows)) < len(rows):
        raise argparse.ArgumentTypeError("give each temperature once")
    return rows


def piecewise_linear(rows: list[tuple[float, float]], T: af.State) -> ufl.core.expr.Expr | float:
    """Linear between a table's rows, and constant beyond them."""
    return rows[0][1] + sum(
        (b - a) / (high - low) * (ufl.min_value(ufl.max_value(T, low), high) - low)
        for (low, a), (high, b) in pairwise(rows)
    )


def looked_up(units: Sequence[str], known: dict[str, float], path: Path) -> np.ndarray:
    keys = [unit.lower().replace(" ", "").lstrip("°º") for unit in units]
    for unit, key in zip(units, keys, strict=True):
        if key not in known:
            demo.stop(
                f"{path} has the unit {unit!r}. Use one of: {', '.join(filter(None, known))}."
            )
    return np.array([known[key] for key in keys])


parser = demo.parser
parser.error = demo.stop  # so that only one rank speaks
add = parser.add_argument_group("the body").add_argument
add("--mesh", type=Path, default=WALL, help="a mesh file")
add("--tags", type=Path, nargs="+", help="files with the groups of an XDMF or DOLFIN XML mesh")
add("--length-unit", choices=METRES, default="m", help="the mesh's (m)")
add("--heated", default="heated", help="the boundary with the unknown flux (%(default)s)")
add("--cooled", help="a boundary (channels, on the demo's mesh; else none)")
add("--film", type=positive, default=5000.0, help="h there, in W/(m² K) (%(default)s)")
add("--coolant", type=celsius, help="its temperature (the initial one)")
add("--initial", type=celsius, default=20.0, help="the temperature at the first time (%(default)s)")
add = parser.add_argument_group("the material", "a table is a number, or T:value,...").add_argument
add("--conductivity", type=table, default="0:14.6,1000:27.3", help="in W/(m K) (%(default)s)")
add("--specific-heat", type=table, default="0:470,1000:650", help="in J/(kg K) (%(default)s)")
add("--density", type=positive, default=7900.0, help="in kg/m³ (%(default)s)")
add = parser.add_argument_group("the measurements").add_argument
add("--readings", type=Path, help="a CSV file: time, and a column for each sensor")
add("--sensors", type=Path, default=DATA / "sensors.csv", help="a CSV file: name, x, y, z")
add("--noise", type=positive, default=0.5, help="a reading's standard deviation (%(default)s K)")
add("--missing", action="append", default=[], help="a mark for a missing reading, such as -9999")
add("--decimal", choices=(".", ","), metavar="MARK", help="the files' decimal mark, if in doubt")
add("--encoding", help="the files' code page, if in doubt")
add = parser.add_argument_group("the run").add_argument
add("--steps", type=int, help="time steps, each with its own value of the flux (120)")
add("--degree", type=int, choices=(1, 2), default=2, help="of the elements (%(default)s)")
args = demo.args
steps = (40 if demo.quick else 120) if args.steps is None else args.steps
if steps < 2:
    demo.stop("--steps must be 2 or more")

# The body, its sensors and their readings, in SI units.
with demo.stopping(OSError, ValueError):
    domain = af.read_mesh(args.mesh, tags=args.tags)
    mesh, metre = domain.mesh, METRES[args.length_unit]
    mesh.geometry.x[:] *= metre
    cooled = args.cooled or ("channels" if args.mesh.resolve() == WALL.resolve() else None)
    heated_ds, cooled_ds = domain.ds(args.heated), domain.ds(cooled) if cooled else None
    V = fem.functionspace(mesh, ("Lagrange", args.degree))
    T, v = af.State(V, "temperature"), ufl.TestFunction(V)

    style = {"decimal": args.decimal, "encoding": args.encoding}
    source = args.readings or DATA / "readings.csv"
    positions = af.read_sensor_positions(args.sensors, **style)
    points = positions.points * looked_up(positions.units, METRES | {"": metre}, args.sensors)
    sensors = af.Sensors(T, points, positions.names)
    log = af.read_measurements(source, positions.names, missing=args.missing, **style)
sampled = log.times * looked_up([log.time_unit], SECONDS, source)
readings = log.values - looked_up(log.units, ZERO_CELSIUS, source)
if len(sampled) < 3:
    demo.stop(f"{source} needs readings at three times or more")
if np.nanmin(readings) < -273.15:
    demo.stop(
        f"{source} has the reading {np.nanmin(readings):g}. If that marks a gap, give --missing."
    )
if (abs(readings[0] - args.initial) > 5 * args.noise).any():
    demo.stop(
        f"the first readings are {readings[0].round(2)} °C, but the body starts at "
        f"{args.initial:g} °C, with a noise of {args.noise:g} K. Give --initial or --noise. The "
        "readings must begin before the heating does."
    )

# The problem, with the flux as its control.
times = np.linspace(sampled[0], sampled[-1], steps + 1)
q = af.TimeSeries(mesh, times, 0.0)
k, c = piecewise_linear(args.conductivity, T), piecewise_linear(args.specific_heat, T)
dx = domain.dx(degree=2 * args.degree)
R = (heat.storage(T, v, args.density * c) + heat.conduction(T, v, k)) * dx
R += heat.influx(v, q) * heated_ds
if cooled:
    coolant = args.initial if args.coolant is None else args.coolant
    R += heat.convection(T, v, args.film, coolant) * cooled_ds
problem = af.TransientProblem(R, T, scheme=af.BDF(2), times=times, initial=args.initial)

# Fit the readings as closely as their noise warrants, and no closer.
noise = args.noise * (4 if demo.quick else 1)  # to cover the error of long steps
count = int(np.isfinite(readings).sum())
explained = (count + np.sqrt(2 * count)) / 2
misfit = af.Misfit(sensors, af.TimeSeries(mesh, sampled, readings), weights=noise**-2)
J = af.ReducedFunctional(misfit, problem, q)
smooth = af.Sobolev(duration=np.ptp(times) / 10)
hottest, fit = fem.Function(V), []


def rms(value: float) -> float:
    return noise * np.sqrt(2 * value / count)


def report(row: np.record) -> None:
    demo.say(f"iteration {row.iteration:3}:  RMS misfit {rms(row.value):8.3f} K")


def read() -> None:
    fit.append(sensors.read())
    if np.argmax(np.max(fit, axis=1)) == len(fit) - 1:
        hottest.x.array[:] = T.x.array


demo.say(f"Heated: {args.heated}. Cooled: {cooled or 'nothing'}.")
with demo.stopping(OSError, af.SolverError):
    with demo.series("temperature", {"temperature": T}, read) as record:
        ending = {"target": explained, "rtol": 0, "max_iterations": 60}
        result = af.minimize(J, riesz=smooth, callback=report, progress=False, **ending)
        problem.solve(callback=record)
    af.plot_history(demo.out / "history.png", result.history, "The misfit of the readings")
if demo.comm.rank == 0:
    rows, header = np.column_stack([times, q.values]), "time [s],flux [W/m^2]"
    np.savetxt(demo.out / "flux.csv", rows, ("%.15g", "%.6g"), ",", header=header, comments="")

# The true flux is known only for the demo's own case.
changed = {name for name, value in vars(parser.parse_args([])).items() if vars(args)[name] != value}
is_known = changed <= {"out", "quick", "steps", "degree", "noise"}
truth = af.read_measurements(DATA / "true_flux.csv") if is_known else None
is_fitted = bool(result.value <= explained)
demo.check("rms_misfit", rms(result.value), noise)
demo.check("peak_flux", q.values.max(), truth.values.max() if truth else None)
if truth:
    gap = np.interp(truth.times, times, q.values) - truth.values[:, 0]
    error = np.linalg.norm(gap) / np.linalg.norm(truth.values)
    demo.check("flux_error", error, under=0.05, binding=is_fitted and changed <= {"out"})

figure = demo.figure(size=(10, 6.8))
flux, match, body = figure.subplot_mosaic("ab;cc", height_ratios=[1, 0.9]).values()
if truth:
    flux.fill_between(truth.times, truth.values[:, 0] / 1e3, color="0.85", label="true")
flux.plot(times, q.values / 1e3, color="C3", label="recovered")
flux.set(title="Heat flux into the body", xlabel="time (s)", ylabel="kW/m²", xmargin=0)
for j, line in enumerate(np.transpose(fit)):
    match.plot(sampled, readings[:, j], ".", color=f"C{j}", alpha=0.45, markeredgewidth=0)
    match.plot(times, line, color=f"C{j}", linewidth=1)
title = f"{'Readings' if args.readings else 'Synthetic readings'} (dots) and the fit (lines)"
match.set(title=title, xlabel="time (s)", ylabel="°C", xmargin=0)

# The body is a graph in 1-D and a map in 2-D. In 3-D, the hottest cells along z are shown.
# Each cell is sampled on a lattice, so that curved edges look curved.
dim, peak, evenly = mesh.topology.dim, np.argmax(np.max(fit, axis=1)), basix.LatticeType.equispaced
lattice = basix.create_lattice(mesh.basix_cell(), 3 if dim < 3 else 1, evenly, True)
cells = in_cells(ufl.as_vector([*(1e3 * ufl.SpatialCoordinate(mesh)), hottest]), mesh, lattice)
nodes = cells[np.argsort(cells[..., -1].mean(axis=1))].reshape(-1, dim + 1)
if dim == 1:
    body.plot(*nodes[np.argsort(nodes[:, 0])].T, color="0.2")
    body.set(xlabel="x (mm)", ylabel="°C")
    marks = np.column_stack([1e3 * points[:, 0], fit[peak]])
else:
    triples = combinations(range(len(lattice)), 3)
    in_cell = Triangulation(*lattice.T).triangles if dim == 2 else list(triples)
    triangles = np.arange(len(nodes)).reshape(len(cells), -1)[:, in_cell].reshape(-1, 3)
    grid = Triangulation(nodes[:, 0], nodes[:, 1], triangles)
    colours = body.tripcolor(grid, nodes[:, -1], shading="gouraud", cmap="inferno")
    figure.colorbar(colours, body.inset_axes((1.02, 0, 0.02, 1)), label="°C")
    body.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal", xmargin=0, ymargin=0)
    marks = 1e3 * points[:, :2]
box = {"boxstyle": "round,pad=0.2", "color": "white", "alpha": 0.85}
for j, (name, mark) in enumerate(zip(positions.names, marks, strict=True)):
    body.plot(*mark, "o", color=f"C{j}", markersize=9, markeredgecolor="white", clip_on=False)
    body.annotate(name, mark, (9, -3), textcoords="offset points", bbox=box, parse_math=False)
body.set_title(f"Temperature at {times[peak]:.4g} s, and the sensors")

demo.report(heat_per_area=np.trapezoid(q.values, times), noise=noise, fitted=is_fitted)
demo.report(iterations=result.iterations, readings=count)
demo.finish(unknowns=size_of(V), steps=steps)
if not is_fitted:
    demo.stop(
        f"the misfit stays at {rms(result.value):.3g} K, above the noise, so do not trust this "
        "flux. Check the material, the boundaries and the sensors' positions; take more --steps; "
        "or raise --noise to cover the model's error."
    )
