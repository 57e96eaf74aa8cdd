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

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem import uncertainty as uq
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_unit_square, locate_entities_boundary
from matplotlib.figure import Figure
from scipy.special import ndtr, ndtri

VOLUME, SPREAD, SMOOTHING = 0.2, np.radians(10), 0.2
ALLOWED = {"mean": 1e-8, "deviation": 1e-6, "failure": 1e-3}
world = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/robust_design"))
parser.add_argument("--quick", action="store_true", help="take a coarse mesh and few iterations")
parser.add_argument("--groups", type=int, default=1, help="groups of ranks that share the nodes")
args = parser.parse_args()
n, iterations, limit = (20, 15, 32.0) if args.quick else (64, 60, 16.0)

groups = uq.Groups(args.groups)
mesh = create_unit_square(groups.comm, n, n, CellType.quadrilateral)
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
foot = locate_entities_boundary(mesh, 1, lambda p: np.isclose(p[1], 0))
problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, foot)])
compliance = solid.external_compliance(u, force) * ufl.dP

chaos = uq.PolynomialChaos(
    compliance, problem, {angle: uq.Normal(0, SPREAD)}, order=7, groups=groups
)
failure = chaos.failure_probability(above=limit, smoothing=SMOOTHING)
objectives = {
    "nominal": af.ReducedFunctional(compliance, problem, x),
    "robust": af.ReducedFunctional(chaos.mean + chaos.deviation, chaos, x),
}
angles = SPREAD * ndtri((np.arange(200_000) + 0.5) / 200_000)  # all equally likely


def closed_forms() -> dict[str, float]:
    """The present design's statistics, with no expansion."""
    by_angle = af.ReducedFunctional(compliance, problem, angle)
    level, leaning, upright = by_angle(np.pi / 2), by_angle(np.pi / 4), by_angle(0.0)
    p, q, e = (upright + level) / 2, (upright - level) / 2, np.exp(-2 * SPREAD**2)
    r = leaning - p
    values = p + q * np.cos(2 * angles) + r * np.sin(2 * angles)
    return {
        "upright": upright,
        "mean": p + q * e,
        "deviation": np.sqrt((q**2 * (1 - e**2) ** 2 + r**2 * (1 - e**4)) / 2),
        "failure": ndtr((values - limit) / SMOOTHING).mean(),
    }


def as_image(field: fem.Function) -> np.ndarray:
    """The cells' values, in rows from the foot."""
    count, image = field.function_space.dofmap.index_map.size_local, np.zeros((n, n))
    columns, rows, _ = (n * field.function_space.tabulate_dof_coordinates()[:count]).astype(int).T
    image[rows, columns] = field.x.array[:count]
    return mesh.comm.allreduce(image)


summary, misses, images, surrogates = {"solves": chaos.solves}, [], {}, {}
lines = [f"\n{'':19}{'Expansion':>12}{'Closed form':>13}{'Error':>10}{'Allowed':>9}"]
for name, J in objectives.items():
    x.x.array[:] = VOLUME
    result = af.minimize(
        J,
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraints=af.Constraint(rho * dx, upper=VOLUME),
        max_iterations=iterations,
        progress=groups.index == 0,  # the nominal objective knows nothing of the groups
    )
    chaos.solve()
    found = {"mean": chaos.mean, "deviation": chaos.deviation, "failure": failure}
    exact, images[name], surrogates[name] = closed_forms(), as_image(rho), chaos.surrogate()
    summary |= {f"{name}_upright": exact["upright"], f"{name}_volume": result.constraints[0]}
    for figure, allowed in ALLOWED.items():
        value, label = float(found[figure].value), f"{name} {figure}"
        error = (value - exact[figure]) / (1 if figure == "failure" else exact[figure])
        summary |= {f"{name}_{figure}": value, f"{name}_{figure}_error": error}
        lines.append(f"{label:19}{value:12.6f}{exact[figure]:13.6f}{error:10.1e}{allowed:9.0e}")
        misses += [] if abs(error) < allowed else [f"the {label}"]
    if groups.index == 0:
        af.write_fields(args.out / f"{name}.pvd", {"density": rho, "displacement": u})

nominal, robust = (summary[f"{name}_mean"] + summary[f"{name}_deviation"] for name in objectives)
lines.append(
    f"\nMean + deviation: {nominal:.2f} for the nominal design, {robust:.2f} for the robust"
)
misses += [] if robust < nominal else ["a gain from the robust design"]


def draw(path: Path) -> None:
    figure = Figure(figsize=(12, 4.6), layout="constrained")
    *panels, graph = figure.subplots(1, 3, width_ratios=[1, 1, 1.45])
    chances = np.geomspace(1e-3, 1, 400)
    for panel, name, colour in zip(panels, objectives, ("#c8553d", "#1f6f8b"), strict=True):
        panel.imshow(images[name], "Greys", vmin=0, vmax=1, origin="lower", extent=(0, 1, 0, 1))
        panel.fill_between([0, 1], -0.04, 0, facecolor="none", hatch="/////", edgecolor="0.4")
        for lean in SPREAD * (np.arange(-2, 3) if name == "robust" else np.zeros(1)):
            tail = (0.5 - 0.24 * np.sin(lean), 1 + 0.24 * np.cos(lean))
            style = {"arrowstyle": "-" if lean else "-|>", "color": colour, "lw": 2}
            style["alpha"] = np.exp(-abs(lean) / SPREAD / 1.6)
            panel.annotate("", (0.5, 1), tail, arrowprops=style)
        mean, deviation = summary[f"{name}_mean"], summary[f"{name}_deviation"]
        panel.set_title(f"{name.title()} design\nmean {mean:.1f}, deviation {deviation:.1f}")
        panel.set(xlim=(0, 1), ylim=(-0.05, 1.26))
        panel.set_axis_off()
        values = np.quantile(surrogates[name](angles), 1 - chances)
        graph.loglog(values, chances, color=colour, lw=2.5, label=name.title())
    graph.axvline(limit, color="0.4", ls="--", lw=1, label="Limit")
    graph.set(xlabel="Compliance", ylabel="Probability of exceeding it", ylim=(1e-3, 1.2))
    graph.set_title("Under a load that leans by 0 ± 10°")
    graph.grid(alpha=0.25)
    graph.legend(frameon=False)
    graph.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=130)


if world.rank == 0:
    draw(args.out / "robust_design.png")
    summary |= {"ranks": world.size, "groups": groups.count}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(*lines, f"Failure is a compliance over {limit:g}. Written to {args.out}", sep="\n")
if misses:
    sys.exit(f"error: missed {', '.join(misses)}" if world.rank == 0 else 1)
