"""A nonlinear, non-symmetric bar whose mass depends on the state and its rate."""

from types import SimpleNamespace

import adjointfem as af
from mpi4py import MPI
import numpy as np
import textbook
import ufl
from cases import field, interval, side
from dolfinx import fem

UNEVEN = 0.1 + np.cumsum([0, 0.05, 0.06, 0.04, 0.05, 0.07, 0.05, 0.06])


def bar(order, scheme, times=UNEVEN, comm=MPI.COMM_WORLD):
    """Its controls are a field, a vector, the Dirichlet data's amplitude and the initial data."""
    domain = interval(textbook.CELLS, textbook.LENGTH, comm)
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain, degree=5)
    u, v, t, x = af.State(V), ufl.TestFunction(V), af.Time(domain), ufl.SpatialCoordinate(domain)[0]
    k = field(domain, ("DG", 0), lambda x: 0.3 + 0.05 * x[0])
    c, amplitude = fem.Constant(domain, [0.4, 0.7]), fem.Constant(domain, 0.8)
    start = fem.Function(V)
    start.interpolate(lambda x: 0.3 + 0.2 * np.sin(x[0]))

    rate, top = af.Dt(u), af.Dt(u, order)
    source = (1 + c[0] * u**2 + 0.1 * rate**2) * top + c[1] * u * u.dx(0)
    source += 0.2 * (order - 1) * rate - ufl.cos(2 * t) * (1 + 0.2 * x)
    problem = af.TransientProblem(
        source * v * dx + k * (1 + u**2) * u.dx(0) * v.dx(0) * dx,
        u,
        [af.DirichletBC(V, amplitude * ufl.sin(t + 0.3), side(domain))],
        scheme=scheme,
        times=times,
        initial=start,
        initial_rate=0.5 * start if order == 2 else None,
    )
    form = ((1 + t) * k * u**2 + u * rate + 0.1 * top**2) * dx
    return SimpleNamespace(
        problem=problem, form=form, controls=[k, c, amplitude, start], u=u, dx=dx
    )


def textbook_bar(order, entries):
    """The same bar in NumPy, from all its controls in one array."""
    k, c, amplitude, start = np.split(entries, np.cumsum([textbook.CELLS, 2, 1]))
    return textbook.Bar(order, k, c, amplitude[0], start)
