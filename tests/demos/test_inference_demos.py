"""The demos of inference and of coupled physics, run as a user runs them."""

import pytest
from launch import summary_of

pytestmark = pytest.mark.thorough


def test_the_low_rank_variance_is_the_dense_one(tmp_path):
    summary = summary_of("posterior", tmp_path)
    assert summary["variance_error"] < 0.01
    assert abs(summary["head"] - summary["true_head"]) < 3 * summary["head_deviation"]
    assert summary["head_deviation"] < summary["prior_head_deviation"]


@pytest.mark.launches
def test_the_inversion_explains_the_waveforms(tmp_path):
    summary = summary_of("waveform_inversion", tmp_path, ranks=2)
    assert summary["misfit_ratio"] < 0.05
    assert summary["speed_error"] < summary["first_speed_error"]


@pytest.mark.launches
def test_the_flag_bends_as_turek_and_hron_found(tmp_path):
    summary = summary_of("fsi", tmp_path, ranks=2)
    assert summary["drag"] == pytest.approx(14.29426, rel=0.005)
    assert [summary["lift"], summary["tip_uy"]] == pytest.approx([0.763746, 8.208773e-4], rel=0.02)


def test_the_cavity_has_de_vahl_daviss_nusselt_numbers(tmp_path):
    assert summary_of("heated_cavity", tmp_path)["nusselt"] == pytest.approx(
        [2.245, 4.522], rel=0.003
    )
