"""A driven bar matches its closed form, and is shaped to be quiet over a band."""

import numpy as np
import pytest
from launch import summary_of


@pytest.mark.thorough
def test_frequency_response_is_accurate_and_the_design_is_quiet(tmp_path):
    summary = summary_of("frequency_response", tmp_path, ranks=1)
    assert summary["closed_form_error"] < 2e-3
    for errors in (summary["modal_value_errors"], summary["modal_derivative_errors"]):
        assert (np.diff(errors) < 0).all()
        assert errors[-1] < 1e-3 < errors[0]

    assert min(summary["reduction"], summary["reduction_between_frequencies"]) > 10
    assert summary["designed_modal_error"] < 1e-2
    assert summary["mass_ratio"] < 1 + 1e-4
