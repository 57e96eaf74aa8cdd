"""Where did this pollutant leak, and when? Find both from the readings of monitoring wells.

Water crosses an aquifer of 200 x 100 m, under a head h that falls by 2 m from left to right. The
conductivity K is known, and varies from place to place. Darcy's law gives the water's velocity V:

    div(n V) = 0,    n V = -K grad h,    with the porosity n.

A leak of q(t) grams a day, for each metre of depth, is spread over a Gaussian spot g of known
width about the point p. The water carries it off, and disperses it most along the flow:

    dc/dt + div(V c - D grad c) = q(t) g(x - p) / n,    D = a_T |V| I + (a_L - a_T) V V^T / |V|.

The two problems form a chain: the mixed method's velocity, which conserves water in each cell, is
ELLAM's datum. Find the p and q >= 0 that minimise J = sum (c at a well - its reading)^2 /
(2 noise^2) + sum (dq/dt in a step)^2 / (2 slope^2). The spot's width and dispersion blur q's fast
changes, and the second sum keeps noise from making some up. The flow does not depend on p or q, so
it is solved and tracked only once. L-BFGS starts with no leak, in the middle of the wells.

The readings are synthetic. They come from a mesh twice as fine, in steps a quarter as long, with
seeded noise. Lengths are in metres, times in days, and concentrations in g/m^3, which is mg/l.

    mpirun -n 2 python demos/pollutant_source.py
"""

import adjointfem as af
from adjointfem import transport
import numpy as np
import ufl
from dolfinx import fem, mesh
from harness import Demo, boundary, size_of

LENGTH, WIDTH, FALL, POROSITY, END = 200.0, 100.0, 2.0, 0.25, 360.0
ALONG, ACROSS, SPOT = 1.0, 0.2, 8.0  # the dispersivities, and the spot's standard deviation
WELLS = np.array([(30 + 30 * i, 15 + 20 * j + 10 * (i % 2)) for i in range(5) for j in range(4)])
TRUE_CENTRE, FIRST_GUESS, NOISE = (46.0, 58.0), (90.0, 50.0), 0.2
SLOPE = 1.0  # how fast a leak is expected to change, in g/(m day^2)
demo = Demo(__file__, quick="take fewer cells")
rows, steps = (14, 24) if demo.quick else (20, 24)


class Aquifer:
    """The flow and the plume, on a mesh with n rows of cells."""

    def __init__(self, n: int, times: np.ndarray, centre: tuple, leak: np.ndarray) -> None:
        self.mesh = area = mesh.create_rectangle(demo.comm, [(0, 0), (LENGTH, WIDTH)], (2 * n, n))
        x, y = position = ufl.SpatialCoordinate(area)
        left, right = boundary(area, x=0), boundary(area, x=LENGTH)
        lenses = ufl.sin(x / 19 + 1) * ufl.cos(y / 14) + 0.6 * ufl.sin(x / 31 - y / 12)
        self.conductivity = 25 * ufl.exp(lenses)
        spaces = [fem.functionspace(area, e) for e in [("RT", 2), ("DG", 1), ("Lagrange", 2)]]
        self.velocity, self.head, self.c = V, h, c = [af.State(space) for space in spaces]
        heads = [transport.Dirichlet(FALL, left), transport.Dirichlet(0, right)]
        self.flow = transport.MixedTransport(V, h, heads, diffusivity=self.conductivity / POROSITY)

        self.centre, self.leak = fem.Constant(area, centre), af.TimeSeries(area, times, leak)
        spot = ufl.exp(-((position - self.centre) ** 2) / (2 * SPOT**2)) / (2 * np.pi * SPOT**2)
        speed, source = ufl.sqrt(ufl.dot(V, V)), self.leak * spot / POROSITY
        D = ACROSS * speed * ufl.Identity(2) + (ALONG - ACROSS) * ufl.outer(V, V) / speed
        self.plume = transport.ELLAM(c, velocity=V, diffusivity=D, source=source, times=times)
        self.wells = af.Sensors(c, WELLS)


# The readings, one from each well at the end of each of the model's steps.
times, days = np.linspace(0, END, steps + 1), np.linspace(0, END, 4 * steps + 1)
true_leak = 100 * np.exp(-(((days - 80) / 35) ** 2)) + 60 * np.exp(-(((days - 190) / 45) ** 2))
truth, clean = Aquifer(2 * rows, days, TRUE_CENTRE, true_leak), []
truth.flow.solve()
truth.plume.solve(callback=lambda _: clean.append(truth.wells.read()))
readings = np.random.default_rng(0).normal(clean[4::4], NOISE)

