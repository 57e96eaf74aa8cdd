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

import adjointfem as af
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import create_unit_square, locate_entities, refine
from harness import Demo, boundary, interpolated, size_of
from ufl import dx, grad, inner, pi, sin

ALPHA, TOLERANCE = 1e-6, 1e-9
demo = Demo(__file__, quick="take only the two coarsest meshes")
divisions = [16, 32] if demo.quick else [16, 32, 64, 128]


def norm(field: ufl.core.expr.Expr) -> float:
    return np.sqrt(af.integrate(field**2 * dx(degree=4)))


def run(J: af.ReducedFunctional, **options: object) -> af.OptimizationResult:
    J.controls.interpolate(lambda x: x[0] + x[1])
    return af.minimize(J, rtol=0, max_iterations=500, progress=False, **options)


rows = []
demo.say("    h  controls  L-BFGS  Newton  L-BFGS in l2  error in f")
for n in divisions:
    square = create_unit_square(demo.comm, n, n)
    square.topology.create_entities(1)
    central = locate_entities(square, 1, lambda x: (abs(x[:2] - 0.5) < 0.25 + 1e-9).all(axis=0))
    mesh = refine(square, central)[0]

    V, Q = fem.functionspace(mesh, ("Lagrange", 1)), fem.functionspace(mesh, ("DG", 0))
    u, v, f = af.State(V), ufl.TestFunction(V), fem.Function(Q)
    x, y = ufl.SpatialCoordinate(mesh)
    w = sin(pi * x) * sin(pi * y)
    R = (inner(grad(u), grad(v)) - f * v) * dx
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, boundary(mesh))])
    cost = ((u - w / (2 * pi**2)) ** 2 + ALPHA * f**2) / 2 * dx(degree=4)
    J = af.ReducedFunctional(cost, problem, f)

    # The l2 gradient shrinks with the cells, so that run is stopped by the L2 gradient too.
    plain = run(J, riesz="l2", callback=lambda _, J=J: norm(J.gradient("L2")) < TOLERANCE)
    newton = run(J, atol=TOLERANCE, method=af.NewtonKrylov())
    lbfgs = run(J, atol=TOLERANCE)

    exact = w / (1 + 4 * ALPHA * pi**4)
    iterations = lbfgs.iterations, newton.iterations, plain.iterations
    has_ended = lbfgs.converged and newton.converged and plain.reason == "callback"
    row = size_of(Q), *iterations, norm(f - exact) / norm(exact), has_ended
    demo.say("{:>5}{:10}{:8}{:8}{:14}{:12.2e}".format(f"1/{n}", *row))
    rows.append(row)
controls, counts, newton_counts, l2_counts, errors, converged = zip(*rows, strict=True)

error = interpolated(f - exact, mesh, ("DG", 0))
fields = {"control f": f, "state u": u, "f - exact, at the cells' centres": error}
title = f"L-BFGS takes {', '.join(map(str, counts))} iterations from h = 1/16 to 1/{n}"
demo.show(fields, title, lbfgs.history)

demo.check("iterations", counts, under=57)
demo.check("spread", max(counts) / min(counts) - 1, within=(0, 0.2))
demo.check("control_order", -np.polyfit(np.log(divisions), np.log(errors), 1)[0], 1, over=0.9)
demo.require("convergence", all(converged))
demo.report(newton_iterations=newton_counts, l2_iterations=l2_counts, converged=converged)
demo.finish(divisions=divisions, controls=controls, control_errors=errors)
