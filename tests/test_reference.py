"""The API reference, and the links of the whole manual."""

import importlib.util
import inspect
import re
from collections import Counter
from urllib.parse import unquote

import pytest
from launch import ROOT

spec = importlib.util.spec_from_file_location("reference", ROOT / "scripts" / "reference.py")
reference = importlib.util.module_from_spec(spec)
spec.loader.exec_module(reference)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.fixture(scope="module")
def pages():
    pytest.importorskip("pyadjoint")
    pytest.importorskip("jax")
    pytest.importorskip("adjointfem.openmdao")
    return reference.pages()


def test_the_committed_pages_are_those_of_the_docstrings(pages):
    committed = {path.name: path.read_text("utf-8") for path in reference.FOLDER.glob("*.md")}
    stale = sorted(name for name in pages | committed if pages.get(name) != committed.get(name))
    assert not stale, f"{stale} in docs/reference are out of date. Run `make reference`."


def test_the_pages_show_no_addresses_and_no_private_names(pages):
    for name, text in pages.items():
        assert not re.findall(r" at 0x|<factory>|\*\*`_(?!_)|[(,] ?_\w*[=,)]", text), name


@pytest.mark.parametrize("name", reference.MODULES)
def test_every_public_name_and_member_has_a_docstring(name):
    if (extra := name.rpartition(".")[2]) in ("pyadjoint", "jax", "openmdao"):
        pytest.importorskip(f"adjointfem.{extra}")
    module = reference.imported(name)
    docs = {name: module.__doc__}
    for public in module.__all__:
        docs[public] = reference.entry_of(module, public).doc
        if inspect.isclass(cls := getattr(module, public)):
            docs |= {f"{public}.{member.name}": member.doc for member in reference.members_of(cls)}
    assert [key for key, doc in docs.items() if not doc] == []


@pytest.mark.parametrize(
    ("doc", "expected"),
    [
        ("``a * b`` and\n`c`", "`a * b` and `c`"),
        ("a*b*c <x> |d| c_k sum_{k}", r"a\*b\*c \<x> \|d\| c_k sum\_{k}"),
        ("- u\n  u\n- v", "- u u\n- v"),
        ("As in::\n\n    a = b * c\n      + d", "As in:\n\n```text\na = b * c\n  + d\n```"),
        ("=  ===\nA  B\n=  ===\n1  2 3\n=  ===", "| A | B |\n| --- | --- |\n| 1 | 2 3 |"),
        (
            "A.\n\nArgs:\n    a: b\n        c: d\n    *e: f",
            "A.\n\nArguments:\n\n- `a`: b c: d\n- `*e`: f",
        ),
        ("A.\n\nReturns:\n    b\n    c\n\nAttributes:\n    d: e", "A.\n\nReturns: b c"),
        ("A.\n\nExample:\n    >>> a * b\n    2", "A.\n\n```python\n>>> a * b\n2\n```"),
    ],
)
def test_a_docstring_becomes_markdown(doc, expected):
    assert reference.markdown(doc) == expected


def prose_of(page):
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text("utf-8"))


def anchors_of(page):
    """Those that GitHub makes of the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", prose_of(page))
    counts = Counter(re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings)
    return {f"{slug}-{i}" if i else slug for slug, count in counts.items() for i in range(count)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_relative_link_leads_somewhere(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`]*`|\\\[.*?\]", "", prose_of(page))):
        if re.match(r"\w+:", link):
            continue
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors_of(target)):
            broken.append(link)
    assert broken == []


def test_the_gallery_shows_every_demo():
    shown = re.findall(r"images/(\w+)\.png", (ROOT / "docs" / "gallery.md").read_text("utf-8"))
    assert sorted(shown) == sorted(demo.stem for demo in (ROOT / "demos").glob("*.py"))


def test_the_manuals_first_page_lists_every_other():
    listed = re.findall(r"(?m)^\| \[.*?\]\(([\w-]+\.md)\)", prose_of(ROOT / "docs" / "README.md"))
    assert sorted([*listed, "README.md"]) == sorted(p.name for p in (ROOT / "docs").glob("*.md"))
