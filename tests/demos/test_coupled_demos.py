"""The demos of submeshes, bounds and operations, run as a user runs them."""

import pytest
from launch import summary_of

pytestmark = pytest.mark.thorough


def test_the_channels_heat_balances_and_has_its_nusselt_number(tmp_path):
    summary = summary_of("conjugate_heat", tmp_path)
    assert summary["balance_error"] < 1e-8
    assert summary["nusselt"] == pytest.approx(70 / 13, rel=0.005)


def test_the_membranes_load_nears_the_optimal_one(tmp_path):
    summary = summary_of("obstacle", tmp_path)
    assert summary["load_error"] < 0.15
    assert summary["least_gap"] > -1e-12


def test_the_network_nears_the_law(tmp_path):
    """It starts 50 % off."""
    assert summary_of("learned_law", tmp_path)["law_error"] < 0.1
