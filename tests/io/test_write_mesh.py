import adjointfem as af
import mesh_facts as facts
import meshio
import numpy as np
import pytest
from dolfinx import io, mesh
from mesh_facts import comm, put
from msh_files import Entity, msh, strip
from test_read_mesh import CELLS, reference_nodes

pytestmark = pytest.mark.parallel

SUFFIXES = [".xdmf", ".msh", ".VTU"]
ODD_NAME = """ <a & "b">'\\ stål 温度 """


def contents(domain):
    groups = [
        (domain.region_names, domain.cells),
        (domain.boundary_names + domain.interface_names, domain.facets),
        (domain.point_names, domain.vertices),
    ]
    return [{name: facts.positions(domain, find(name)) for name in names} for names, find in groups]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_names_and_overlaps_come_back(shared_path, suffix):
    domain = af.Domain(
        mesh.create_unit_cube(comm, 2, 2, 2),
        regions={ODD_NAME: lambda x: x[0] < 0.5, "7": lambda x: x[1] < 0.5},
        boundaries={0: lambda x: x[0] < 0.1, 7: lambda x: x[1] < 0.6, "cut": lambda x: x[2] == 0.5},
        points={"cut": lambda x: x[2] == 0.5, "origin": lambda x: x.sum(axis=0) == 0},
    )
    path = shared_path / "new folder" / f"a & b{suffix}"
    af.write_mesh(path, domain)
    copy = af.read_mesh(path)
    assert contents(copy) == contents(domain)
    assert facts.facet_groups(copy) == pytest.approx(facts.facet_groups(domain))
    assert facts.positions(copy, copy.facets(0)) == facts.positions(domain, domain.facets(0))
    assert (facts.volume(copy), facts.cell_count(copy)) == pytest.approx((1, 48))
    assert {file.stem for file in path.parent.iterdir()} == {"a & b"}


@pytest.mark.parametrize("cell", [name for name in CELLS if name not in ("quad8", "hexahedron20")])
def test_every_kind_of_cell_comes_back(shared_path, cell):
    dim, gmsh_type, corners, further = CELLS[cell]
    nodes = np.array(reference_nodes(corners, further))[:, :dim]
    points = (2 * nodes + 0.3 * np.roll(nodes, 1, axis=1) ** 2).tolist()
    content = msh(points, [Entity(dim, gmsh_type, [range(len(points))])])
    bare = af.read_mesh(put(shared_path / "cell.msh", content))
    domain = af.Domain(bare.mesh, boundaries={5: lambda x: x[0] > -1})
    for suffix in SUFFIXES:
        af.write_mesh(shared_path / f"copy{suffix}", domain)
        assert af.read_mesh(shared_path / f"copy{suffix}").describe() == domain.describe()


def test_other_programs_read_the_files(shared_path):
    domain = af.read_mesh(put(shared_path / "strip.msh", strip()))
    af.write_mesh(shared_path / "a.xdmf", domain)
    af.write_mesh(shared_path / "a.vtu", domain)
    with io.XDMFFile(comm, shared_path / "a.xdmf", "r") as file:
        square = file.read_mesh()
        copy = af.Domain(square, regions=file.read_meshtags(square, "cell_tags"))
    assert facts.regions(copy)["1"] == pytest.approx(1)

    shown = meshio.vtu.read(shared_path / "a.vtu")
    lines = shown.cells_dict["line"][shown.cell_data_dict["facets: both ends"]["line"] == 1]
    assert sorted(shown.points[lines.ravel(), 0]) == [0, 0, 3, 3]


def test_a_later_version_of_the_legend_is_refused(shared_path):
    path = shared_path / "a.xdmf"
    af.write_mesh(path, af.Domain(mesh.create_unit_interval(comm, 4)))
    later = path.read_text().replace("version&quot;: 1", "version&quot;: 2")
    with pytest.raises(ValueError, match=r"version 2 .*Upgrade"):
        af.read_mesh(put(path, later))


def test_what_cannot_be_written(shared_path):
    domain = af.Domain(mesh.create_unit_interval(comm, 4), regions={"a\nb": lambda x: x[0] < 1})
    with pytest.raises(ValueError, match=r"must be \.xdmf, \.msh or \.vtu"):
        af.write_mesh(shared_path / "a.inp", domain)
    with pytest.raises(ValueError, match="cannot hold the name"):
        af.write_mesh(shared_path / "a.msh", domain)
    with pytest.raises(TypeError, match=r"Domain\(mesh\)"):
        af.write_mesh(shared_path / "a.msh", domain.mesh)
    assert not list(shared_path.iterdir())
    with pytest.raises(FileExistsError):
        af.write_mesh(put(shared_path / "file", "") / "a.xdmf", domain)
