import gzip
from itertools import combinations

import adjointfem as af
import mesh_facts as facts
import pytest
from mesh_facts import put

pytestmark = pytest.mark.parallel

# The square [0, 3] x [0, 3]. The vertices of a cell are not sorted, as DOLFIN would sort them.
POINTS = [(x, y) for x in range(4) for y in range(4)]
CORNERS = [4 * x + y for y in range(3) for x in range(3)]
CELLS = [cell for a in CORNERS for cell in ((a + 5, a, a + 4), (a + 1, a + 5, a))]
SIDES = [side for cell in CELLS for side in reversed(list(combinations(sorted(cell), 2)))]


def mark(side):
    xs, ys = ({POINTS[vertex][axis] for vertex in side} for axis in range(2))
    return 1 if xs == {0} else 2 if ys == {3} else 0


def document(body):
    return f'<?xml version="1.0"?>\n<dolfin xmlns:dolfin="http://fenicsproject.org">{body}</dolfin>'


def mesh_file(domains=""):
    vertices = [f'<vertex index="{i}" x="{x}" y="{y}"/>' for i, (x, y) in enumerate(POINTS)]
    cells = [
        f'<triangle index="{i}" v0="{a}" v1="{b}" v2="{c}"/>' for i, (a, b, c) in enumerate(CELLS)
    ]
    return document(
        f'<mesh celltype="triangle" dim="2"><vertices size="16">{"".join(reversed(vertices))}'
        f'</vertices><cells size="18">{"".join(cells)}</cells><domains>{domains}</domains></mesh>'
    )


def collection(values):
    rows = [
        f'<value cell_index="{i // 3}" local_entity="{i % 3}" value="{value}"/>'
        for i, value in enumerate(values)
    ]
    head = f'<mesh_value_collection type="uint" dim="1" size="{len(rows)}">'
    return f"{head}{''.join(rows)}</mesh_value_collection>"


def function(dim, values):
    rows = "".join(f'<entity index="{i}" value="{value}"/>' for i, value in enumerate(values))
    return document(
        f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">{rows}</mesh_function>'
    )


def assert_marked(domain):
    assert facts.positions(domain, domain.facets(1)) == [(0, y) for y in range(4)]
    assert facts.positions(domain, domain.facets(2)) == [(x, 3) for x in range(4)]


def test_markers_in_the_mesh_file(shared_path):
    assert_marked(af.read_mesh(put(shared_path / "m.xml", mesh_file(collection(map(mark, SIDES))))))


def test_compressed_tags(shared_path):
    tags = document(f"<mesh_function>{collection(map(mark, SIDES))}</mesh_function>")
    path = put(shared_path / "m.xml.gz", gzip.compress(mesh_file().encode()))
    assert_marked(
        af.read_mesh(path, tags=put(shared_path / "t.XML.GZ", gzip.compress(tags.encode())))
    )


@pytest.mark.parametrize("facets", [sorted(set(SIDES)), list(dict.fromkeys(SIDES))])
def test_siblings_in_either_numbering_of_the_facets(shared_path, caplog, facets):
    put(shared_path / "m_facet_region.xml", function(1, [mark(side) for side in facets]))
    put(shared_path / "m_physical_region.xml", function(2, [4] * 6 + [5] * 12))
    domain = af.read_mesh(put(shared_path / "m.xml", mesh_file()))
    assert_marked(domain)
    assert facts.regions(domain) == pytest.approx({"4": 3, "5": 6})
    assert not facts.notices(caplog)


@pytest.mark.parametrize(
    ("tags", "cause"),
    [
        (function(2, [1] * 17), "do not fit"),
        (function(1, [1] * 34), "do not fit"),
        (document(collection([1] * 57)), "do not fit"),
        (document(collection(range(54))), "do not fit"),
        (function(2, [0.5] * 18).replace("uint", "double"), "not whole numbers"),
        (function(2, [1] * 18).replace('"18"', '"18000000000000"'), "declares 18000000000000"),
        (function(2, [1] * 18)[:-3], "cut short"),
        (mesh_file(), "no mesh function"),
    ],
    ids=range(8),
)
def test_bad_tags(shared_path, tags, cause):
    with pytest.raises(ValueError, match=rf"in its tags .*t\.xml, .*{cause}"):
        af.read_mesh(put(shared_path / "m.xml", mesh_file()), tags=put(shared_path / "t.xml", tags))


def test_tags_in_place_of_the_mesh(shared_path):
    with pytest.raises(ValueError, match=r"holds no mesh.*tags="):
        af.read_mesh(put(shared_path / "t.xml", function(2, [1])))
