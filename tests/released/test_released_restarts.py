"""Restart folders that the release wrote go on from where they stopped."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from released_jobs import (
    ITERATIONS,
    JOBS,
    LAST_SAVED_ITERATION,
    OPTIMISERS,
    STEPS,
    build,
    comm,
    finish,
    optimise,
    write,
)

WRITTEN = Path(__file__).parent / "restarts"
CORRECTED = {"storage_bdf": "storage", "previous": "Previous", "kinked_support": "acceleration"}
"""The jobs whose results the release had wrong, each with a word of the reason."""

RESUMING = [name for name in JOBS if name not in CORRECTED]


def copy_of(name, folder):
    if comm.rank == 0:
        shutil.copytree(WRITTEN / name, folder / name)
    comm.barrier()
    return folder / name


def released_results(name):
    return json.loads((WRITTEN / f"{name}.json").read_text())[comm.rank]


def assert_resumes(name, folder):
    found, forward, backward = finish(build(name, copy_of(name, folder)))
    if JOBS[name].sweep == "forward":
        assert (forward, backward[0]) == ([6, 7, 8], STEPS)
    else:
        assert (forward, backward[0]) == ([], 5)
    np.testing.assert_allclose(found, finish(build(name))[0], rtol=1e-9)
    np.testing.assert_allclose(found, released_results(name), rtol=1e-8)


@pytest.mark.parametrize("name", [name for name in RESUMING if JOBS[name].ranks == 1])
def test_a_run_goes_on(name, tmp_path):
    assert_resumes(name, tmp_path)


@pytest.mark.parallel
@pytest.mark.skipif(comm.size != 2, reason="two ranks wrote them")
def test_both_sweeps_go_on_on_two_ranks(shared_path):
    assert_resumes("two_ranks_forward", shared_path)
    assert_resumes("two_ranks_backward", shared_path)


@pytest.mark.parametrize("name", OPTIMISERS)
def test_an_optimisation_goes_on(name, tmp_path):
    rows = []
    values = optimise(name, copy_of(name, tmp_path), rows.append)
    assert [row.iteration for row in rows] == list(range(LAST_SAVED_ITERATION + 1, ITERATIONS + 1))
    expected = released_results(name)
    if name == "lbfgs":  # It goes on without its curvature, so by another path to the same end.
        np.testing.assert_allclose(values[-1], expected[-1], rtol=1e-4)
        write(name, tmp_path / "today")
        expected[LAST_SAVED_ITERATION + 1 :] = optimise(name, tmp_path / "today")[-len(rows) :]
    else:  # It goes on with its asymptotes, but takes back the release's last step, an uphill one.
        assert values.pop() < expected[-2] < expected.pop()
    np.testing.assert_allclose(values, expected, rtol=1e-8)
