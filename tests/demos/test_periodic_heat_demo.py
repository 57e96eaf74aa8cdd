"""The thermal wave in a wall, against its closed form and a transient run."""

import math

import pytest
from launch import summary_of

SLOWEST_DECAY_PER_DAY = 1.4 / 2e6 * (math.pi / 0.8) ** 2 * 86400


def test_periodic_heat_is_the_state_on_which_a_transient_run_settles(tmp_path):
    summary = summary_of("periodic_heat", tmp_path, ranks=1)
    assert summary["closed_form_error"] < 3e-3
    assert summary["transient_gap"] < 1e-2
    assert summary["daily_gaps"][0] > 10
    assert summary["decay_per_day"] == pytest.approx(SLOWEST_DECAY_PER_DAY, rel=1e-3)

    assert summary["variance"] == pytest.approx(0.628072, rel=1e-4)
    assert summary["derivative"] == pytest.approx(1.294478, rel=1e-4)
    assert summary["taylor_order"] == pytest.approx(2, abs=0.02)
