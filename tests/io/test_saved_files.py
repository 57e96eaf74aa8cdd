"""The file of saved fields: old ones open, and one that does not fit changes nothing."""

import json
from pathlib import Path

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
from basix import LagrangeVariant
from basix.ufl import element, mixed_element, quadrature_element, real_element
from dolfinx import fem
from dolfinx.mesh import DiagonalType, create_unit_square
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sample_fields import field, unit_mesh

pytestmark = pytest.mark.parallel
WORLD = MPI.COMM_WORLD
VERSION_1 = Path(__file__).with_name("fields_version_1.npz")
"""``save_fields`` wrote ``samples(1)`` into it on two ranks. Never write it again."""


def samples(scale):
    mesh = unit_mesh("triangle")
    flow = mixed_element([element("RT", "triangle", 2), element("DG", "triangle", 1)])
    w = fem.Function(fem.functionspace(mesh, flow))
    w.sub(0).interpolate(lambda x: scale * np.array([1 + x[1], 2 * x[0] - 3 * x[1]]))
    w.sub(1).interpolate(lambda x: scale * (x[0] + 4 * x[1]))
    u = field(mesh, ("P", 3, (2,)), lambda x: scale * np.exp([x[0] - x[1] ** 2, x[0] * x[1]]))
    real = fem.Function(fem.functionspace(mesh, real_element("triangle", ())))
    real.x.array[:] = 7 * scale
    shape = af.Shape(mesh)
    shape.interpolate(lambda x: scale * 0.1 * x[1::-1] ** 2)
    return {
        "u": u,
        "w": w,
        "ε/Δ": field(mesh, quadrature_element("triangle", degree=2), lambda x: scale * x[0]),
        "real": real,
        "shape": shape,
        "k": fem.Constant(mesh, scale * np.array([0.1, -2.0])),
        "power": af.TimeSeries(mesh, [0, 1, 3], scale * np.array([5.0, 6, 8])),
        "flux": af.TimeSeries(u.function_space, [0, 2], [u, -2 * u.x.array]),
    }


def numbers(value):
    if isinstance(value, af.TimeSeries):
        return value.values
    return value.x.array if isinstance(value, fem.Function) else value.value


def rewritten(path, change):
    if WORLD.rank == 0:
        with np.load(VERSION_1, allow_pickle=False) as archive:
            members = dict(archive)
        header = json.loads(str(members["header"]))
        change(header, members)
        np.savez(path, **members | {"header": json.dumps(header)})
    return path


def assert_refused(path, cause, targets, extra=None):
    """The fields that do fit come first, and must stay as they were."""
    with pytest.raises(ValueError, match=f"Cannot load .*{cause}"):
        af.load_fields(path, {"k": targets["k"], "w": targets["w"]} | (extra or targets))
    assert not any(numbers(target).any() for target in targets.values())


def test_a_file_of_version_1_opens():
    found = samples(0.0)
    af.load_fields(VERSION_1, found)
    for name, expected in samples(1.0).items():
        assert_allclose(numbers(found[name]), numbers(expected), atol=1e-14)


def test_numpy_alone_reads_a_file_as_the_manual_says(shared_path):
    af.save_fields(shared_path / "u", {"u": field(unit_mesh("triangle"), ("P", 1), lambda x: x[1])})
    with np.load(shared_path / "u.npz", allow_pickle=False) as archive:
        header = json.loads(
            str(archive["header"]), object_hook=lambda x: archive[x["array"]] if "array" in x else x
        )
    (mesh,), (part,) = header["meshes"], header["fields"][0]["parts"]
    assert (header["format"], header["version"]) == ("adjointfem fields", 1)
    assert part["values"][part["dofs"], 0, 0] == pytest.approx(
        mesh["places"][0][mesh["corners"], 1]
    )


