import adjointfem as af
import numpy as np
import pytest
from heating import heat

pytestmark = pytest.mark.parallel


def test_the_result_is_a_number_with_a_table():
    result = af.taylor_test(heat().J, direction=1.0, steps=[0.01, 0.005, 0.001])
    assert result == result.order == min(result.rates) == pytest.approx(2, abs=0.05)
    assert result.steps == (0.01, 0.005, 0.001)
    lines = str(result).splitlines()
    assert lines[0] == f"Taylor order {result:.2f}"
    assert [float(line.split()[1]) for line in lines[2:]] == pytest.approx(
        result.remainders, rel=1e-3
    )


@pytest.mark.parametrize("control", ["k", "f"])
def test_a_derivative_that_is_wrong_by_one_percent_fails(control, monkeypatch):
    case = heat()
    J = af.ReducedFunctional(af.AtEnd(case.u * case.dx), case.problem, getattr(case, control))
    wrong = J.derivative()
    (wrong.x.array if control == "k" else wrong)[...] *= 1.01
    monkeypatch.setattr(J, "derivative", lambda: wrong)
    assert af.taylor_test(J) < 1.5


def test_a_linear_functional_passes_with_nothing_but_noise():
    case = heat()
    result = af.taylor_test(af.ReducedFunctional(af.AtEnd(case.u * case.dx), case.problem, case.f))
    assert result == np.inf
    assert "noise" in str(result)


def test_a_test_that_could_show_nothing_is_refused():
    J = heat().J
    with pytest.raises(ValueError, match="direction of zero"):
        af.taylor_test(J, 0.0)
    with pytest.raises(ValueError, match="largest first"):
        af.taylor_test(J, steps=[0.1, 0.2])


def test_a_hessian_that_is_wrong_by_one_percent_fails_at_third_order(monkeypatch):
    J = heat().J
    assert af.taylor_test(J, 1.0, order=3) == pytest.approx(3, abs=0.1)
    wrong = J.hessian(1.0)
    wrong.x.array[:] *= 1.01
    monkeypatch.setattr(J, "hessian", lambda _: wrong)
    assert af.taylor_test(J, 1.0, order=3) < 2.5


def test_differences_converge_at_their_orders_and_restore_the_model():
    case = heat()
    case.J()
    before = case.k.x.array.copy(), case.u.x.array.copy()
    table = af.finite_differences(case.J)
    assert table.errors["forward"][0] / table.errors["forward"][1] == pytest.approx(10, rel=0.05)
    assert table.errors["central"][0] / table.errors["central"][1] == pytest.approx(100, rel=0.05)
    assert table.best_error < 1e-9
    assert len(str(table).splitlines()) == 2 + len(table.steps)
    assert np.array_equal(case.k.x.array, before[0])
    assert np.array_equal(case.u.x.array, before[1])


def test_the_complex_step_names_the_build_that_it_needs():
    with pytest.raises(RuntimeError, match="dolfinx-solver-complex"):
        af.complex_step(heat().J)
