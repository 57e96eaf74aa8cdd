"""The benchmark's verdicts, on made-up measurements. Nothing here is timed or needs the peer."""

import json
import math
import sys

import pytest
from launch import ROOT, output_of

sys.path.append(str(ROOT / "benchmarks"))

import run
from comparison import Comparison
from measurement import Measurement, Repeat
from process import ADJOINTFEM, PEER, Settings
from references import REFERENCES, Answer

FULL_SIZE = Settings(ranks=1, quick=False)


def measured(workload, value=1.0, derivative=1.0, mib=100.0, error=0.0):
    answer = Answer(*(number * (1 + error) for number in REFERENCES[workload].answer))
    return Measurement([Repeat(value, derivative, answer)], mib, 1, {})


def failures(workload, settings=FULL_SIZE, peer_error=0.0, **ours):
    peer = measured(workload, 50.0, 50.0, 1000.0, peer_error)
    sides = {ADJOINTFEM.name: measured(workload, **ours), PEER.name: peer}
    return Comparison(workload, settings, sides).failures()


@pytest.mark.parametrize("workload", REFERENCES)
def test_a_fast_small_and_right_run_passes(workload):
    assert failures(workload) == []


@pytest.mark.parametrize(
    ("ours", "message"),
    [
        ({"value": 6.0}, "speed / peer's is 14.286, and must be at least 15"),
        ({"mib": 501.0}, "memory / peer's is 0.501, and must be at most 0.5"),
        ({"derivative": 1.21}, "derivative / value is 1.210, and must be at most 1.2"),
    ],
)
def test_a_target_holds_only_at_full_size_on_one_rank(ours, message):
    assert failures("heat", **ours) == [message]
    assert failures("heat", Settings(ranks=2, quick=False), **ours) == []
    assert failures("heat", Settings(ranks=1, quick=True), **ours) == []


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("error", [1e-8, math.nan])
@pytest.mark.parametrize("workload", REFERENCES)
def test_a_wrong_answer_fails_on_either_side(workload, error, ranks):
    settings = Settings(ranks, quick=False)
    assert failures(workload, settings, error=error)[0].startswith("adjointfem gives")
    assert failures(workload, settings, peer_error=error)[0].startswith("peer gives")


def test_only_a_nonlinear_workload_may_keep_newtons_error():
    assert failures("flow", error=2e-11) == []
    assert failures("heat", error=2e-11) != []


def test_without_a_listed_answer_the_sides_must_agree():
    (failure,) = failures("flow", Settings(ranks=1, quick=True), error=1e-8)
    assert "but the peer" in failure


def test_one_slow_repeat_moves_no_figure(tmp_path):
    answer = Answer(1.0, 2.0)
    repeats = [Repeat(2, 20, answer, "slow"), Repeat(2, 1, answer, "usual"), Repeat(1, 0.5, answer)]
    Measurement(repeats, 100.0, 1, {}).write(tmp_path / "side.json")
    side = Measurement.read(tmp_path / "side.json")
    assert (side.median_seconds, side.derivative_cost, side.profile) == (3, 0.5, "usual")
    assert side.answers[0].derivative_sum == 2


@pytest.mark.parametrize(("crash", "status"), [(None, 0), (("peer", "flow", 2), 1)])
def test_a_plain_run_covers_every_workload_on_1_and_2_ranks(crash, status, monkeypatch, tmp_path):
    started = []

    def run_side(tool, workload, settings, repeats):
        started.append((tool.name, workload, settings.ranks))
        if started[-1] == crash:
            return None
        return measured(workload, 50.0, 50.0, 1000.0) if tool is PEER else measured(workload)

    monkeypatch.setattr(run, "run_side", run_side)
    monkeypatch.setattr(run, "install_peer", lambda folder: None)
    monkeypatch.setattr(sys, "argv", ["run.py", f"--out={tmp_path}"])
    assert run.main() == status
    assert len(set(started)) == 2 * len(REFERENCES) * 2


def test_our_side_reports_its_profile_and_its_memory(tmp_path):
    options = ["--quick", "--no-peer", "--ranks=1", "--repeats=1", f"--out={tmp_path}"]
    output = output_of("benchmarks/run.py", "nlheat", *options)
    assert "factorisation" in output
    assert "derivative / value" in output
    (record,) = tmp_path.iterdir()
    (comparison,) = json.loads(record.read_text())["comparisons"]
    assert 10 < comparison["sides"]["adjointfem"]["peak_mib"] < 10_000
