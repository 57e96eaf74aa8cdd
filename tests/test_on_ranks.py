"""Run the tests that are marked parallel again, under mpirun."""

import re

import pytest
from launch import ROOT, output_of

PACKAGES = sorted(path.parent.name for path in (ROOT / "adjointfem").glob("*/__init__.py"))
ON_TWO_RANKS = ["forms", "io", "released", "sensitivity", "solvers/test_default_multigrid.py"]
ON_TWO_RANKS += [
    "multibody/test_tape.py",
    "schemes/test_fused_steps.py",
    "uncertainty/test_cases.py",
    "storage/test_other_ranks.py",
]

pytestmark = pytest.mark.launches


def report_on(ranks, marker, *paths):
    """One case of each test; make validate runs them all."""
    options = ["-q", "-rp", "-m", f"{marker} and not thorough", "--cases=1"]
    output = output_of("-m", "pytest", *options, "-p", "no:cacheprovider", *paths, ranks=ranks)
    assert len(re.findall(r"\d+ passed", output)) == ranks
    return output


@pytest.fixture(scope="module")
def on_two_ranks():
    paths = [f"tests/{name}" for name in ["test_every_package.py", *ON_TWO_RANKS]]
    return report_on(2, "parallel and not slow_on_ranks", *paths)


@pytest.mark.parametrize("package", PACKAGES)
def test_a_value_and_a_derivative_of_each_package_pass_on_two_ranks(package, on_two_ranks):
    assert re.search(rf"PASSED tests/test_every_package.py::test_{package}\b", on_two_ranks)


def test_the_released_folders_of_two_ranks_were_not_skipped(on_two_ranks):
    assert "::test_both_sweeps_go_on_on_two_ranks" in on_two_ranks


def test_the_chosen_tests_pass_on_three_ranks():
    report_on(3, "three_ranks")
