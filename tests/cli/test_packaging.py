"""What the wheel and the source distribution hold."""

import shutil
import sys
import tarfile
import zipfile

import pytest
from command import run
from launch import ROOT

PACKAGES = ["adjointfem", "_adjointfem_cli"]
EXAMPLES = ["demos", "meshes"]


def sources_in(folders):
    return {
        path.relative_to(ROOT)
        for folder in folders
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def build(kind, source, folder):
    code = f"import sys, setuptools.build_meta as backend; backend.build_{kind}(sys.argv[1])"
    process = run([sys.executable, "-c", code, folder], cwd=source)
    assert process.returncode == 0, process.stderr
    [built] = folder.iterdir()
    return built


@pytest.mark.thorough
def test_a_wheel_from_the_source_distribution_has_every_source_and_nothing_else(tmp_path):
    shutil.copytree(ROOT, tmp_path / "checkout", ignore=shutil.ignore_patterns(".*", "out"))
    with tarfile.open(build("sdist", tmp_path / "checkout", tmp_path / "sdist")) as archive:
        archive.extractall(tmp_path / "unpacked", filter="data")
    [unpacked] = (tmp_path / "unpacked").iterdir()
    with zipfile.ZipFile(build("wheel", unpacked, tmp_path / "wheel")) as wheel:
        held = {name for name in wheel.namelist() if ".dist-info/" not in name}
    examples = {f"_adjointfem_cli/{path}" for path in sources_in(EXAMPLES)}
    assert held == {*map(str, sources_in(PACKAGES)), *examples}
