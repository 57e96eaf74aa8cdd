"""Every scheme's value and derivative, against a complex step through a NumPy solver."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import textbook
from bars import UNEVEN, bar, textbook_bar
from cases import SCHEMES, assert_exact_derivative, flat, move, relative_error, values_of
from dolfinx import fem

every_case = pytest.mark.parametrize(
    ("name", "order"), [(name, order) for order in (1, 2) for name in SCHEMES]
)


@pytest.mark.sampled(3)
@every_case
def test_value_and_derivative_match_the_textbook(name, order):
    case = bar(order, SCHEMES[name][0])
    J = af.ReducedFunctional(af.TimeIntegral(case.form, "trapezoid"), case.problem, case.controls)
    move(J)
    controls = flat([c if isinstance(c, fem.Function) else values_of(c) for c in case.controls])
    derivative = flat(J.derivative())
    for direction in np.random.default_rng(0).normal(size=(2, len(controls))):
        perturbed = textbook_bar(order, controls + 1e-30j * direction)
        expected = textbook.trapezoid_value(name, perturbed, UNEVEN)
        assert J() == pytest.approx(expected.real, rel=1e-9)
        assert derivative @ direction == pytest.approx(expected.imag / 1e-30, rel=1e-8)


@pytest.mark.sampled(7)
@every_case
def test_the_default_rule_has_an_exact_derivative(name, order):
    case = bar(order, SCHEMES[name][0])
    assert_exact_derivative(
        af.ReducedFunctional(af.TimeIntegral(case.form), case.problem, case.controls)
    )


@pytest.mark.sampled(4)
@pytest.mark.parallel
@pytest.mark.three_ranks
@pytest.mark.parametrize(("name", "order"), [(name, 1 + i % 2) for i, name in enumerate(SCHEMES)])
def test_ranks_agree_with_a_serial_run(name, order):
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        case = bar(order, SCHEMES[name][0], UNEVEN[:7], comm)
        J = af.ReducedFunctional(af.TimeIntegral(case.form), case.problem, case.controls)
        for control in case.controls:
            values_of(control)[...] *= 1.15
        results.append((J(), flat(J.derivative())))
    assert results[0][0] == pytest.approx(results[1][0], rel=1e-10)
    assert relative_error(results[0][1], results[1][1]) < 1e-10
