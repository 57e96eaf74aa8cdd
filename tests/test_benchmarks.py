"""The benchmark's verdicts, on synthetic measurements. Nothing here is timed or needs a peer."""

import json
import math
import sys

import pytest
from launch import ROOT, output_of

sys.path.append(str(ROOT / "benchmarks"))

import run
from comparison import Comparison
from measurement import Measurement, Repeat
from process import ADJOINTFEM, Settings
from references import REFERENCES, Answer

FULL_SIZE = Settings(ranks=1, quick=False)


def measured(workload, value=1.0, derivative=1.0, mib=100.0, error=0.0):
    answer = Answer(*(number * (1 + error) for number in REFERENCES[workload].answer))
    return Measurement([Repeat(value, derivative, answer)], mib, 1, {})


def failures(workload, settings=FULL_SIZE, peer_error=0.0, **ours):
    peer = measured(workload, 50.0, 50.0, 1000.0, peer_error)
    sides = {ADJOINTFEM.name: measured(workload, **ours)}
    return Comparison(
        workload, settings, sides | dict.fromkeys(REFERENCES[workload].peers, peer)
    ).failures()


@pytest.mark.parametrize("workload", REFERENCES)
def test_a_fast_small_and_right_run_passes(workload):
    assert failures(workload) == []


@pytest.mark.parametrize(
    ("workload", "ours", "message"),
    [
        ("heat", {"value": 6.0}, "speed / dolfinx-adjoint's is 14.286, and must be at least 15"),
        ("heat", {"mib": 501.0}, "memory / dolfinx-adjoint's is 0.501, and must be at most 0.5"),
        ("heat", {"derivative": 1.01}, "derivative / value is 1.010, and must be at most 1"),
        ("flow", {"value": 25.0}, "speed / Firedrake's is 3.846, and must be at least 4"),
        ("fwi", {"value": 150.0}, "speed / SciPy's is 0.662, and must be at least 0.667"),
        ("compliance", {"mib": 501.0}, "memory / CHOLMOD's is 0.501, and must be at most 0.5"),
    ],
)
def test_a_target_holds_only_at_full_size_on_one_rank(workload, ours, message):
    assert failures(workload, **ours) == [message]
    assert failures(workload, Settings(ranks=2, quick=False), **ours) == []
    assert failures(workload, Settings(ranks=1, quick=True), **ours) == []


@pytest.mark.parametrize(("seconds", "misses"), [(0.71, 0), (0.72, 1)])
def test_two_ranks_must_gain(seconds, misses):
    sides = {ADJOINTFEM.name: measured("wave", seconds, seconds)}
    assert len(Comparison("wave", Settings(2, False), sides, measured("wave")).failures()) == misses


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize("error", [1e-8, math.nan])
@pytest.mark.parametrize("workload", REFERENCES)
def test_a_wrong_answer_fails_on_either_side(workload, error, ranks):
    settings, peer = Settings(ranks, quick=False), next(iter(REFERENCES[workload].peers))
    assert failures(workload, settings, error=error)[0].startswith("adjointfem gives")
    assert failures(workload, settings, peer_error=error)[0].startswith(f"{peer} gives")


def test_only_a_nonlinear_workload_may_keep_newtons_error():
    assert failures("flow", error=2e-11) == []
    assert failures("heat", error=2e-11) != []


def test_without_a_listed_answer_the_sides_must_agree():
    (failure,) = failures("compliance", Settings(ranks=1, quick=True), error=1e-8)
    assert "but CHOLMOD" in failure


def test_one_slow_repeat_moves_no_figure(tmp_path):
    answer = Answer(1.0, 2.0)
    repeats = [Repeat(2, 20, answer, "slow"), Repeat(2, 1, answer, "usual"), Repeat(1, 0.5, answer)]
    Measurement(repeats, 100.0, 1, {}).write(tmp_path / "side.json")
    side = Measurement.read(tmp_path / "side.json")
    assert (side.median_seconds, side.derivative_cost, side.profile) == (3, 0.5, "usual")
    assert side.answers[0].derivative_sum == 2


@pytest.mark.parametrize(("crash", "status"), [(None, 0), (("SciPy", "fwi", 1), 1)])
def test_a_plain_run_covers_every_workload_on_1_and_2_ranks(crash, status, monkeypatch, tmp_path):
    started = []

    def run_side(tool, workload, settings, repeats):
        started.append((tool.name, workload, settings.ranks))
        if started[-1] == crash:
            return None
        if tool is ADJOINTFEM:
            return measured(workload, 1 / settings.ranks, 1 / settings.ranks)
        return measured(workload, 50.0, 50.0, 1000.0)

    pythons = [f"--firedrake={sys.executable}", f"--devito={tmp_path / 'missing'}"]
    monkeypatch.setattr(run, "run_side", run_side)
    monkeypatch.setattr(run, "install_peer", lambda folder: None)
    monkeypatch.setattr(sys, "argv", ["run.py", f"--out={tmp_path}", *pythons])
    assert run.main() == status
    expected = {(ADJOINTFEM.name, name, ranks) for name in REFERENCES for ranks in (1, 2)}
    expected |= {(peer, name, 1) for name, each in REFERENCES.items() for peer in each.peers}
    assert set(started) == expected - {("Devito", "fwi", 1)}


def test_our_side_reports_its_profile_and_its_memory(tmp_path):
    options = ["--quick", "--no-peer", "--ranks=1", "--repeats=1", f"--out={tmp_path}"]
    output = output_of("benchmarks/run.py", "nlheat", *options)
    assert "factorisation" in output
    assert "derivative / value" in output
    (record,) = tmp_path.glob("*.json")
    (comparison,) = json.loads(record.read_text())["comparisons"]
    assert 10 < comparison["sides"]["adjointfem"]["peak_mib"] < 10_000


@pytest.mark.thorough
def test_an_explicit_wave_agrees_with_a_loop_in_scipy(tmp_path):
    options = ["--quick", "--ranks=1", "--repeats=1", "--peer-repeats=1", f"--out={tmp_path}"]
    others = ["--without=Firedrake", "--without=Devito", "--without=dolfinx-adjoint"]
    assert "speed / SciPy's" in output_of("benchmarks/run.py", "fwi", *options, *others)