def test_what_does_not_fit_is_refused():
    mesh, targets = unit_mesh("triangle"), samples(0.0)
    other_diagonal = create_unit_square(WORLD, 2, 2, diagonal=DiagonalType.left)
    even = element("P", "triangle", 3, LagrangeVariant.equispaced, shape=(2,))

    def on(mesh, kind=("P", 3, (2,))):
        return fem.Function(fem.functionspace(mesh, kind))

    for name, target, cause in [
        ("U", on(mesh), "no field 'U', only 'u', 'w'"),
        ("u", on(unit_mesh("triangle", 3)), "another mesh, of 8 triangle .* has 18 triangle"),
        ("u", on(unit_mesh("quadrilateral")), "another mesh"),
        ("u", on(other_diagonal), "as many cells but different ones"),
        ("u", on(mesh, ("P", 2, (2,))), r"element \[P3 .* another, \[P2"),
        ("u", on(mesh, ("DG", 3, (2,))), "another, .discontinuous P3"),
        ("u", on(mesh, ("P", 3)), r"of shape \(2,\)"),
        ("u", on(mesh, even), "gll_warped.*equispaced"),
        ("ε/Δ", on(mesh, quadrature_element("triangle", degree=4)), "6 quadrature points"),
        ("u", fem.Constant(mesh, 1.0), "saved from a Function"),
        ("flux", on(mesh), "saved from a TimeSeries of functions"),
        ("k", fem.Constant(mesh, 1.0), r"shape \(2,\), not \(\)"),
        ("k", np.zeros(2, dtype=int), "float64, which does not fit in int64"),
        ("power", af.TimeSeries(mesh, [0, 2, 3]), "other knots"),
    ]:
        assert_refused(VERSION_1, cause, targets, {name: target})
    with pytest.raises(ValueError, match="different ones"):
        af.load_fields(VERSION_1, {"u": on(other_diagonal)}, moved=True)


def test_a_newer_or_foreign_file_is_refused(shared_path):
    def pickled(header, members):
        members["array0"] = np.array([print], dtype=object)

    for change, cause in [
        (lambda header, _: header.update(version=2, fields=None), "version 2.* Upgrade adjointfem"),
        (lambda header, _: header.update(format="other"), "save_fields did not write it"),
        (lambda _, members: members.pop("array3"), "damaged"),
        (pickled, "allow_pickle=False"),
    ]:
        assert_refused(rewritten(shared_path / "other.npz", change), cause, samples(0.0))
    with pytest.raises(FileNotFoundError, match="no file at"):
        af.load_fields(shared_path / "absent", samples(0.0))


def test_a_damaged_file_is_refused_or_gives_the_right_values(shared_path):
    whole, path, targets = VERSION_1.read_bytes(), shared_path / "damaged.npz", samples(0.0)
    af.load_fields(VERSION_1, targets)
    expected = [numbers(target).copy() for target in targets.values()]

    @settings(max_examples=40)
    @given(place=st.integers(0, len(whole) - 1), bit=st.integers(0, 7), is_cut=st.booleans())
    def check(place, bit, is_cut):
        if WORLD.rank == 0:
            rest = b"" if is_cut else bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :]
            path.write_bytes(whole[:place] + rest)
        for target in targets.values():
            numbers(target)[...] = 0
        try:
            af.load_fields(path, targets)
            outcome = "loaded"
        except ValueError as error:
            outcome = str(error)
        assert "damaged" in outcome or (outcome == "loaded" and not is_cut)
        for target, values in zip(targets.values(), expected, strict=True):
            assert_array_equal(numbers(target), values if outcome == "loaded" else 0)

    check()


def test_a_save_that_fails_leaves_the_earlier_file(shared_path, monkeypatch):
    def full_disk(file, **_):
        file.write(b"PK")
        raise OSError("No space left on device")

    af.save_fields(shared_path / "a", {"a": np.ones(2)})
    monkeypatch.setattr(np, "savez", full_disk)
    with pytest.raises(OSError, match="No space"):
        af.save_fields(shared_path / "a", {"a": np.zeros(2)})
    af.load_fields(shared_path / "a", {"a": (a := np.zeros(2))})
    assert a.tolist() == [1, 1]
    assert [path.name for path in shared_path.iterdir()] == ["a.npz"]


def test_bad_input(shared_path):
    u = samples(1.0)["u"]
    for call in (af.save_fields, af.load_fields):
        with pytest.raises(TypeError, match="Interpolate an expression"):
            call(shared_path / "u", {"u": 2 * u})
        with pytest.raises(TypeError, match="by name"):
            call(shared_path / "u", [u])
        with pytest.raises(ValueError, match=r"End its name with \.npz"):
            call(shared_path / "u.h5", {"u": u})
    if WORLD.size > 1:
        with pytest.raises(ValueError, match="ranks disagree on the value of 'rank'"):
            af.save_fields(shared_path / "u", {"rank": np.array(WORLD.rank)})
        alone = fem.Constant(unit_mesh("interval", comm=MPI.COMM_SELF), 1.0)
        with pytest.raises(ValueError, match="different communicators"):
            af.save_fields(shared_path / "u", {"u": u, "c": alone})
