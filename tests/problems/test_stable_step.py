"""The stable step, against closed forms on a rod, and against runs on either side of it."""

import adjointfem as af
import cases
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel

CELLS = 24
FASTEST = (2 * CELLS * np.sin(np.pi / 2 * (1 - 1 / CELLS))) ** 2
"""The largest eigenvalue of the lumped Laplacian, with both ends held."""


def rod(order, scheme, damping=0.0, stiffening=0.0, times=(0, 1)):
    domain = cases.interval(CELLS)
    V = fem.functionspace(domain, ("Lagrange", 1))
    u, v, x = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(domain)[0]
    k, c, b = (fem.Constant(domain, value) for value in (3.0, damping, stiffening))
    stress = k * u.dx(0) + b * u.dx(0) ** 3
    R = (af.Dt(u, order) + (c * af.Dt(u) if order == 2 else 0)) * v + stress * v.dx(0)
    dx = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    start = 2 * x if stiffening else x * (1 - x) * abs(x - 0.4)
    ends = [af.DirichletBC(V, start, cases.side(domain, at=at)) for at in (0, 1)]
    return af.TransientProblem(R * dx, u, ends, scheme=scheme, times=times, initial=start), u, k


@pytest.mark.parametrize(
    ("order", "scheme", "limit"),
    [
        (1, af.Theta(0), 2),
        (1, af.Theta(0.25), 4),
        (1, af.DIRK(**cases.RK4), 2.785293563405282),
        (1, af.AdamsMoulton(3), 6),
        (1, af.BDF(2), np.inf),
        (2, af.Newmark(beta=0), 2),
        (2, af.Newmark(beta=1 / 6), np.sqrt(12)),
        (2, af.DIRK(**cases.RK4), np.sqrt(8)),
        (2, af.SSPRK(1), 0),
        (2, af.Newmark(), np.inf),
        (2, af.Gauss(4), np.inf),
    ],
)
def test_it_is_the_schemes_limit_over_the_fastest_rate(order, scheme, limit):
    problem, u, k = rod(order, scheme)
    k.value, u.x.array[:] = 5, 7
    assert problem.stable_step() == pytest.approx(limit / (5 * FASTEST) ** (1 / order), rel=1e-6)
    assert (u.x.array == 7).all()


def test_a_stretched_rod_is_stiffer():
    step = rod(2, af.Newmark(beta=0), stiffening=1.0)[0].stable_step()
    assert step == pytest.approx(2 / np.sqrt((3 + 3 * 2**2) * FASTEST), rel=1e-6)


@pytest.mark.parametrize(("factor", "grows"), [(0.99, False), (1.01, True)])
def test_a_damped_run_grows_only_beyond_it(factor, grows):
    step = rod(2, af.SSPRK(3), damping=40.0)[0].stable_step()
    problem, u, _ = rod(2, af.SSPRK(3), damping=40.0, times=factor * step * np.arange(900))
    problem.solve()
    assert (np.abs(cases.by_position(u)).max() > 1) == grows


def test_a_split_scheme_is_refused():
    with pytest.raises(ValueError, match="explicit terms alone"):
        rod(1, af.IMEX(2))[0].stable_step()
