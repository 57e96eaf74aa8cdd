"""What is kept for speed alone changes no result."""

import adjointfem as af
from adjointfem.storage import strategies
from adjointfem.terms.quadratic import Quadratic
import numpy as np
import pytest
from cases import flat
from dolfinx import fem
from heating import heat

pytestmark = pytest.mark.parallel


@pytest.fixture
def products(monkeypatch):
    calls, multiplied = [], Quadratic._multiplied
    monkeypatch.setattr(Quadratic, "_multiplied", lambda *a: calls.append(1) or multiplied(*a))
    return calls


def weighted(**options):
    case = heat(steps=40, **options)
    case.weight = fem.Constant(case.mesh, 1.0)
    cost = af.TimeIntegral(case.weight * (case.u - 0.1) ** 2 * case.dx, rule="right")
    case.J = af.ReducedFunctional(cost, case.problem, case.k)
    return case


@pytest.mark.parametrize(
    ("storage", "share", "again"),
    [(None, 1 / 16, 24), (None, 0, 40), (af.InMemory(), 1 / 16, 40)],
)
def test_a_quadratic_is_multiplied_once_if_there_is_room(
    storage, share, again, products, monkeypatch
):
    expected = flat(weighted(storage=af.OnDisk()).J.derivative())
    monkeypatch.setattr(strategies, "_SHARE_FOR_SPEED", share)
    J = weighted(storage=storage).J
    J()
    products.clear()
    assert np.array_equal(flat(J.derivative()), expected)
    assert len(products) == again


@pytest.mark.parametrize("changed", ["weight", "f"])
def test_no_note_outlives_a_change_in_the_functional_or_the_problem(changed):
    used, new = weighted(), weighted()
    used.J.derivative()
    getattr(used, changed).value = getattr(new, changed).value = 3.0
    assert np.array_equal(flat(used.J.derivative()), flat(new.J.derivative()))


def test_more_anchors_give_the_same_bits(monkeypatch):
    def run():
        case = heat(steps=300)
        derivative = flat(case.J.derivative())
        return derivative, periods[-1]

    periods, recorded = [], strategies.Recorded
    monkeypatch.setattr(strategies, "Recorded", lambda *a: periods.append(a[-1]) or recorded(*a))
    expected, lean = run()
    monkeypatch.setattr(strategies, "_CACHE", 0)
    found, short = run()
    assert (lean, short) == (11, 8)
    assert np.array_equal(found, expected)
