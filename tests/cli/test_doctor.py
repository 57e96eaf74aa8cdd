"""The doctor, on this installation and on ones that are broken on purpose."""

import os
import sys
import sysconfig
import time
from pathlib import Path

import pytest
from command import BIN, adjointfem, path_with, program, refusal, shadowing

from _adjointfem_cli.doctor import launchers, libraries, machine
from _adjointfem_cli.doctor.findings import Verdict
from _adjointfem_cli.doctor.probing import Answer, Prober

PROBER = Prober(timeout=60)
FOREIGN_LAUNCHER = 'shift 2; "$@" & "$@"; wait'
HEALTHY = {
    "version": "0.11.0",
    "parts": {},
    "petsc": "3.25.0",
    "scalar": "float64",
    "mumps": True,
    "slepc": "3.25.0",
}


def faults_in(process):
    assert (process.returncode, process.stderr) == (1, "")
    return [line for line in process.stdout.splitlines() if line.startswith("FAULT")]


@pytest.mark.thorough
@pytest.mark.launches
def test_this_installation_is_healthy(tmp_path):
    process = adjointfem("doctor", cwd=tmp_path, PATH=path_with(BIN), XDG_CACHE_HOME=tmp_path)
    assert process.returncode == 0, process.stdout
    assert "skipped" not in process.stdout
    assert "starts one job of two ranks" in process.stdout


@pytest.mark.thorough
@pytest.mark.launches
@pytest.mark.parametrize(
    ("module", "source", "expected"),
    [
        ("mpi4py", "import os; os.abort()", "MPI does not load: it crashed (Aborted)"),
        ("dolfinx", "import absent", "DOLFINx does not load: ModuleNotFoundError"),
        ("chaospy", "raise ValueError('bad dtype')", "chaospy does not load: bad dtype"),
    ],
)
def test_a_broken_library_is_one_fault(tmp_path, module, source, expected):
    broken = shadowing(tmp_path / "broken", **{module: source})
    [fault] = faults_in(adjointfem("doctor", cwd=tmp_path, PYTHONPATH=broken, PATH=path_with(BIN)))
    assert expected in " ".join(fault.split())


def test_the_doctor_refuses_to_be_one_of_several_ranks(tmp_path):
    line = refusal(adjointfem("doctor", cwd=tmp_path, PMI_RANK=0, PMI_SIZE=2), status=2)
    assert "without a launcher" in line


@pytest.mark.parametrize(
    ("change", "subject", "verdict"),
    [
        ({"version": "0.10.0"}, "DOLFINx", Verdict.FAULT),
        ({"mumps": False}, "PETSc", Verdict.FAULT),
        ({"scalar": "float32"}, "PETSc", Verdict.FAULT),
        ({"scalar": "complex128"}, "PETSc", Verdict.WARNING),
        ({"slepc": ""}, "SLEPc", Verdict.WARNING),
    ],
)
def test_other_builds_of_dolfinx(change, subject, verdict):
    [finding] = [found for found in libraries.dolfinx(Answer([HEALTHY | change])) if found.way_out]
    assert (finding.subject, finding.verdict) == (subject, verdict)


@pytest.mark.launches
def test_a_foreign_launcher_is_found_out_and_the_right_one_named(tmp_path, monkeypatch):
    program(tmp_path / "mpirun", FOREIGN_LAUNCHER)
    monkeypatch.setenv("PATH", path_with(tmp_path))
    finding = launchers.check(None, PROBER)
    assert finding.verdict == Verdict.FAULT
    assert f"{tmp_path}/mpirun does not match" in finding.fact
    assert f"Use {BIN}/mpirun, which works" in finding.way_out


@pytest.mark.thorough
@pytest.mark.launches
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("echo ----; echo not enough slots; exit 1", "cannot start two ranks: not enough slots"),
        ('shift 2; PMIX_NAMESPACE=job PMIX_RANK=0 "$@"', "refuses to start under it"),
        ('shift 2; "$@"', "does not start two ranks"),
        ("true", "no answer"),
    ],
)
def test_a_launcher_that_fails(tmp_path, body, expected):
    finding = launchers.check([str(program(tmp_path / "launch", body))], PROBER)
    assert finding.verdict == Verdict.FAULT
    assert expected in finding.fact


@pytest.mark.thorough
@pytest.mark.launches
def test_with_no_launcher_on_path_the_environments_own_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    finding = launchers.check(None, PROBER)
    assert finding.verdict == Verdict.WARNING
    assert f"export PATH={BIN}:" in finding.way_out


def test_the_only_launcher_refuses_root(tmp_path, monkeypatch):
    program(tmp_path / "mpirun", "echo prterun has detected an attempt to run as root.; exit 1")
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))
    assert "--allow-run-as-root" in launchers.check(None, PROBER).way_out


def test_a_probe_that_hangs_is_ended(tmp_path):
    hang = program(tmp_path / "hang", 'echo $$ >"$0.pid"; exec sleep 60')
    assert "no answer in 0.5 s" in Prober(timeout=0.5).run([str(hang)]).trouble
    assert not Path("/proc", (tmp_path / "hang.pid").read_text().strip()).exists()


@pytest.mark.parametrize("compiler", ["absent-cc", "false", "'"])
def test_a_compiler_that_fails(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    assert "CC=" in machine.compiler(PROBER).way_out


def test_missing_headers_are_told_from_a_missing_compiler(tmp_path, monkeypatch):
    assert machine.compiler(PROBER).verdict == Verdict.OK
    monkeypatch.setattr(sysconfig, "get_path", lambda _: str(tmp_path))
    assert "python3-dev" in machine.compiler(PROBER).way_out


def test_a_form_cache_that_cannot_be_written():
    assert "XDG_CACHE_HOME" in machine.form_cache("/dev/null/fenics").way_out


def test_only_an_old_and_unfinished_compilation_counts_as_abandoned(tmp_path):
    (source := tmp_path / "libffcx_forms_0.c").touch()
    assert machine.form_cache(str(tmp_path)).verdict == Verdict.OK
    os.utime(source, (0, time.time() - 86400))
    assert source.name in machine.form_cache(str(tmp_path)).fact
    (tmp_path / "libffcx_forms_0.c.cached").touch()
    assert machine.form_cache(str(tmp_path)).verdict == Verdict.OK


@pytest.mark.parametrize(
    ("variables", "advice"),
    [
        ({}, "OMP_NUM_THREADS=1"),
        ({"OMP_NUM_THREADS": "1"}, ""),
        ({"OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "8"}, "MKL_NUM_THREADS=1"),
    ],
)
def test_blas_threads(monkeypatch, variables, advice):
    monkeypatch.setattr(os, "environ", variables)
    assert machine.threads().way_out.partition("export ")[2] == advice
