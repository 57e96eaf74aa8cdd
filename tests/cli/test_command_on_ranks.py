"""Running a demo: on all ranks, with one voice, and with no hang."""

import json
import sys

import pytest
from command import BIN, adjointfem, refusal, run


def on_two_ranks(body, tmp_path, **environment):
    script = f"""
import os, sys, time
from _adjointfem_cli.ranks import run_on_all_ranks
def work():
    from mpi4py.MPI import COMM_WORLD as comm
    {body}
sys.exit(run_on_all_ranks(work))
"""
    return run([BIN / "mpirun", "-n", 2, sys.executable, "-c", script], tmp_path, **environment)


@pytest.mark.thorough
@pytest.mark.launches
def test_a_demo_runs_from_anywhere_with_its_own_arguments(tmp_path):
    process = adjointfem("demo", "heat_gradient", "--quick", cwd=tmp_path, ranks=2)
    assert process.returncode == 0, process.stderr
    summary = json.loads((tmp_path / "out/heat_gradient/summary.json").read_text())
    assert (summary["ranks"], summary["steps"]) == (2, 20)


@pytest.mark.parametrize("pmix", [{}, {"PMIX_NAMESPACE": "job", "PMIX_RANK": 0}])
def test_a_demo_stops_under_a_launcher_of_another_mpi(tmp_path, pmix):
    foreign = {"OMPI_COMM_WORLD_RANK": 0, "OMPI_COMM_WORLD_SIZE": 2, **pmix}
    line = refusal(adjointfem("demo", "heat_gradient", cwd=tmp_path, **foreign))
    assert "Open MPI's mpirun" in line
    assert f"Use {BIN / 'mpirun'}" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.thorough
@pytest.mark.launches
class TestOnTwoRanks:
    @pytest.mark.parametrize(
        ("arguments", "status", "expected"),
        [
            (["heat_gradient", "--slow"], 2, "adjointfem demo heat_gradient --help"),
            (["heat_gradient", "--mesh", "absent.msh"], 1, "absent.msh"),
            (["heat_gradient", "--quick", "--out", "/dev/null/out"], 1, "/dev/null/out"),
            (["heat_gradeint"], 2, "Did you mean"),
        ],
    )
    def test_bad_input_gets_one_line(self, tmp_path, arguments, status, expected):
        assert expected in refusal(adjointfem("demo", *arguments, cwd=tmp_path, ranks=2), status)

    @pytest.mark.parametrize("arguments", [["--help"], ["demo", "plate", "--help"]])
    def test_help_is_printed_once(self, tmp_path, arguments):
        process = adjointfem(*arguments, cwd=tmp_path, ranks=2)
        assert (process.returncode, process.stdout.count("usage:")) == (0, 1)

    @pytest.mark.parametrize("rank", [0, 1])
    def test_a_rank_that_fails_alone_ends_the_job(self, tmp_path, rank):
        process = on_two_ranks(f"1 / (comm.rank - {rank}); comm.barrier()", tmp_path)
        assert process.returncode != 0
        assert process.stderr.count("ZeroDivisionError") == 1

    def test_a_failure_of_all_is_told_once_and_with_no_abort(self, tmp_path):
        process = on_two_ranks("1 / 0", tmp_path)
        assert (process.returncode, process.stderr.count("Traceback")) == (1, 1)
        assert "Abort" not in process.stderr

    def test_the_first_rank_may_finish_its_picture_before_it_tells_of_a_failure(self, tmp_path):
        body = "comm.rank and sys.exit(1); time.sleep(7); sys.exit('error: a poor fit')"
        assert refusal(on_two_ranks(body, tmp_path)) == "error: a poor fit"

    @pytest.mark.parametrize(("chosen", "used"), [(None, "1"), (3, "3")])
    def test_a_rank_has_one_thread_unless_the_user_chose(self, tmp_path, chosen, used):
        body = "print(os.environ['OMP_NUM_THREADS'])"
        assert on_two_ranks(body, tmp_path, OMP_NUM_THREADS=chosen).stdout == f"{used}\n"
