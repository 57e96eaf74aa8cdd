"""The steady flux problem, against its closed form."""

import pytest
from launch import summary_of


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(2, marks=[pytest.mark.thorough, pytest.mark.launches])]
)
def test_inverse_heat_recovers_the_flux(ranks, tmp_path):
    summary = summary_of("inverse_heat", tmp_path, ranks=ranks)
    # The penalty alone shrinks the flux by epsilon cosh(pi / 2)^2 = 6.3e-4.
    assert 6e-4 < summary["flux_error"] < 2e-3
    assert summary["amplitude"] == pytest.approx(4.7905, rel=2e-3)
    assert (tmp_path / "inverse_heat.pvd").exists()
