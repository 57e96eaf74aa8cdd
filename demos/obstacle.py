"""Steer a membrane that is draped over a ball, by a distributed load.

On the square (-2, 2)^2 the membrane stays above the unit ball, and is pushed up only where it
touches that:

    u >= ball,    -div grad u >= f + f0,    and one of the two is an equality.

    minimise  integral ((u - target)^2 + alpha f^2) / 2    over the load f.

With no load, u is the ball out to r = 0.698, and A log(2 / r) beyond. The target and f0 are made so
that this u is the optimal state, and a known pattern the optimal f: that is zero where the membrane
touches, and ``alpha div grad f = u - target`` elsewhere. The search starts from f = 0, where the
membrane touches in other places.

    mpirun -n 2 python demos/obstacle.py
"""

import adjointfem as af
import numpy as np
import ufl
from dolfinx import fem
from harness import Demo, boundary, interpolated, quads, size_of
from scipy.optimize import brentq

ALPHA, RIM = 0.01, 1.9
demo = Demo(__file__, quick="take a coarse mesh", lenient=True)
mesh = quads((32, 32) if demo.quick else (128, 128), (-2, -2), (2, 2))
V, x, dx = fem.functionspace(mesh, ("Lagrange", 1)), ufl.SpatialCoordinate(mesh), ufl.dx(degree=4)
r = ufl.sqrt(ufl.dot(x, x) + 1e-30)

# The membrane leaves the ball with the ball's height and slope.
contact = brentq(lambda a: a**2 * np.log(2 / a) - (1 - a**2), 0.1, 0.99)
ball = ufl.conditional(ufl.lt(r, 0.9), ufl.sqrt(abs(1 - r**2)), (1 - 0.9 * r) / np.sqrt(0.19))
draped = ufl.conditional(
    ufl.lt(r, contact), ball, contact**2 / np.sqrt(1 - contact**2) * ufl.ln(2 / r)
)
best = 60 * x[0] * x[1] * ufl.max_value((r - contact) * (RIM - r), 0) ** 3
target = draped - ALPHA * ufl.div(ufl.grad(best))

u, v, f = af.State(V, "height"), ufl.TestFunction(V), fem.Function(V, name="load")
R = (ufl.inner(ufl.grad(u), ufl.grad(v)) - (f - best) * v) * dx
problem = af.SteadyProblem(
    R, u, [af.DirichletBC(V, draped, boundary(mesh)), af.Bounds(V, lower=ball)]
)
J = af.ReducedFunctional(((u - target) ** 2 + ALPHA * f**2) / 2 * dx, problem, f)
result = af.minimize(J, rtol=1e-5, max_iterations=60, progress=5)


def error(found: fem.Function, exact: ufl.core.expr.Expr) -> float:
    return float(
        np.sqrt(af.integrate((found - exact) ** 2 * dx) / af.integrate(exact**2 * dx(mesh)))
    )


demo.check("state_error", error(u, draped), under=2e-3)
demo.check("load_error", error(f, best), under=0.02)
gap = interpolated(u - ball, mesh, ("Lagrange", 1))
demo.check("least_gap", demo.comm.allreduce(gap.x.array.min(), op=min), over=-1e-12)
touches = ufl.conditional(ufl.lt(gap, 1e-4), 1.0, 0.0)
demo.check("contact_radius", np.sqrt(af.integrate(touches * dx) / np.pi), contact, rtol=0.03)
demo.show(
    {"height": u, "optimal load": f, "contact": touches}, "A membrane over a ball", result.history
)
demo.finish(iterations=result.iterations, unknowns=size_of(V))
