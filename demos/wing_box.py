"""The lightest composite wing box that neither fails nor buckles, in three manoeuvres.

The box has two skins, two spars, twelve ribs, and three blades along each skin. All are carbon
laminates of 0, 45, -45 and 90 degrees. The controls are the thickness of each part in three zones
along the span, and each skin's share of plies along it. Synthetic air loads act on the ribs.

    minimise the mass,    with  KS(Tsai-Wu) <= 1  in a pull-up, a push-over and a roll,
                          and   the buckling factors >= 1  in the first two.

It works in the logarithms of these and of the thicknesses. A coarse mesh gives the fine one its
first guess.

    mpirun -n 2 python demos/wing_box.py
"""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import laminate, shell
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, size_of
from ufl import dx

SPAN, DEPTH, BAYS, ZONES, MODES = 6.0, 0.24, 12, 3, 10
PARTS = ["upper skin", "lower skin", "spars", "blades"]
MANOEUVRES = {"pull-up": (250e3, 0.0), "push-over": (-100e3, 0.0), "roll": (170e3, 6.0)}
"""Each one's lift, and how it grows along the chord of 1."""
LIMITS = laminate.Strengths(Xt=1500e6, Xc=1200e6, Yt=50e6, Yc=250e6, S=70e6)
CARBON = laminate.Lamina(140e9, 10e9, 0.3, 5e9, G23=3.5e9, density=1600, strengths=LIMITS)
demo = Demo(__file__, quick="take a very coarse mesh alone")


def box(along_bay: int, across_panel: int):
    span, chord, blade = BAYS * along_bay, 4 * across_panel, DEPTH / 4
    skins = [(lambda s, t, z=z: (s, SPAN * t, z), (chord, span)) for z in (0, DEPTH)]
    spars = [(lambda s, t, x=x: (x, SPAN * t, DEPTH * s), (4, span)) for x in (0, 1)]
    feet = [(x, z) for x in (0.25, 0.5, 0.75) for z in (0, DEPTH - blade)]
    blades = [(lambda s, t, x=x, z=z: (x, SPAN * t, z + blade * s), (1, span)) for x, z in feet]
    ribs = [
        (lambda s, t, i=i: (s, SPAN * (i + 1) / BAYS, DEPTH * t), (chord, 4)) for i in range(BAYS)
    ]
    return shell.surface_mesh(*skins, *spars, *blades, *ribs)


def group_of(x: np.ndarray) -> np.ndarray:
    """The number of a cell's thickness. The ribs have the last."""
    places = [np.isclose(x[2], DEPTH), np.isclose(x[2], 0), np.isclose(abs(x[0] - 0.5), 0.5)]
    groups = ZONES * np.select(places, [0, 1, 2], 3) + x[1] * ZONES // SPAN
    return np.where(np.isclose(np.sin(np.pi * BAYS * x[1] / SPAN), 0), 4 * ZONES, groups)


