import base64
import struct
import zlib

import adjointfem as af
import mesh_facts as facts
import meshio
import numpy as np
import pytest
from dolfinx import fem, mesh
from mesh_facts import comm, on_root, put

pytestmark = pytest.mark.parallel

POINTS = np.array([(x, y, 0) for x in (0, 1, 3) for y in (0, 1)], dtype=np.float32)


@pytest.mark.parametrize(
    "options", [{"binary": False}, {"compression": None}, {}, {"compression": "lzma"}], ids=str
)
def test_whole_numbers_on_cells_and_points_are_tags(shared_path, options):
    content = meshio.Mesh(
        POINTS,
        [("quad", [(0, 2, 3, 1)]), ("line", [(4, 5)]), ("triangle", [(2, 4, 5), (2, 5, 3)])],
        cell_data={
            "part": [[1], [8], [2, 2]],
            "stress": [[1.0], [2.0], [3.0, 4.0]],
            "vtkOriginalCellIds": [[0], [1], [2, 3]],
        },
        point_data={"held": np.array([6, 6, 0, 0, 0, 0], dtype=np.uint8)},
    )
    on_root(lambda: meshio.vtu.write(shared_path / "m.vtu", content, **options))
    domain = af.read_mesh(shared_path / "m.vtu")
    assert facts.regions(domain) == pytest.approx({"1": 1, "2": 2})
    assert facts.facet_groups(domain) == pytest.approx({"0": 5, "6": 1, "8": 1})
    assert facts.point_groups(domain)["6"] == [(0, 0), (0, 1)]


def appended(encoding="raw", declared=None, cell_type=8):
    """Two pixels, big-endian, in compressed blocks of 16 bytes."""
    arrays = {
        "Points": ("Float32", POINTS.astype(">f4")),
        "connectivity": ("Int32", np.array([0, 2, 1, 3, 2, 4, 3, 5], ">i4")),
        "offsets": ("Int32", np.array([4, 8], ">i4")),
        "types": ("UInt8", np.array([cell_type] * 2, "u1")),
    }
    data, tags = b"", []
    for name, (kind, values) in arrays.items():
        plain = values.tobytes()
        blocks = [zlib.compress(plain[i : i + 16]) for i in range(0, len(plain), 16)]
        sizes = (len(blocks), declared or 16, len(plain) % 16, *map(len, blocks))
        parts = [struct.pack(f">{len(sizes)}Q", *sizes), b"".join(blocks)]
        tags.append(
            f'<DataArray type="{kind}" Name="{name}" format="appended" offset="{len(data)}"/>'
        )
        data += b"".join(parts if encoding == "raw" else map(base64.b64encode, parts))
    head = f"""<VTKFile type="UnstructuredGrid" byte_order="BigEndian" header_type="UInt64"
    compressor="vtkZLibDataCompressor"><UnstructuredGrid>
    <Piece NumberOfPoints="6" NumberOfCells="2">
    <Points>{tags[0]}</Points><Cells>{"".join(tags[1:])}</Cells>
    </Piece></UnstructuredGrid><AppendedData encoding="{encoding}">\n _"""
    return head.encode() + data + b"\n</AppendedData></VTKFile>"


@pytest.mark.parametrize("encoding", ["raw", "base64"])
def test_appended_data(shared_path, encoding):
    content = appended(encoding)
    assert facts.volume(af.read_mesh(put(shared_path / "m.vtu", content))) == pytest.approx(3)
    for length in range(len(content) - 1, 0, -97):
        with pytest.raises(ValueError, match="cut short"):
            af.read_mesh(put(shared_path / "m.vtu", content[:length]))


def test_cells_that_were_written_apart_are_joined(shared_path, caplog):
    square = mesh.create_unit_square(comm, 3, 3)
    field = fem.Function(fem.functionspace(square, ("DG", 1)))
    field.x.array[:] = np.arange(len(field.x.array))
    af.write_fields(shared_path / "jumps.vtu", {"u": field})
    assert facts.surface(af.read_mesh(shared_path / "jumps.vtu")) == pytest.approx(4)
    assert "38 points were merged" in facts.notices(caplog)[0]


BAD_FILES = {
    "would unpack to": appended(declared=2**50),
    "compressed data is cut short or damaged": appended(declared=8),
    "has 18 numbers and not 18000000000000": appended().replace(b'"6"', b'"6000000000000"'),
    "type 42 with 4 nodes are not supported": appended(cell_type=42),
    "LZ4DataCompressor is not supported": appended().replace(b"ZLib", b"LZ4"),
    "PolyData with no piece": appended().replace(b"UnstructuredGrid", b"PolyData"),
}


@pytest.mark.parametrize("cause", BAD_FILES)
def test_bad_files(shared_path, cause):
    with pytest.raises(ValueError, match=cause):
        af.read_mesh(put(shared_path / "m.vtu", BAD_FILES[cause]))
