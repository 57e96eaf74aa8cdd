"""adjointfem mesh."""

import shutil

import adjointfem as af
import pytest
from command import adjointfem, refusal
from launch import ROOT

STRIP = ROOT / "meshes/perforated_strip.msh"


@pytest.mark.parametrize(
    "ranks", [1, pytest.param(2, marks=[pytest.mark.thorough, pytest.mark.launches])]
)
def test_a_mesh_is_described_once_and_converted(tmp_path, ranks):
    process = adjointfem("mesh", STRIP, "--convert", "new/strip.xdmf", cwd=tmp_path, ranks=ranks)
    assert process.returncode == 0, process.stderr
    assert process.stdout.count("holes") == 1
    assert "holes" in af.read_mesh(tmp_path / "new/strip.xdmf").boundary_names


@pytest.mark.parametrize(
    ("out", "threatened"),
    [("in.msh", "in.msh"), ("link.msh", "link.msh"), ("arrays.xdmf", "arrays.h5")],
)
def test_no_file_is_overwritten(tmp_path, out, threatened):
    shutil.copy(STRIP, tmp_path / "in.msh")
    shutil.copy(STRIP, tmp_path / "arrays.h5")
    (tmp_path / "link.msh").symlink_to("in.msh")
    line = refusal(adjointfem("mesh", "in.msh", "--convert", out, cwd=tmp_path))
    assert f"{threatened} exists" in line
    assert (tmp_path / threatened).read_bytes() == STRIP.read_bytes()


@pytest.mark.thorough
@pytest.mark.launches
@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["absent.msh"], "absent.msh"),
        (["cut.msh"], "cut.msh"),
        ([STRIP, "--grid", "strip"], "--grid picks"),
        ([STRIP, "--tags", "cut.msh"], "Leave out --tags"),
        ([STRIP, "--convert", "strip.stl"], ".xdmf"),
    ],
)
def test_bad_files_get_one_line(tmp_path, arguments, expected):
    (tmp_path / "cut.msh").write_bytes(STRIP.read_bytes()[:5000])
    assert expected in refusal(adjointfem("mesh", *arguments, cwd=tmp_path, ranks=2))
