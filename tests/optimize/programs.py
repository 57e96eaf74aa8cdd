"""Small programs with known answers. Each is built once, as its forms take long to compile."""

from functools import cache
from types import SimpleNamespace

import adjointfem as af
import numpy as np
import ufl
from cases import interval, side, square
from dolfinx import fem
from ufl import grad, inner

UNCONSTRAINED = {
    "lbfgs": af.LBFGS(),
    "newton": af.NewtonKrylov(),
    **{name: af.SciPy(name) for name in ("BFGS", "CG", "Newton-CG", "trust-ncg", "L-BFGS-B")},
}
CONSTRAINED = {
    "augmented": af.AugmentedLagrangian(),
    "trust-constr": af.SciPy("trust-constr"),
    "SLSQP": af.SciPy("SLSQP"),
    "conservative": af.MMA(conservative=True),
    "mma": af.MMA(),
}


def each(methods, *names):
    """Arguments for parametrize."""
    chosen = {name: methods[name] for name in names or methods}
    return {"argnames": "method", "argvalues": chosen.values(), "ids": chosen.keys()}


def solve(J, **options):
    return af.minimize(J, progress=False, **options)


@cache
def numbers():
    """Functions of four numbers. Problem 71 is from Hock and Schittkowski's collection."""
    c = fem.Constant(interval(2), np.zeros(4))
    weights, scale = np.array([100, 200, 300, 400]), fem.Constant(c.ufl_domain(), 1.0)
    barrier = sum(float(weights[i]) * c[i] - scale * ufl.ln(c[i]) for i in range(4))
    return SimpleNamespace(
        c=c,
        scale=scale,
        weights=weights,
        barrier=af.ReducedFunctional(barrier, [], c),
        hs71=af.ReducedFunctional(c[0] * c[3] * (c[0] + c[1] + c[2]) + c[2], [], c),
        product=af.ReducedFunctional(c[0] * c[1] * c[2] * c[3], [], c),
        squares=af.ReducedFunctional(ufl.dot(c, c), [], c),
    )


def hs71():
    n = numbers()
    n.c.value = [1, 5, 5, 1]
    constraints = [af.Constraint(n.product, lower=25), af.Constraint(n.squares, equal=40)]
    return n, {"bounds": (1, 5), "constraints": constraints}


@cache
def _heated():
    domain = square(3)
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=4)
    T, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)
    source, edge = fem.Function(V), af.TimeSeries(domain, [0, 0.2, 1])
    k = fem.Constant(domain, 1.0)
    R = (af.Dt(T) * v + k * inner(grad(T), grad(v)) - source * v) * dx
    bcs = [af.DirichletBC(V, edge, side(domain))]
    problem = af.TransientProblem(R, T, bcs, scheme=af.Theta(1), times=np.linspace(0, 1, 4))
    misfit = af.TimeIntegral((T - x[0] * af.Time(domain)) ** 2 * dx)
    J = af.ReducedFunctional(
        misfit + (0.01 * source**2 + (k - 1) ** 2) * dx, problem, [source, edge, k]
    )
    return SimpleNamespace(J=J, T=T, source=source, edge=edge, k=k, dx=dx, problem=problem)


def heated():
    """Transient heat, with a field, a series and a constant as controls."""
    case = _heated()
    case.J([1.0, 0.5, 2.0])
    return case
