"""Long series, full disks, and the names that ParaView shows."""

import subprocess
import sys
from importlib import metadata
from xml.etree.ElementTree import parse

import adjointfem as af
from adjointfem.io.results import _collection
from adjointfem.physics import tensors
import meshio
import numpy as np
import petsc4py
import pytest
import ufl
from dolfinx import fem
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_fields import unit_mesh


@pytest.mark.parametrize("direction", [1, -1])
def test_a_long_index_is_seldom_written_whole(tmp_path, monkeypatch, direction):
    rewrites, replacing = [], _collection.replacing
    monkeypatch.setattr(_collection, "replacing", lambda p: rewrites.append(p) or replacing(p))
    index = _collection.Collection(tmp_path / "a.pvd", {})
    for step in range(1000):
        index.add(direction * step / 7, f"{step}.vtu")
    assert len(rewrites) < 15
    assert _collection.read_collection(tmp_path / "a.pvd") == index.files


@settings(max_examples=30)
@given(times=st.lists(st.integers(-20, 20).map(float), max_size=30))
def test_an_index_is_whole_and_in_order_after_each_step(tmp_path, times):
    ours, rival = (_collection.Collection(tmp_path / "a.pvd", {}) for _ in range(2))
    for time in dict.fromkeys(times):
        if time % 5 == 0:
            rival.add(time, "another group's")
        ours.add(time, f'<"{time}&é.vtu')
        found = _collection.read_collection(tmp_path / "a.pvd")
        assert list(found.items()) == sorted(ours.files.items())


@pytest.mark.parametrize(("cell", "dim"), [("triangle", 2), ("tetrahedron", 3)])
def test_each_component_has_its_own_name(tmp_path, cell, dim):
    mesh = unit_mesh(cell)
    entries = np.array([[11.0, 12, 13], [12, 22, 23], [13, 23, 33]])
    stress = fem.Constant(mesh, entries[:dim, :dim].copy())
    notations = tensors.FULL, tensors.VOIGT, tensors.TENSOR_VOIGT, tensors.NINE
    fields = {n.name: tensors.convert_stress(stress, tensors.FULL, n) for n in notations}
    af.write_fields(tmp_path / "a.vtu", fields | {"six": ufl.as_vector([stress[0, 0]] * 6)})
    values = meshio.read(tmp_path / "a.vtu").cell_data

    def names(field):
        array = parse(tmp_path / "a.vtu").find(f".//*[@Name='{field}']")
        return [array.get(f"ComponentName{i}") for i in range(values[field][0][0].size)]

    for field in fields:
        places = [tuple(map("XYZ".index, name)) for name in names(field)]
        expected = [entries[place] * (max(place) < dim) for place in places]
        assert values[field][0][0].ravel() == pytest.approx(expected)
    assert names("six") == list("012345")


FILL_THE_DISK = """
import adjointfem as af, resource, signal
from dolfinx import fem, mesh
from mpi4py import MPI
domain = af.Domain(mesh.create_unit_square(MPI.COMM_WORLD, 20, 20))
limits = resource.getrlimit(resource.RLIMIT_FSIZE)
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
for suffix in ("xdmf", "msh", "vtu"):
    try:
        af.write_mesh(f"m.{suffix}", domain)
    except OSError:
        print(suffix)
resource.setrlimit(resource.RLIMIT_FSIZE, limits)
"""


def test_a_full_disk_is_an_error_and_leaves_nothing(tmp_path):
    job = subprocess.run(
        [sys.executable, "-c", FILL_THE_DISK], cwd=tmp_path, capture_output=True, check=True
    )
    assert job.stdout.split() == [b"xdmf", b"msh", b"vtu"]
    assert not list(tmp_path.iterdir())


def test_other_packages_can_ask_for_petsc4pys_version():
    assert metadata.version("petsc4py") == petsc4py.__version__