def optimise(mesh, start: list[np.ndarray], method: af.MMA):
    cells, V = fem.functionspace(mesh, ("DG", 0)), shell.function_space(mesh)
    group, (x, y, _) = fem.Function(cells), ufl.SpatialCoordinate(mesh)
    group.interpolate(group_of)
    controls = logarithms, shares = [fem.Constant(mesh, values) for values in start]
    thickness = design.Field(cells, 1e-3 * ufl.exp(af.Tabulated(range(13), logarithms)(group)))
    on_spars, on_ribs = ufl.lt(abs(group - 7), 1.5), ufl.conditional(ufl.gt(group, 11.5), 1, 0)
    others = ufl.conditional(on_spars, 0.1, 0.6 - 0.5 * on_ribs)
    on_skins = ufl.conditional(ufl.lt(group, 2.5), shares[0], shares[1])
    zeros = design.Field(cells, ufl.conditional(ufl.lt(group, 5.5), on_skins, others))
    section = laminate.LaminationParameters(CARBON, thickness, (zeros - 0.1, 0, 2 * zeros - 0.8, 0))
    direction = design.Field(fem.functionspace(mesh, ("DG", 0, (3,))), (on_ribs, 1 - on_ribs, 0))

    u, v, load = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 1.0)
    root, problems, demands = shell.clamped(V, boundary(mesh, y=0)), [], {}
    for name, given in MANOEUVRES.items():
        (lift, twist), buckles = fem.Constant(mesh, given), name != "roll"
        air = lift * (1.1 - (y / SPAN) ** 2) / (8.686 * DEPTH) * (1 + twist * (x - 0.5)) * on_ribs
        wall = shell.Shell(u, section, direction=direction, large_rotations=buckles)
        R = (wall.internal_work(v) + shell.load(v, (0, 0, load * air))) * dx
        if buckles:
            problems.append(critical := af.BucklingProblem(R, u, root, load=load, modes=MODES))
            margins = [-ufl.ln(factor) for factor in critical.factors]
            demands[f"buckling in the {name}"] = af.smooth_maximum(margins, rho=50)
            wall = shell.Shell(critical.response, section, direction=direction)
        else:
            problems.append(af.SteadyProblem(R, u, root))
        failure = af.KS(laminate.tsai_wu(wall), dx, rho=50)
        demands[f"failure in the {name}"] = af.compose(ufl.ln, failure)

    mass = wall.mass * dx
    result = af.minimize(
        af.ReducedFunctional(af.compose(ufl.ln, mass), problems, controls),
        method=method,
        bounds=[(0, np.log(30)), (0.1, 0.7)],
        constraints=[af.Constraint(demand, upper=0) for demand in demands.values()],
        constraint_tolerance=2e-4,
        max_iterations=100,
    )
    used = dict(zip(demands, np.exp(result.history.constraints[-1]), strict=True))
    return result, [c.value for c in controls], used, af.integrate(mass), thickness, problems[0], V


found = [np.log([9, 6.5, 4, 7, 5, 3, 5, 4, 3, 6, 4.5, 3, 2]), np.array([0.3, 0.4])]
STAGES = [((2, 1), 0.02)] if demo.quick else [((3, 2), 0.02), ((6, 5), 0.008)]
for cells, move in STAGES:
    # Only the lowest modes are seen, so a long step would thin a panel that is not yet among them.
    method = af.MMA(move=move, change=0.003)
    result, found, used, mass, thickness, pull_up, V = optimise(box(*cells), found, method)

demo.require("converged", result.converged)
demo.check("worst_violation", max(0, max(used.values()) - 1), under=1e-3)
demo.check("least_buckling_factor", pull_up.factors.value[0], over=1)
demo.check("unknowns", size_of(V), over=0 if demo.quick else 100_000)
millimetres = np.exp(found[0])
demo.report(
    constraints=used, thicknesses_mm=millimetres.tolist(), shares_along_span=found[1].tolist()
)
mode = shell.displacement(pull_up.modes[0])
fields = {"thickness": thickness, "pull-up": shell.displacement(pull_up.response), "mode": mode}
af.write_fields(demo.out / "wing_box.pvd", fields)

sizes, limits, skin = demo.panels(1, 3, size=(14, 4), width_ratios=[1, 1, 1.4])
for part, values in zip(PARTS, millimetres[:-1].reshape(4, ZONES), strict=True):
    sizes.stairs(values, np.linspace(0, SPAN, ZONES + 1), baseline=None, label=part, linewidth=2)
sizes.set(title=f"The lightest wing box: {mass:.0f} kg", xlabel="span, m", ylabel="thickness, mm")
limits.barh(list(used), list(used.values()), color="C0")
limits.axvline(1, color="k")
limits.set(title="The part of each limit that it uses")
X, Y = np.meshgrid(np.linspace(0, 1, 33), np.linspace(0, SPAN, 193))
w = af.Sensors(mode[2], np.column_stack([X.ravel(), Y.ravel(), np.full(X.size, DEPTH)])).read()
skin.pcolormesh(Y, X, w.reshape(X.shape) / np.abs(w).max(), cmap="RdBu", vmin=-1, vmax=1)
skin.set(title="The upper skin's first mode in the pull-up", xlabel="span, m", ylabel="chord, m")
demo.finish(mass=mass, iterations=result.iterations)
