"""Files as people save them, and files that are not what they seem."""

import gzip
import time

import adjointfem as af
import mesh_facts as facts
import pytest
from mesh_facts import put
from msh_files import TRIANGLE, Entity, msh

pytestmark = pytest.mark.parallel

ONE = msh([(0, 0), (2, 0), (0, 3)], [Entity(2, TRIANGLE, [(0, 1, 2)], (1,))], {(2, 1): "stål"})
TEXTS = {
    "msh": ONE.decode(),
    "inp": "*Node\n1, 0, 0\n2, 2, 0\n3, 0, 3\n*Element, type=CPS3, elset=stål\n1, 1, 2, 3\n",
    "bdf": "$ Femap Property 1 : stål\n"
    "GRID,1\nGRID,2,,2.\nGRID,3,,0.,3.\nCTRIA3,1,1,1,2,3\nENDDATA\n",
}
SAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "byte order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "blanks": lambda text: ("\n" + text.replace("\n", " \t\n\n") + "  ").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}


@pytest.mark.parametrize("suffix", TEXTS)
def test_encodings_and_line_ends(shared_path, suffix):
    for way, save in SAVED.items():
        path = shared_path / f"my {way}.v2.{suffix.upper()}{'.gz' * (way == 'gzip')}"
        domain = af.read_mesh(put(path, save(TEXTS[suffix])))
        assert facts.regions(domain) == pytest.approx({"stål": 3}), way


@pytest.mark.parametrize("suffix", ["msh", "xdmf", "vtu", "xml", "xml.gz", "inp", "bdf", "stl"])
def test_what_is_no_mesh(shared_path, suffix):
    for content in (b"", b" \n", bytes(range(256)), b"Dear Sir,\n", b"<html></html>", b"\x1f\x8b?"):
        with pytest.raises(ValueError, match=rf"Cannot read the mesh .*a\.{suffix}: it"):
            af.read_mesh(put(shared_path / f"a.{suffix}", content))


@pytest.mark.parametrize(
    ("name", "content", "options", "advice"),
    [
        ("a.inp", ONE, {}, r"content is Gmsh.*Rename it to a\.msh"),
        ("a.dat", TEXTS["inp"], {}, r"content is Abaqus.*Rename it to a\.inp"),
        ("a.h5", b"\x89HDF\r\n", {}, r"Give the \.xdmf"),
        ("a.msh", '(0 "Grid")\n', {}, "Fluent"),
        ("a.obj", "v 0 0 0\n", {}, r"none of the formats.*Gmsh \(\.msh\)"),
        ("a.msh", ONE, {"grid": "mesh"}, "grid= picks a mesh in an XDMF file"),
        ("a.msh", ONE, {"tags": "b.xdmf"}, "Leave out tags="),
    ],
    ids=range(7),
)
def test_the_wrong_name_or_option(shared_path, name, content, options, advice):
    with pytest.raises(ValueError, match=advice):
        af.read_mesh(put(shared_path / name, content), **options)


def nested_includes(folder, copies, depth):
    for level in range(depth):
        put(folder / f"{level}.inp", f"*Include, input={level + 1}.inp\n" * copies)
    put(folder / f"{depth}.inp", "** the end\n")
    return folder / "0.inp"


def binary_with_count(form, old, new):
    content = msh([(0, 0), (2, 0), (0, 3)], [Entity(2, TRIANGLE, [(0, 1, 2)])], form=form)
    assert old in content
    return content.replace(old, new)


HUGE = 10**15
ENTITIES = '<!DOCTYPE d [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;&a;">]>\n<dolfin>&b;</dolfin>'
ABSURD = {
    "text count": ("a.msh", ONE.replace(b"2 1 0 3\n", b"2 1 0 %d\n" % HUGE), "counts declare"),
    "entity count": ("a.msh", ONE.replace(b"0 0 1 0\n", b"0 0 %d 0\n" % HUGE), "counts declare"),
    "binary count": (
        "a.msh",
        binary_with_count("2.2 binary", b"s\n3\n", b"s\n%d\n" % HUGE),
        "counts",
    ),
    "entities": ("a.xml", ENTITIES, "declares XML entities"),
    "bomb": ("a.xml.gz", gzip.compress(b" " * 2**20) * 4000, "limit is 250-fold"),
}


@pytest.mark.parametrize("case", [*ABSURD, "deep includes", "many includes"])
def test_absurd_sizes_are_refused_quickly(shared_path, case):
    if case in ABSURD:
        name, content, cause = ABSURD[case]
        path = put(shared_path / name, content)
    else:
        copies, depth = (1, 40) if case == "deep includes" else (10, 12)
        path, cause = nested_includes(shared_path, copies, depth), "limit of 10,000 includes, 32"
    start = time.process_time()
    with pytest.raises(ValueError, match=cause):
        af.read_mesh(path)
    assert time.process_time() - start < 5


def test_large_node_numbers_cost_no_memory(shared_path):
    text = TEXTS["inp"].replace("3, 0, 3", f"{HUGE}, 0, 3").replace("2, 3\n", f"2, {HUGE}\n")
    assert facts.volume(af.read_mesh(put(shared_path / "a.inp", text))) == pytest.approx(3)
