"""Which channels carry a fluid from two inlets to two outlets with the least loss of power?

This is Borrvall and Petersson's double pipe. Each end of the box [0, d] x [0, 1] has two ports of
width 1/6, at y = 1/4 and 3/4, with parabolic profiles of peak 1. Each cell has a density rho, from
0 for solid to 1 for fluid, and a third of the box may be fluid. Over rho,

    minimise  J = 1/2 integral (|grad u|^2 + alpha |u|^2),
    where  -div grad u + alpha u + grad p = 0,  div u = 0,
           alpha = 2.5e4 + (2.5e-4 - 2.5e4) rho (1 + q) / (rho + q).

For d = 1 the answer is two straight pipes, with a published J of 25.7. For d = 1.5 it pays to merge
them, since one wide pipe loses far less than two narrow ones.

The paper takes q = 0.01, which finds the layout, and then 0.1. On a fine mesh that leaves the pipes
a porous lining, which lowers J by about a tenth. So a third stage, q = 1, removes the lining, and
J is reported before and after it. With no grey cells, J does not depend on q.

    mpirun -n 2 python demos/double_pipe.py
"""

import argparse
import json
import sys
from pathlib import Path

import adjointfem as af
from adjointfem import design
from adjointfem.physics import flow
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh

SOLID, FLUID, FRACTION = 2.5e4, 2.5e-4, 1 / 3
PUBLISHED, ALLOWED = 25.7, 0.05
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/double_pipe"))
parser.add_argument("--quick", action="store_true", help="a coarse mesh")
parser.add_argument("--cells", type=int, help="across the box; a multiple of 6 fits the ports")
args = parser.parse_args()
cells = args.cells or (12 if args.quick else 60)


def channels(rho: fem.Function, x: float) -> int:
    """How many separate stretches of fluid a cut at x crosses."""
    points = [[x, (row + 0.5) / cells] for row in range(cells)]
    is_fluid = af.Sensors(rho, points).read().ravel() > 0.5
    return int(np.sum(np.diff(is_fluid, prepend=0) == 1))


def optimise(name: str, length: float) -> tuple[dict[str, float], dict[str, fem.Function]]:
    """Design the box of that length, and write its files. Return its figures and fields."""
    counts = [round(length * cells), cells]
    box = mesh.create_rectangle(comm, [[0, 0], [length, 1]], counts, mesh.CellType.quadrilateral)
    dx, y = ufl.dx(box, degree=4), ufl.SpatialCoordinate(box)[1]

    rho, q = design.densities(box, FRACTION), fem.Constant(box, 0.01)
    alpha = design.Field(rho.function_space, SOLID + (FLUID - SOLID) * rho * (1 + q) / (rho + q))
    fluid = flow.Stokes(viscosity=1, resistance=alpha, symmetric_stress=False)

    W = flow.taylor_hood_space(box)
    w = af.State(W)
    u, p = ufl.split(w)
    ports = sum(ufl.max_value(1 - (12 * (y - centre)) ** 2, 0) for centre in (1 / 4, 3 / 4))
    boundary = mesh.locate_entities_boundary(box, 1, lambda x: np.full(x.shape[1], True))
    R = fluid.residual(u, p, *ufl.TestFunctions(W)) * dx
    problem = af.SteadyProblem(R, w, [af.DirichletBC(W.sub(0), [ports, 0], boundary)], zero_mean=p)

    result = af.minimize(
        af.ReducedFunctional(fluid.dissipation(u) / 2 * dx, problem, rho),
        method=af.MMA(),
        bounds=(0, 1),
        constraints=af.Constraint(rho / length * dx, upper=FRACTION),
        continuation=af.Continuation({q: [0.01, 0.1, 1]}, iterations=40),
        rtol=1e-3,
        max_iterations=40,
    )

    fields = {"density": rho, "velocity": w.sub(0)}
    af.plot_history(args.out / f"{name}_history.png", result.history, title=f"d = {length}")
    af.write_fields(args.out / f"{name}.pvd", {**fields, "pressure": w.sub(1)})
    densities = np.concatenate(comm.allgather(rho.x.array[: box.topology.index_map(2).size_local]))
    figures = {
        "dissipation": result.value,
        "porous_dissipation": result.history.value[result.history.stage == 1][-1],
        "fluid_fraction": result.constraints[0],
        "grey_fraction": np.mean((densities > 0.05) & (densities < 0.95)),
        "channels": channels(rho, (length + 1 / cells) / 2),
        "iterations": result.iterations,
    }
    return figures, {f"d = {length}: {label}": field for label, field in fields.items()}


square, square_fields = optimise("straight", length=1)
long, long_fields = optimise("merged", length=1.5)
af.plot_fields(args.out / "double_pipe.png", square_fields | long_fields)

error = square["dissipation"] / PUBLISHED - 1
targets = {
    "the published dissipation": abs(error) < ALLOWED,
    "two pipes for d = 1": square["channels"] == 2,
    "one pipe for d = 1.5": long["channels"] == 1,
    "the volume limit": max(square["fluid_fraction"], long["fluid_fraction"]) < FRACTION + 1e-5,
}
if comm.rank == 0:
    summary = square | {f"merged_{name}": value for name, value in long.items()}
    summary |= {"cells": cells, "ranks": comm.size}
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    rows = {
        "dissipation": ("J", f"{PUBLISHED} for d = 1"),
        "porous_dissipation": ("J after q = 0.1", ""),
        "channels": ("Channels at the middle", "2 and 1"),
        "fluid_fraction": ("Fluid fraction", "1/3"),
        "grey_fraction": ("Grey fraction", ""),
    }
    print(f"\n{f'{cells} cells across':24}{'d = 1':>10}{'d = 1.5':>10}   Reference")
    for name, (label, reference) in rows.items():
        print(f"{label:24}{square[name]:10.4g}{long[name]:10.4g}   {reference}".rstrip())
    print(f"\nJ is {error:+.1%} from {PUBLISHED} (allowed: {ALLOWED:.0%}). Written to {args.out}")
if not args.quick and (misses := [name for name, is_met in targets.items() if not is_met]):
    sys.exit(f"error: missed {', '.join(misses)}" if comm.rank == 0 else 1)
