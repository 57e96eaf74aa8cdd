"""Run the tests that are marked parallel again, under mpirun."""

import re

import pytest
from launch import output_of


@pytest.mark.parametrize("ranks", [2, 3])
def test_parallel_tests_pass(ranks):
    output = output_of(
        "-m", "pytest", "-q", "-m", "parallel", "-p", "no:cacheprovider", ranks=ranks
    )
    assert len(re.findall(r"\d+ passed", output)) == ranks
