"""NAFEMS FV32, and a frame whose two lowest modes swap as it is stiffened."""

import numpy as np
import pytest
from launch import summary_of

NAFEMS_HZ = [44.623, 130.03, 162.70, 246.05, 379.90, 391.44]


@pytest.mark.thorough
def test_modes_match_nafems_and_the_design_passes_a_crossing(tmp_path):
    summary = summary_of("modes", tmp_path, ranks=1)
    assert summary["frequencies_hz"] == pytest.approx(NAFEMS_HZ, rel=2e-3)

    uniform, designed = summary["uniform_frequencies_hz"], summary["designed_frequencies_hz"]
    assert designed[0] > 1.15 * uniform[0]
    assert designed[0] > uniform[1]
    assert 0.99 < summary["mass_ratio"] < 1 + 1e-4
    assert 0 < summary["crossing_iteration"] < summary["iterations"]
    swapped = np.eye(3)[[1, 0, 2]]
    assert np.array(summary["mac"]) == pytest.approx(swapped, abs=0.1)
