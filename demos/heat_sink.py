"""Where should a conductor go, and which way should its fibres run, to keep a plate cool?

The unit square is heated evenly. It is insulated but for the middle tenth of its left edge, which
is held at T = 0. A conductor of density rho may fill 40 % of it:

    minimise  the integral of grad T . k grad T / 2    subject to  mean(rho) <= 0.4,
    where  -div(k grad T) = 1  and  k = (1e-3 + (1 - 1e-3) rho^3) K.

The isotropic conductor has K = 1. The orthotropic one has K = 2 along its fibres and 1 across them,
and their angle is a second design field. Each field has a value for every cell, or is a spline.

At an optimum the fibres follow the heat flux. The material then acts much like K = 2, so that the
compliance is about half of the isotropic one.

    mpirun -n 2 python demos/heat_sink.py [--material orthotropic] [--basis spline]
"""

import argparse
import json
import sys
from dataclasses import dataclass
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import heat
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_unit_square, locate_entities_boundary
from matplotlib.figure import Figure

VOLUME, ALONG, ACROSS = 0.4, 2.0, 1.0
MATERIALS = ["isotropic", "orthotropic"]
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--material", choices=MATERIALS, help="(default: one after the other)")
parser.add_argument("--basis", choices=["cells", "spline"], default="cells")
parser.add_argument("--out", type=Path, default=Path("out/heat_sink"))
parser.add_argument("--quick", action="store_true", help="take a coarse mesh and fewer iterations")
args = parser.parse_args()
cells, iterations, move = (20, 8, 0.1) if args.quick else (120, 25, 0.05)

mesh = create_unit_square(comm, cells, cells, CellType.quadrilateral)
V, Q = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
dx = ufl.dx(mesh, degree=2)
sink = locate_entities_boundary(mesh, 1, lambda p: np.hypot(p[0], p[1] - 0.5) < 0.05 + 1e-9)


@dataclass(frozen=True)
class HeatSink:
    """A finished design, by row and column of the cells."""

    result: af.OptimizationResult
    density: np.ndarray
    angle: np.ndarray
    flux: np.ndarray


def on_grid(field: fem.Function) -> np.ndarray:
    """A DG0 field's values by row and column, on every rank."""
    owned = Q.dofmap.index_map.size_local
    columns, rows = (cells * Q.tabulate_dof_coordinates()[:owned, :2]).astype(int).T
    values = np.zeros((cells, cells, *field.ufl_shape))
    values[rows, columns] = field.x.array.reshape(-1, *field.ufl_shape)[:owned]
    return comm.allreduce(values)


