"""The command's arguments, and what works without DOLFINx."""

import os
import shlex
import sys
import tomllib

import pytest
from command import adjointfem, refusal, run, shadowing
from launch import ROOT

from _adjointfem_cli import demo
from _adjointfem_cli.launch import Launch
from _adjointfem_cli.main import main

VERSION = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
HARNESS = [str(path.relative_to(ROOT)) for path in ROOT.glob("demos/harness/*.py")]


@pytest.fixture
def call(monkeypatch, capsys, tmp_path):
    """Run the command in this process, and return its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["adjointfem", *map(str, arguments)])
        return main(), *capsys.readouterr()

    return call


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_the_light_commands_need_no_library(tmp_path):
    crash = "import os; os.abort()"
    broken = shadowing(tmp_path / "broken", mpi4py=crash, dolfinx=crash, numpy=crash)
    for arguments, expected in [
        (["--version"], f"adjointfem {VERSION}\n"),
        ([], "doctor"),
        (["demo"], "heat_gradient"),
        (["demo", "plate", "--copy"], "disc.msh"),
    ]:
        process = adjointfem(*arguments, cwd=tmp_path, PYTHONPATH=broken)
        assert process.returncode == 0, process.stderr
        assert expected in process.stdout


def test_without_mpi_a_demo_points_to_the_doctor(tmp_path):
    broken = shadowing(tmp_path / "broken", mpi4py="raise RuntimeError('no libmpi\\nanywhere')")
    line = refusal(adjointfem("demo", "plate", cwd=tmp_path, PYTHONPATH=broken))
    assert "no libmpi" in line
    assert "adjointfem doctor" in line


@pytest.mark.thorough
def test_the_package_runs_as_a_module(tmp_path):
    process = run([sys.executable, "-m", "adjointfem", "--version"], cwd=tmp_path)
    assert process.stdout == f"adjointfem {VERSION}\n"


def test_every_demo_is_listed_with_its_first_line(call):
    listed = dict(line.split(maxsplit=1) for line in call("demo")[1].split("\n\n")[0].splitlines())
    scripts = (ROOT / "demos").glob("*.py")
    assert listed == {path.stem: path.read_text().splitlines()[0].strip('"') for path in scripts}


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("demo heat_gradeint", "Did you mean heat_gradient"),
        ("demo Heat-Flux", "Did you mean heat_flux_from_sensors?"),
        ("demo ../scripts/setup", "no demo '../scripts/setup'"),
        ("demo --copy plate", "NAME --copy [DIR]"),
        ("demo plate --copy --quick", "--copy goes alone"),
        ("demos", "invalid choice"),
        ("mesh", "FILE"),
        ("mesh a.msh --conv b.xdmf", "unrecognized arguments"),
        ("doctor --timeout nan", "positive number"),
        ("doctor --launcher '\"'", "--launcher needs a command"),
    ],
)
def test_bad_arguments_get_one_line(call, arguments, expected):
    status, output, errors = call(*shlex.split(arguments))
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert expected in errors


@pytest.mark.parametrize(
    ("name", "inputs"),
    [
        ("mbb", ""),
        ("cylinder", "meshes/cylinder.msh meshes/cylinder_coarse.msh"),
        (
            "heat_flux_from_sensors",
            """meshes/cooled_wall.msh demos/data/readings.csv demos/data/sensors.csv
            demos/data/true_flux.csv""",
        ),
    ],
)
def test_a_copy_has_just_the_files_that_it_needs(call, tmp_path, name, inputs):
    assert call("demo", name, "--copy")[0] == 0
    assert files_in(tmp_path) == {f"demos/{name}.py", *HARNESS, *inputs.split()}


@pytest.mark.thorough
def test_no_mesh_or_data_file_is_missed_by_every_copy():
    """As it would be if a demo pieced its name together."""
    copied = {path for script in demo._scripts().values() for path in demo._inputs_of(script)}
    assert copied >= {*ROOT.glob("meshes/*.msh"), *ROOT.glob("demos/data/*.csv")}


def test_a_copy_changes_nothing_if_one_file_is_the_users(call, tmp_path):
    (tmp_path / "meshes").mkdir()
    (tmp_path / "meshes/disc.msh").write_text("mine")
    status, _, errors = call("demo", "plate", "--copy")
    assert status == 1
    assert "meshes/disc.msh exists" in errors
    assert files_in(tmp_path) == {"meshes/disc.msh"}
    assert (tmp_path / "meshes/disc.msh").read_text() == "mine"


def test_a_copy_keeps_equal_files_and_mends_missing_ones(call, tmp_path):
    call("demo", "plate", "--copy")
    (tmp_path / "demos/plate.py").unlink()
    assert call("demo", "plate", "--copy")[0] == 0
    assert files_in(tmp_path) == {"demos/plate.py", *HARNESS, "meshes/disc.msh"}


def test_a_copy_into_a_file_is_refused(call, tmp_path):
    (tmp_path / "notes").touch()
    assert call("demo", "plate", "--copy", "notes") == (
        1,
        "",
        "error: notes/demos: Not a directory.\n",
    )


@pytest.mark.thorough
@pytest.mark.launches
def test_a_copy_runs_by_the_line_that_it_prints(tmp_path):
    copied = adjointfem("demo", demo.MAIN, "--copy", "my $work's", cwd=tmp_path, ranks=2)
    [line] = [line for line in copied.stdout.splitlines() if line.startswith("Run it: ")]
    process = run(["sh", "-c", f"{line.removeprefix('Run it: ')} --quick"], cwd=tmp_path)
    assert process.returncode == 0, process.stderr
    assert "2 ranks" in process.stdout


@pytest.mark.parametrize(
    ("variables", "place"),
    [
        ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=3", (1, 3)),
        ("SLURM_PROCID=2 SLURM_STEP_NUM_TASKS=4", (2, 4)),
        ("PMI_RANK=5 PMI_SIZE=8 SLURM_PROCID=1 SLURM_STEP_NUM_TASKS=2", (5, 8)),
        ("SLURM_PROCID=0 SLURM_NTASKS=4", (0, 1)),  # a batch script
        ("SLURM_PROCID=0 SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=1", (0, 1)),  # srun --pty bash
        ("PMI_RANK= PMI_SIZE=two", (0, 1)),
    ],
)
def test_the_place_in_a_job_is_read_from_the_launcher(monkeypatch, variables, place):
    monkeypatch.setattr(os, "environ", dict(pair.split("=") for pair in variables.split()))
    launch = Launch.of_this_process()
    assert (launch.rank, launch.size) == place
