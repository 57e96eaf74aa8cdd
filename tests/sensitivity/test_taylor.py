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
