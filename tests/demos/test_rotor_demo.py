"""The rotor demo, run as a user runs it."""

import pytest
from launch import summary_of
from PIL import Image

pytestmark = [pytest.mark.thorough, pytest.mark.launches]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("rotor")


@pytest.fixture(scope="module")
def summary(folder):
    return summary_of("rotor", folder, ranks=2)


def test_the_blades_shed_mass_within_the_stress_limit(summary):
    assert summary["ranks"] == 2
    area = 3 * (summary["uniform_height"] / 1000) ** 2
    assert summary["uniform_mass"] == pytest.approx(4 * 1.8 * (2700 * area + 0.4))
    assert summary["uniform_ks"] == pytest.approx(1, abs=0.005)
    assert summary["saving"] > 0.25
    assert 0.9 < summary["ks"] < 1 + 1e-6
    assert 100 * summary["ks"] < summary["peak_stress"] < 135 * summary["ks"]
    assert summary["joint_violation"] < 1e-8


def test_the_derivative_of_the_stress_agrees_with_a_central_difference(summary):
    assert summary["derivative"] < 0  # as more metal carries the load
    assert summary["derivative_error"] < 1e-5


def test_the_flight_is_animated_and_written_for_paraview(summary, folder):
    with Image.open(folder / "rotor.gif") as animation:
        assert animation.n_frames == summary["steps"] + 1
    assert (folder / "rotor.pvd").read_text().count("<DataSet") == summary["steps"] + 1


def test_one_rank_finds_the_same_blades_as_two(summary, tmp_path):
    one = summary_of("rotor", tmp_path)
    for name in ("mass", "ks", "peak_stress", "uniform_ks", "derivative"):
        assert one[name] == pytest.approx(summary[name], rel=1e-5)
