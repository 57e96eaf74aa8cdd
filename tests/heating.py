"""A linear heat problem that tests vary."""

from types import SimpleNamespace

import adjointfem as af
import numpy as np
import ufl
from cases import field, side, square
from dolfinx import fem
from ufl import grad, inner


def heat(domain=None, extra=None, steps=16, **options):
    """``extra(case)`` adds a term to the residual, and ``options`` go to the problem."""
    domain = domain or square()
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=4)
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    k, f = field(domain, ("DG", 0), lambda x: 1 + x[0]), fem.Constant(domain, 2.0)
    case = SimpleNamespace(mesh=domain, V=V, dx=dx, u=u, v=v, t=t, k=k, f=f)
    case.R = (af.Dt(u) * v + k * inner(grad(u), grad(v)) - f * v) * dx
    if extra:
        case.R += extra(case)
    case.bcs = [af.DirichletBC(V, 0.0, side(domain))]
    options = {"scheme": af.BDF(1), "times": np.linspace(0, 1, steps + 1)} | options
    case.problem = af.TransientProblem(case.R, u, case.bcs, **options)
    case.functional = af.TimeIntegral(u**2 * dx)
    case.J = af.ReducedFunctional(case.functional, case.problem, k)
    return case


def cubic(case):
    return case.u**3 * case.v * case.dx


def advection(case):
    return 3 * case.u.dx(0) * case.v * case.dx
