"""A support that stays stiff when its load leans: least mean plus standard deviation.

A unit square is clamped along its foot, and a unit force presses on the middle of its top. A fifth
of it may be material. The force's angle a to the vertical is normal, with a deviation s of 10
degrees. With the compliance C = f . u, two designs are made by the SIMP method, as in mbb.py:

    nominal:  least C at a = 0,        robust:  least mean(C) + deviation(C).

The first is a column, which any lean bends. The second spreads two legs. Its statistics come from
a polynomial chaos expansion on 9 nodes, and their derivatives from an adjoint at each.

C is quadratic in the force, so C = p + q cos 2a + r sin 2a, and three plain solves give p, q and r.
That checks the expansion, as with e = exp(-2 s^2)

    mean = p + q e,    variance = q^2 (1 - e^2)^2 / 2 + r^2 (1 - e^4) / 2.

    mpirun -n 2 python demos/robust_design.py --groups 2
"""

import adjointfem as af
from adjointfem import design
from adjointfem import uncertainty as uq
from adjointfem.physics import solid
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, draw_density, quads
from scipy.special import ndtr, ndtri

VOLUME, SPREAD, SMOOTHING = 0.2, np.radians(10), 0.2
demo = Demo(__file__, quick="take a coarse mesh and few iterations")
demo.parser.add_argument("--groups", type=int, default=1, help="groups of ranks to share the nodes")
n, iterations, limit = (20, 15, 32.0) if demo.quick else (64, 200, 16.0)

groups = uq.Groups(demo.args.groups)
mesh = quads((n, n), comm=groups.comm)
dx = ufl.dx(mesh, degree=2)

# From the control to the material.
x = design.densities(mesh, VOLUME)
rho = design.CellMeans(design.HelmholtzFilter(x, radius=0.6 / n))
material = solid.Isotropic(design.SIMP(rho, penalty=3, void=1e-6), 0.3, plane=solid.PLANE_STRESS)

# The support. A point force is an integral over vertices, dP.
V = fem.functionspace(mesh, ("Lagrange", 1, (2,)))
u, v, angle = af.State(V), ufl.TestFunction(V), fem.Constant(mesh, 0.0)
offset = ufl.SpatialCoordinate(mesh) - ufl.as_vector([0.5, 1])
at_tip = ufl.conditional(ufl.lt(ufl.dot(offset, offset), 1e-8), 1.0, 0.0)
force = at_tip * ufl.as_vector([ufl.sin(angle), -ufl.cos(angle)])
R = material.internal_work(u, v) * dx + solid.traction(v, force) * ufl.dP
problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, boundary(mesh, y=0))])
C = solid.external_compliance(u, force) * ufl.dP

chaos = uq.PolynomialChaos(C, problem, {angle: uq.Normal(0, SPREAD)}, order=7, groups=groups)
failure = chaos.failure_probability(above=limit, smoothing=SMOOTHING)
objectives = {
    "nominal": af.ReducedFunctional(C, problem, x),
    "robust": af.ReducedFunctional(chaos.mean + chaos.deviation, chaos, x),
}
angles = SPREAD * ndtri((np.arange(200_000) + 0.5) / 200_000)  # all equally likely
chances, totals = np.geomspace(1e-3, 1, 400), {}
*panels, graph = demo.panels(1, 3, size=(12, 4.6), width_ratios=[1, 1, 1.45])

for name, panel, colour in zip(objectives, panels, ("#c8553d", "#1f6f8b"), strict=True):
    x.x.array[:] = VOLUME
    result = af.minimize(
        objectives[name],
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraints=af.Constraint(rho * dx, upper=VOLUME),
        max_iterations=iterations,
        progress=groups.index == 0,  # the nominal objective knows nothing of the groups
    )
    demo.require(f"{name} convergence", result.converged, binding=not demo.quick)
    chaos.solve()

    # The design's statistics with no expansion. A probability's error is absolute.
    by_angle = af.ReducedFunctional(C, problem, angle)
    level, leaning, upright = by_angle(np.pi / 2), by_angle(np.pi / 4), by_angle(0.0)
    p, q, e = (upright + level) / 2, (upright - level) / 2, np.exp(-2 * SPREAD**2)
    r = leaning - p
    values = p + q * np.cos(2 * angles) + r * np.sin(2 * angles)
    variance = (q**2 * (1 - e**2) ** 2 + r**2 * (1 - e**4)) / 2
    mean, deviation = float(chaos.mean.value), float(chaos.deviation.value)
    for figure, found, exact, allowed in [
        ("mean", mean, p + q * e, 1e-8),
        ("deviation", deviation, np.sqrt(variance), 1e-6),
        ("failure", float(failure.value), ndtr((values - limit) / SMOOTHING).mean(), 1e-3),
    ]:
        error = (found - exact) / (1 if figure == "failure" else exact)
        demo.check(f"{name}_{figure}", found, exact)
        demo.check(f"{name}_{figure}_error", error, within=(-allowed, allowed))
    demo.check(f"{name}_upright", upright)
    demo.check(f"{name}_volume", result.constraints[0], VOLUME)
    totals[name] = mean + deviation
    if groups.index == 0:
        af.write_fields(demo.out / f"{name}.pvd", {"density": rho, "displacement": u})

    title = f"{name.title()} design\nmean {mean:.1f}, deviation {deviation:.1f}"
    draw_density(panel, rho, "Greys", title)
    panel.fill_between([0, 1], -0.04, 0, facecolor="none", hatch="/////", edgecolor="0.4")
    for lean in SPREAD * (np.arange(-2, 3) if name == "robust" else np.zeros(1)):
        tail = (0.5 - 0.24 * np.sin(lean), 1 + 0.24 * np.cos(lean))
        style = {"arrowstyle": "-" if lean else "-|>", "color": colour, "lw": 2}
        style["alpha"] = np.exp(-abs(lean) / SPREAD / 1.6)
        panel.annotate("", (0.5, 1), tail, arrowprops=style)
    panel.set(ylim=(-0.05, 1.26), frame_on=False)
    exceeded = np.quantile(chaos.surrogate()(angles), 1 - chances)
    graph.loglog(exceeded, chances, color=colour, lw=2.5, label=name.title())

graph.axvline(limit, color="0.4", ls="--", lw=1, label=f"Failure, over {limit:g}")
graph.set(xlabel="Compliance", ylabel="Probability of exceeding it", ylim=(1e-3, 1.2))
graph.set_title("Under a load that leans by 0 ± 10°")
graph.grid(alpha=0.25)
demo.require("a gain from the robust design", totals["robust"] < totals["nominal"])
demo.finish(solves=chaos.solves, groups=groups.count)
