"""Run the tests that are marked parallel again, under mpirun."""

import re

import pytest
from launch import output_of

ON_TWO_RANKS = ["forms", "functionals", "io", "multibody", "released", "sensitivity", "transport"]


@pytest.mark.launches
@pytest.mark.parametrize(("ranks", "marker"), [(2, "parallel"), (3, "three_ranks")])
def test_parallel_tests_pass(ranks, marker):
    """One case of each, and on two ranks only of some folders; make validate runs them all."""
    options = ["-q", "-m", f"{marker} and not thorough", "--cases=1", "-p", "no:cacheprovider"]
    options += [f"tests/{name}" for name in ON_TWO_RANKS if ranks == 2]
    output = output_of("-m", "pytest", *options, ranks=ranks)
    assert len(re.findall(r"\d+ passed", output)) == ranks
