"""Natural frequencies: a NAFEMS benchmark, and a design that raises the lowest through a crossing.

NAFEMS FV32 is a tapered steel membrane in plane stress, with its corners at (0, +-2.5) and
(10, +-0.5) m, clamped along x = 0. Its six lowest frequencies are published.

A portal frame of the same steel, with clamped feet, carries a heavy deck. At a uniform thickness
its lowest mode sways sideways, and in the next one the deck bounces. Over the thickness,

    maximise  -ln(sum_i exp(-rho f_i)) / rho,  with no more steel than at the start.

The lowest frequency f_1 has a kink where two modes cross, but this smooth minimum of the lowest
few has none. Sway is the cheaper mode to stiffen, so it overtakes the bounce. To see that, each
iterate's modes are matched with the first ones by the modal assurance criterion, MAC, which is the
squared cosine of the angle between two shapes.

    mpirun -n 2 python demos/modes.py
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
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

NAFEMS_HZ = np.array([44.623, 130.03, 162.70, 246.05, 379.90, 391.44])
STEEL, DENSITY = solid.Isotropic(200e9, 0.3, plane=solid.PLANE_STRESS), 8000.0
SPAN, HEIGHT, DEPTH, DECK = 8.5, 3.0, 0.5, 500.0  # in m, and the deck in kg/m
THINNEST, UNIFORM, THICKEST, MM = 5.0, 20.0, 80.0, 1e-3
RHO = 1.0  # in 1/Hz
QUADRILATERAL, comm = mesh.CellType.quadrilateral, MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/modes"))
parser.add_argument("--quick", action="store_true", help="coarse meshes, and few iterations")
args = parser.parse_args()
across, through_depth, iterations = (6, 3, 14) if args.quick else (32, 6, 35)


def clamped(V: fem.FunctionSpace, axis: int) -> list[af.DirichletBC]:
    """Hold the edges on which that coordinate is zero."""
    edges = mesh.locate_entities_boundary(V.mesh, 1, lambda x: np.isclose(x[axis], 0))
    return [af.DirichletBC(V, 0, edges)]


# The benchmark.
membrane = mesh.create_rectangle(comm, [(0, -1), (10, 1)], (2 * across, across), QUADRILATERAL)
membrane.geometry.x[:, 1] *= 2.5 - 0.2 * membrane.geometry.x[:, 0]
V = fem.functionspace(membrane, ("Lagrange", 2, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
R = (solid.inertia(u, v, DENSITY) + STEEL.internal_work(u, v)) * ufl.dx(degree=4)
fv32 = af.ModalProblem(R, u, clamped(V, axis=0), modes=6)
fv32.solve()
errors = fv32.frequencies.value / NAFEMS_HZ - 1


# The design.
def is_in_frame(x: np.ndarray) -> np.ndarray:
    return np.minimum(SPAN / 2 - abs(x[0]), HEIGHT - x[1]) < DEPTH + 1e-9


cells = [round(through_depth * length / DEPTH) for length in (SPAN, HEIGHT)]
wall = mesh.create_rectangle(comm, [(-SPAN / 2, 0), (SPAN / 2, HEIGHT)], cells, QUADRILATERAL)
frame = mesh.create_submesh(wall, 2, mesh.locate_entities(wall, 2, is_in_frame))[0]
top = mesh.locate_entities_boundary(frame, 1, lambda x: np.isclose(x[1], HEIGHT))
dx = ufl.dx(frame, degree=4)
ds = ufl.Measure("ds", frame, subdomain_data=mesh.meshtags(frame, 1, top, 1))

V = fem.functionspace(frame, ("Lagrange", 2, (2,)))
u, v = af.State(V), ufl.TestFunction(V)
thickness = design.densities(frame, UNIFORM)
R = thickness * MM * (solid.inertia(u, v, DENSITY) + STEEL.internal_work(u, v)) * dx
R += solid.inertia(u, v, DECK) * ds(1)
portal = af.ModalProblem(R, u, clamped(V, axis=1), modes=3)

J = af.ReducedFunctional(-af.smooth_minimum(portal.frequencies, rho=RHO), portal, thickness)
mass = af.ReducedFunctional(DENSITY * thickness * MM * dx, portal, thickness)
uniform_mass = mass()


def unit_shapes() -> np.ndarray:
    """This rank's entries of each of the frame's modes, scaled to unit length."""
    shapes = np.array([mode.x.array[: 2 * V.dofmap.index_map.size_local] for mode in portal.modes])
    return shapes / np.sqrt(comm.allreduce(np.sum(shapes**2, axis=1, keepdims=True)))


def record(_: object) -> None:
    frequencies.append(portal.frequencies.value.copy())
    macs.append(comm.allreduce(first_shapes @ unit_shapes().T) ** 2)


portal.solve()
first_shapes, frequencies, macs = unit_shapes(), [], []
result = af.minimize(
    J,
    method=af.MMA(move=0.03, conservative=True),
    bounds=(THINNEST, THICKEST),
    constraints=af.Constraint(mass, upper=uniform_mass),
    max_iterations=iterations,
    callback=record,
)

# places[n, i] is where the first iterate's mode i stands in the order of iterate n.
places = np.argmax(macs, axis=2)
followed = np.take_along_axis(np.array(frequencies), places, axis=1)
has_crossed = places[:, 0] > places[:, 1]
summary = {
    "frequencies_hz": fv32.frequencies.value.tolist(),
    "frequency_errors": errors.tolist(),
    "uniform_frequencies_hz": frequencies[0].tolist(),
    "designed_frequencies_hz": frequencies[-1].tolist(),
    "gain": frequencies[-1][0] / frequencies[0][0],
    "mass_ratio": result.constraints[0] / uniform_mass,
    "crossing_iteration": int(has_crossed.argmax()) if has_crossed.any() else None,
    "mac": macs[-1].tolist(),
    "iterations": result.iterations,
    "ranks": comm.size,
}
targets = {
    "FV32's frequencies": abs(errors).max() < 2e-3,
    "the mass limit": summary["mass_ratio"] < 1 + 1e-4,
    "a higher lowest frequency": summary["gain"] > 1,
    "the swap of the two lowest modes": min(macs[-1][0, 1], macs[-1][1, 0]) > 0.9,
}


# The picture.
def at_corners(expression: ufl.core.expr.Expr, domain: mesh.Mesh) -> np.ndarray:
    """Its values by cell, corner and component, on every rank."""
    corners = np.array([(0.0, 0.0), (1, 0), (1, 1), (0, 1)])
    owned = np.arange(domain.topology.index_map(2).size_local, dtype=np.int32)
    return np.concatenate(comm.allgather(fem.Expression(expression, corners).eval(domain, owned)))


def draw_cells(axes: Axes, corners: np.ndarray, **style: object) -> PolyCollection:
    drawn = axes.add_collection(PolyCollection(corners, edgecolor="face", linewidth=0.3, **style))
    axes.set(aspect="equal")
    axes.set_axis_off()
    return drawn


def draw_mode(axes: Axes, mode: fem.Function, title: str) -> None:
    domain = mode.function_space.mesh
    rest, shape = at_corners(ufl.SpatialCoordinate(domain), domain), at_corners(mode, domain)
    size = np.linalg.norm(shape, axis=2)
    reach = 0.06 * np.ptp(rest[..., 0])
    draw_cells(axes, rest, facecolor="0.88")
    draw_cells(axes, rest + reach * shape / size.max(), array=size.mean(axis=1), cmap="viridis")
    low, high = rest.min(axis=(0, 1)) - reach, rest.max(axis=(0, 1)) + reach
    axes.set(title=title, xlim=(low[0], high[0]), ylim=(low[1], high[1]))


figure = Figure(figsize=(12, 10), layout="constrained")
upper, lower = figure.subfigures(2, height_ratios=(1, 1.1))
upper.suptitle("NAFEMS FV32: the modes of a tapered membrane", fontsize=14)
for i, axes in enumerate(upper.subplots(2, 3).flat):
    draw_mode(
        axes, fv32.modes[i], f"{fv32.frequencies.value[i]:#.5g} Hz (NAFEMS: {NAFEMS_HZ[i]:#.5g})"
    )

lower.suptitle("A portal frame: the same steel, and a higher lowest frequency", fontsize=14)
panels = lower.subplot_mosaic("ddh;abh", height_ratios=(1.7, 1), width_ratios=(1, 1, 1.8))
outline, sizes = at_corners(ufl.SpatialCoordinate(frame), frame), at_corners(thickness, frame)
drawn = draw_cells(panels["d"], outline, array=sizes.mean(axis=1).ravel(), cmap="magma_r")
drawn.set_clim(0, THICKEST)
panels["d"].set(title=f"The design, from a uniform {UNIFORM:g} mm")
panels["d"].autoscale_view()
lower.colorbar(drawn, ax=panels["d"], label="thickness (mm)", shrink=0.7)
for i, key in enumerate("ab"):
    draw_mode(panels[key], portal.modes[i], f"Its mode {i + 1}: {frequencies[-1][i]:.2f} Hz")
panels["h"].plot(followed[:, :2], ".-", label=["sway", "bounce"])
if has_crossed.any():
    panels["h"].axvline(has_crossed.argmax() - 0.5, color="0.5", linestyle=":", label="crossing")
panels["h"].set(title="The modes, followed by shape", xlabel="iteration", ylabel="frequency (Hz)")
panels["h"].xaxis.set_major_locator(MaxNLocator(integer=True))
panels["h"].legend(frameon=False, loc="lower right")

for name, problem, more in (("fv32", fv32, {}), ("frame", portal, {"thickness": thickness})):
    shapes = {f"mode {i + 1}": mode for i, mode in enumerate(problem.modes)}
    af.write_fields(args.out / f"{name}.pvd", shapes | more)

if comm.rank == 0:
    figure.savefig(args.out / "modes.png", dpi=130)
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print(f"\n{'FV32 mode':10}{'Computed, Hz':>14}{'NAFEMS, Hz':>12}{'Error':>10}")
    for i, found in enumerate(fv32.frequencies.value):
        print(f"{i + 1:<10}{found:14.3f}{NAFEMS_HZ[i]:12.3f}{errors[i]:10.3%}")
    print(f"\n{'Frame':10}{'Uniform, Hz':>14}{'Designed, Hz':>14}{'Now mode':>10}{'MAC':>8}")
    for i, name in enumerate(("sway", "bounce", "third")):
        place = places[-1, i]
        print(f"{name:10}{followed[0, i]:14.3f}{followed[-1, i]:14.3f}", end="")
        print(f"{place + 1:10}{macs[-1][i, place]:8.3f}")
    print(
        "\nThe lowest frequency is {gain:.3f} times as high, with {mass_ratio:.4f} times the steel"
        "\nThe modes cross at iteration {crossing_iteration}".format(**summary)
    )
    print(f"Written to {args.out}")
if not args.quick and (misses := [name for name, is_met in targets.items() if not is_met]):
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
