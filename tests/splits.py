"""Schemes that couple their stages or weight labelled terms, and a problem for all of them."""

from types import SimpleNamespace

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from cases import interval, side
from dolfinx import fem

LENGTH = 12.0
LOBATTO_IIIA = {
    "A": [[0, 0, 0], [5 / 24, 1 / 3, -1 / 24], [1 / 6, 2 / 3, 1 / 6]],
    "b": [1 / 6, 2 / 3, 1 / 6],
}
LOBATTO_IIIB = {
    "A": [[1 / 6, -1 / 6, 0], [1 / 6, 1 / 3, 0], [1 / 6, 5 / 6, 0]],
    "b": [1 / 6, 2 / 3, 1 / 6],
}


def splitting(first, second, method="strang", substeps=1):
    reacting = af.SplitPart(second, terms="reaction", substeps=substeps)
    return af.Splitting(af.SplitPart(first), reacting, method=method)


SCHEMES = {
    **{f"radau{order}": (af.Radau(order), order) for order in (1, 3, 5)},
    **{f"gauss{order}": (af.Gauss(order), order) for order in (2, 4, 6)},
    **{f"ssp{order}": (af.SSPRK(order), order) for order in (1, 2, 3, 4)},
    **{f"imex{order}": (af.IMEX(order), order) for order in (1, 2, 3)},
    "lobatto-iiia": (af.RungeKutta(**LOBATTO_IIIA), 4),
    "lobatto-iiib": (af.RungeKutta(**LOBATTO_IIIB), 4),
    "lobatto-iiic": (af.RungeKutta(A=[[0.5, -0.5], [0.5, 0.5]], b=[0.5, 0.5]), 2),
    "defective": (af.RungeKutta(A=[[0.75, -0.25], [0.25, 0.25]], b=[0.5, 0.5]), 2),
    "lie": (splitting(af.BDF(1), af.SSPRK(1), "lie"), 1),
    "strang": (splitting(af.DIRK(2), af.SSPRK(2), substeps=2), 2),
    "strang-coupled": (splitting(af.Theta(0.5), af.Radau(3)), 2),
    "strang-imex": (splitting(af.Newmark(), af.IMEX(2)), 2),
}
"""Each with the order that it should reach."""


def reacting(order=1, cells=3, power=2, comm=MPI.COMM_WORLD):
    """The elements hold the exact solution. It depends on c through the load and the boundary."""
    domain = interval(cells, LENGTH, comm)
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=4)
    u, v, t = af.State(V), ufl.TestFunction(V), af.Time(domain)
    c, k = fem.Constant(domain, 1.5), fem.Constant(domain, 0.4)
    x = ufl.SpatialCoordinate(domain)[0] / LENGTH
    exact = (1 - x) * ufl.exp(c * t) + x * ufl.cosh(2 * t + 0.5)

    def diffusion(w):
        return af.Dt(w, order) * v * dx + (1 + k) * w.dx(0) * v.dx(0) * dx

    def reaction(w):
        return 0.4 * w**power * v * dx

    marked = af.labelled(af.explicit(k / 0.4 * reaction(u)), "reaction")
    R = diffusion(u) + marked - diffusion(exact) - reaction(exact)

    def problem(scheme, times, **options):
        rate = af.Dt(exact) if order == 2 else None
        held = [af.DirichletBC(V, exact, side(domain))]
        options |= {"scheme": scheme, "times": times, "initial": exact, "initial_rate": rate}
        return af.TransientProblem(R, u, held, **options)

    return SimpleNamespace(problem=problem, u=u, v=v, t=t, c=c, k=k, exact=exact, dx=dx)


def cost(t, c):
    """The integral of the exact solution's square."""
    a, b = np.exp(c * t), np.cosh(2 * t + 0.5)
    return LENGTH * (a * a + a * b + b * b) / 3