# The fit. In the inner product, a move of 10 m counts as much as 30 g/(m day) all the time.
model, path = Aquifer(rows, times, FIRST_GUESS, 0 * times), []
misfit = af.Misfit(model.wells, af.TimeSeries(model.mesh, times[1:], readings), weights=NOISE**-2)
roughness = af.TimeIntegral((af.Dt(model.leak) / SLOPE) ** 2 * ufl.dx(model.mesh), "right")
objective = misfit + roughness / (2 * LENGTH * WIDTH * times[1])
result = af.minimize(
    af.ReducedFunctional(objective, [model.flow, model.plume], [model.centre, model.leak]),
    bounds=[((0, 0), (LENGTH, WIDTH)), (0, None)],
    riesz=[1 / 10**2, 1 / (30**2 * END)],
    rtol=1e-5,
    callback=lambda _: path.append(model.centre.value.copy()),
    progress=10,
)
af.plot_history(demo.out / "history.png", result.history, "The misfit, with its penalty")

# The recovered plume, for ParaView and for the picture.
xs, ys = np.linspace(0, LENGTH, 101), np.linspace(0, WIDTH, 51)
points = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
grid = af.Sensors(ufl.as_vector([model.c, model.conductivity, *model.velocity]), points)
fields = {"concentration": model.c, "velocity": model.velocity, "head": model.head}
with demo.series("pollutant_source", fields, lambda: (model.wells.read(), grid.read())) as record:
    ledger = model.plume.ledger(callback=record)
fit, maps = map(np.array, zip(*record.readings, strict=True))
concentration, conductivity, *velocity = maps[steps // 2].T.reshape(-1, len(ys), len(xs))

gap = np.interp(days, times, model.leak.values) - true_leak
mass, true_mass = POROSITY * ledger.source.sum(), np.trapezoid(true_leak, days)
courant = np.hypot(*velocity) * times[1] * rows / WIDTH
demo.check("centre_m", model.centre.value, TRUE_CENTRE)
demo.check("centre_error_m", np.linalg.norm(model.centre.value - TRUE_CENTRE), under=1)
demo.check("history_error", np.linalg.norm(gap) / np.linalg.norm(true_leak), under=0.05)
demo.check("mass_g_per_m", mass, true_mass)
demo.check("mass_error", abs(mass / true_mass - 1), under=0.02)
demo.check("rms_misfit", np.sqrt(np.mean((fit[1:] - readings) ** 2)), NOISE)
demo.report(noise=NOISE, imbalance=abs(ledger.imbalance).max() / ledger.stored.max())
demo.report(mean_courant=courant.mean(), largest_courant=courant.max())

(flow, plume), (history, wells) = demo.panels(2, 2, size=(12, 6.6))
colours = flow.pcolormesh(xs, ys, conductivity, norm="log", cmap="YlOrBr_r", shading="gouraud")
flow.figure.colorbar(colours, label="K (m/day)", shrink=0.8)
inlets = [(0, y) for y in np.linspace(4, WIDTH - 4, 14)]
style = {"color": "0.15", "linewidth": 0.6, "broken_streamlines": False}
flow.streamplot(xs, ys, *velocity, start_points=inlets, **style)
flow.set_title("The conductivity, and the flow")

colours = plume.pcolormesh(xs, ys, concentration, vmin=0, cmap="Blues", shading="gouraud")
plume.figure.colorbar(colours, label="c (mg/l)", shrink=0.8)
plume.plot(*WELLS.T, "v", color="0.4", markersize=5, label="wells")
plume.plot(*np.transpose(path), ".-", color="C3", linewidth=0.8, markersize=4, label="iterates")
plume.plot(*TRUE_CENTRE, "ko", fillstyle="none", markersize=11, label="true source")
plume.set_title(f"The recovered plume on day {times[steps // 2]:g}")
plume.legend(loc="lower right", fontsize="small")
for axes in (flow, plume):
    axes.set(xlabel="x (m)", ylabel="y (m)", aspect="equal", xlim=(0, LENGTH), ylim=(0, WIDTH))

history.fill_between(days, true_leak, color="0.85", label="true")
history.plot(times, model.leak.values, ".-", color="C3", label="recovered")
history.set(title="The leak", xlabel="day", ylabel="g/(m day)", xmargin=0)

for colour, well in enumerate(np.argsort(-readings.max(axis=0))[:6]):
    wells.plot(times[1:], readings[:, well], ".", color=f"C{colour}")
    wells.plot(times, fit[:, well], color=f"C{colour}", linewidth=1)
    plume.plot(*WELLS[well], "v", color=f"C{colour}", markersize=9, markeredgecolor="white")
title = "Six wells' synthetic readings (dots) and the fit (lines)"
wells.set(title=title, xlabel="day", ylabel="c (mg/l)", xmargin=0)

unknowns = size_of(model.c.function_space)
demo.finish(iterations=result.iterations, readings=readings.size, unknowns=unknowns, steps=steps)
