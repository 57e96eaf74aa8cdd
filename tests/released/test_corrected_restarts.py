"""A released folder whose results have since been corrected is kept, and is not used."""

import pytest
from released_jobs import STEPS, build, finish
from test_released_restarts import CORRECTED, copy_of, released_results


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("name", "reason"), CORRECTED.items())
def test_the_run_starts_again_and_says_why(name, reason, tmp_path, caplog):
    (old,) = copy_of(name, tmp_path).iterdir()
    before = contents(old)
    found, forward, _ = finish(build(name, old.parent))
    assert forward == list(range(STEPS + 1))
    assert contents(old) == before
    (notice,) = (message for message in caplog.messages if str(old) in message)
    assert "an earlier release" in notice
    assert reason in notice.replace(str(old), "")
    assert found == pytest.approx(finish(build(name))[0], rel=1e-12)
    assert found != pytest.approx(released_results(name), rel=1e-6)
