"""Run the tests that are marked parallel again, under mpirun."""

import re

import pytest
from launch import output_of


@pytest.mark.launches
@pytest.mark.parametrize(("ranks", "marker", "cases"), [(2, "parallel", 2), (3, "three_ranks", 1)])
def test_parallel_tests_pass(ranks, marker, cases):
    """Some cases of each; make validate runs them all."""
    options = ["-q", "-m", marker, f"--cases={cases}", "-p", "no:cacheprovider"]
    output = output_of("-m", "pytest", *options, ranks=ranks)
    assert len(re.findall(r"\d+ passed", output)) == ranks