def optimise(material: str) -> HeatSink:
    # From the controls to the conductivity. A spline is smooth already, and needs no filter.
    if args.basis == "spline":
        smooth, angle = (design.BSpline(Q, cells // 2, degree=2, value=c) for c in (VOLUME, 0))
        x, turn = smooth.coefficients, angle.coefficients
    else:
        x, turn = design.densities(mesh, VOLUME), fem.Function(Q)
        smooth, angle = design.CellMeans(design.HelmholtzFilter(x, radius=0.8 / cells)), turn
    rho = design.Heaviside(smooth, sharpness=2)
    k, controls, bounds = design.SIMP(rho, penalty=3, void=1e-3), [x], [(0, 1)]
    if material == "orthotropic":
        k = k * heat.orthotropic([ALONG, ACROSS], angle)
        controls, bounds = [x, turn], [(0, 1), (-np.pi, np.pi)]

    T, v = af.State(V), ufl.TestFunction(V)
    R = (heat.conduction(T, v, k) + heat.source(v, 1)) * dx
    problem = af.SteadyProblem(R, T, [af.DirichletBC(V, 0, sink)])
    result = af.minimize(
        af.ReducedFunctional(heat.compliance(T, k) * dx, problem, controls),
        method=af.MMA(move=move),  # longer moves oscillate under a sharp projection
        bounds=bounds,
        constraints=af.Constraint(rho * dx, upper=VOLUME),
        continuation=af.Continuation({rho.sharpness: [2, 4, 8, 16, 32]}, iterations=iterations),
        max_iterations=2 * iterations,
    )

    flux = design.Field(fem.functionspace(mesh, ("DG", 0, (2,))), heat.flux(T, k))
    fields = {"density": rho, "temperature": T, "flux": flux}
    fields |= {"angle": angle} if material == "orthotropic" else {}
    af.write_fields(args.out / f"{material}.pvd", fields)
    af.plot_history(args.out / f"{material}_history.png", result.history, f"The {material} sink")
    return HeatSink(result, on_grid(rho), on_grid(angle), on_grid(flux))


def misalignment(found: HeatSink) -> float:
    """The angle between fibre and flux in degrees, as a mean weighted by the flux."""
    flux = found.flux @ [1, 1j]
    angles = np.abs(np.angle((flux * np.exp(-1j * found.angle)) ** 2, deg=True)) / 2
    return np.average(angles, weights=np.abs(flux))


def draw(designs: dict[str, HeatSink]) -> Figure:
    figure = Figure(figsize=(5 * len(designs), 5.4), layout="constrained")
    for place, (material, found) in enumerate(designs.items(), start=1):
        axes = figure.add_subplot(1, len(designs), place, xticks=[], yticks=[])
        axes.set(title=f"{material}: compliance {found.result.value:.4f}", xlim=(0, 1), ylim=(0, 1))
        axes.imshow(found.density, "Blues", vmin=0, vmax=1, origin="lower", extent=(0, 1, 0, 1))
        axes.plot([0, 0], [0.45, 0.55], color="crimson", linewidth=6, clip_on=False, zorder=3)
        if material == "orthotropic":
            stride = max(cells // 40, 1)
            rows, columns = np.nonzero(found.density > 0.5)
            shown = (rows % stride == 0) & (columns % stride == 0)
            centres = (columns[shown] + 0.5 + 1j * (rows[shown] + 0.5)) / cells
            half = 0.4 * stride / cells * np.exp(1j * found.angle[rows, columns][shown])
            ends = np.array([centres - half, centres + half])
            axes.plot(ends.real, ends.imag, color="gold", linewidth=1)
    return figure


designs = {name: optimise(name) for name in MATERIALS if args.material in (name, None)}

summary, checks = {"basis": args.basis, "cells": cells**2, "ranks": comm.size}, {}
for name, found in designs.items():
    summary[f"{name}_initial_compliance"] = found.result.history.value[0]
    summary[f"{name}_compliance"] = found.result.value
    # Each figure, and the range that it must lie in.
    checks[f"{name}_volume"] = (found.density.mean(), 0.999 * VOLUME, 1.001 * VOLUME)
    checks[f"{name}_greyness"] = (np.mean(4 * found.density * (1 - found.density)), 0, 0.1)
if "orthotropic" in designs:
    checks["misalignment_degrees"] = (misalignment(designs["orthotropic"]), 0, 3)
if len(designs) == 2:
    ratio = summary["orthotropic_compliance"] / summary["isotropic_compliance"]
    checks["compliance_ratio"] = (ratio, 0.9 * ACROSS / ALONG, 1.2 * ACROSS / ALONG)
misses = [name for name, (found, low, high) in checks.items() if not low <= found <= high]

if comm.rank == 0:
    draw(designs).savefig(args.out / "heat_sink.png", dpi=150)
    summary |= {name: found for name, (found, _, _) in checks.items()}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    print()
    for name, found in designs.items():
        print(f"{name + '_compliance':23}{found.result.value:8.4g}")
    for name, (found, low, high) in checks.items():
        print(f"{name:23}{found:8.4g}  (reference: {low:.4g} to {high:.4g})")
    print(f"\nWritten to {args.out}")
if misses and not args.quick:
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
