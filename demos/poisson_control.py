"""Optimal control of Poisson's equation, in as many iterations on a fine mesh as on a coarse one.

On the unit square, with w = sin(pi x) sin(pi y), d = w / (2 pi^2) and alpha = 1e-6,

    minimise |u - d|^2 / 2 + alpha |f|^2 / 2,    where -div grad u = f, and u = 0 on the edge.

The exact control is f = w / (1 + 4 alpha pi^4). In each cell u is linear and f constant. The
central square is refined once. From f = x + y, each run goes on to an L2 gradient of 1e-9.

A method that measures its steps in L2 sees the same problem on every mesh. One that takes the dot
product of the coefficients, "l2", also sees the cells' sizes. dolfin-adjoint's tutorial on this
problem needs 50 to 57 iterations of L-BFGS, or 3 of Newton's method, from h = 1/16 to 1/128.

    mpirun -n 2 python demos/poisson_control.py
"""

import argparse
import json
import sys
from pathlib import Path
from typing import Any

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, create_unit_square, exterior_facet_indices, locate_entities, refine
from ufl import dx, grad, inner, pi, sin

ALPHA, TOLERANCE = 1e-6, 1e-9
comm = MPI.COMM_WORLD

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default=Path("out/poisson_control"))
parser.add_argument("--quick", action="store_true", help="take only the two coarsest meshes")
args = parser.parse_args()
divisions = [16, 32] if args.quick else [16, 32, 64, 128]


def norm(field: ufl.core.expr.Expr) -> float:
    return np.sqrt(af.integrate(field**2 * dx(degree=4)))


def graded_square(n: int) -> Mesh:
    mesh = create_unit_square(comm, n, n)
    mesh.topology.create_entities(1)
    central = locate_entities(mesh, 1, lambda x: (abs(x[:2] - 0.5) < 0.25 + 1e-9).all(axis=0))
    mesh = refine(mesh, central)[0]
    mesh.topology.create_connectivity(1, 2)
    return mesh


def study(n: int) -> tuple[dict, dict[str, fem.Function], np.recarray]:
    """The figures, the optimal fields and the history of L-BFGS, on one mesh."""
    mesh = graded_square(n)
    V, Q = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
    u, v, f, start = af.State(V), ufl.TestFunction(V), fem.Function(Q), fem.Function(Q)
    start.interpolate(lambda x: x[0] + x[1])
    x, y = ufl.SpatialCoordinate(mesh)
    w = sin(pi * x) * sin(pi * y)

    edge = af.DirichletBC(V, 0, exterior_facet_indices(mesh.topology))
    problem = af.SteadyProblem((inner(grad(u), grad(v)) - f * v) * dx, u, [edge])
    cost = ((u - w / (2 * pi**2)) ** 2 + ALPHA * f**2) / 2 * dx(degree=4)
    J = af.ReducedFunctional(cost, problem, f)

    def run(**options: Any) -> af.OptimizationResult:
        J(start)
        return af.minimize(J, rtol=0, max_iterations=500, progress=False, **options)

    # The l2 gradient shrinks with the cells, so that run is stopped by the L2 gradient too.
    plain = run(riesz="l2", callback=lambda _: norm(J.gradient("L2")) < TOLERANCE)
    newton = run(atol=TOLERANCE, method=af.NewtonKrylov())
    lbfgs = run(atol=TOLERANCE)

    exact = w / (1 + 4 * ALPHA * pi**4)
    figures = {
        "controls": Q.dofmap.index_map.size_global,
        "iterations": lbfgs.iterations,
        "newton_iterations": newton.iterations,
        "l2_iterations": plain.iterations,
        "control_errors": norm(f - exact) / norm(exact),
        "converged": lbfgs.converged and newton.converged and plain.reason == "callback",
    }
    error = fem.Function(Q)
    error.interpolate(fem.Expression(f - exact, Q.element.interpolation_points))
    return (
        figures,
        {"control f": f, "state u": u, "f - exact, at the cells' centres": error},
        lbfgs.history,
    )


def show(text: str) -> None:
    if comm.rank == 0:
        print(text, flush=True)


show("    h  controls  L-BFGS  Newton  L-BFGS in l2  error in f")
rows = []
for n in divisions:
    figures, fields, history = study(n)
    rows.append(figures)
    show("{:>5}{:10}{:8}{:8}{:14}{:12.2e}".format(f"1/{n}", *figures.values()))

summary: dict[str, Any] = {name: [row[name] for row in rows] for name in rows[0]}
counts, errors = summary["iterations"], summary["control_errors"]
spread = max(counts) / min(counts) - 1
order = -np.polyfit(np.log(divisions), np.log(errors), 1)[0]
summary |= {"divisions": divisions, "spread": spread, "control_order": order, "ranks": comm.size}

title = f"L-BFGS takes {', '.join(map(str, counts))} iterations from h = 1/16 to 1/{divisions[-1]}"
af.plot_fields(args.out / "poisson_control.png", fields, title)
af.plot_history(args.out / "history.png", history, f"L-BFGS at h = 1/{divisions[-1]}")
af.write_fields(args.out / "poisson_control.pvd", fields)
if comm.rank == 0:
    (args.out / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
show(f"\nL-BFGS takes at most {max(counts)} iterations (reference: under 57)")
show(f"Its counts differ by {spread:.0%} (reference: at most 20%)")
show(f"The control's error has order {order:.2f} (reference: 1)\nWritten to {args.out}")
if not (all(summary["converged"]) and max(counts) < 57 and spread <= 0.2 and order > 0.9):
    sys.exit("error: a run did not converge, or missed its reference" if comm.rank == 0 else 1)
