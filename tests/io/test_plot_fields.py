import subprocess
import sys

from adjointfem.io import plot_fields, read_mesh
from adjointfem.io.results._fields import as_fields
from adjointfem.io.results._panels import colour_scale
from adjointfem.io.results._patches import gather_patches
import matplotlib as mpl
import numpy as np
import pytest
from dolfinx import fem
from matplotlib.image import imread
from msh_files import TETRAHEDRON, Entity, msh, save
from sample_fields import field, unit_mesh


def where(path, colour):
    """The horizontal places, from 0 to 1, of the pixels of this colour."""
    pixels = imread(path)[:, :, :3]
    return np.nonzero(np.abs(pixels - colour[:3]).max(axis=2) < 0.01)[1] / pixels.shape[1]


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("shape", "size"),
    [("interval", 1), ("triangle", 1), ("quadrilateral", 1), ("tetrahedron", 6), ("hexahedron", 6)],
)
def test_patches_cover_what_is_visible_once(shape, size):
    mesh = unit_mesh(shape)
    u = field(mesh, ("Lagrange", 2, (2,)), lambda x: np.outer([3, -4], x[0] ** 2))
    patches = mesh.comm.bcast(gather_patches(as_fields({"u": u})["u"]))
    edges = patches.corners[:, 1:] - patches.corners[:, :1]
    sizes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / edges.shape[1]
    assert sizes.sum() == pytest.approx(size)
    assert np.allclose(patches.values, 5 * patches.corners[:, :, 0] ** 2)


@pytest.mark.parallel
def test_each_field_gets_a_panel_in_its_own_colours(shared_path):
    mesh, path = unit_mesh("triangle"), shared_path / "new" / "fields.png"
    fields = {
        "signed": field(mesh, ("DG", 0), lambda x: np.where(x[0] < 0.5, -1.0, 2.0)),
        "positive": field(mesh, ("DG", 0), lambda x: np.where(x[0] < 0.5, 1.0, np.nan)),
    }
    before = mpl.rcParams.copy()
    plot_fields(path, fields, title="Two fields")
    assert mpl.rcParams.copy() == before

    diverging, sequential = mpl.colormaps["RdBu_r"], mpl.colormaps["viridis"]
    colours = [diverging(0.25), diverging(1.0), sequential(0.5), (1, 0, 1)]
    for quarter, colour in enumerate(colours):
        places = where(path, colour)
        assert len(places) > 50_000
        assert int(4 * np.median(places)) == quarter


@pytest.mark.parallel
def test_a_graph_beside_a_solid_that_leaves_ranks_empty(shared_path):
    corners = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
    solid = read_mesh(save(shared_path, msh(corners, [Entity(3, TETRAHEDRON, [range(4)])]))).mesh
    fields = {
        "graph": field(unit_mesh("interval"), ("Lagrange", 1), lambda x: x[0]),
        "solid": fem.Function(fem.functionspace(solid, ("Lagrange", 1))),
    }
    plot_fields(shared_path / "fields", fields)
    pixels = imread(shared_path / "fields.png")[:, :, :3]
    graph, body = np.array_split(np.ptp(pixels, axis=2) > 0.2, 2, axis=1)  # not grey
    assert 1_000 < graph.sum() < 10_000
    assert body.sum() > 40_000


@pytest.mark.parametrize(
    ("values", "name", "limits"),
    [
        ([-1, 4, np.nan], "RdBu_r", (-4, 4)),
        ([-1e-4, 4], "viridis", (-1e-4, 4)),
        ([-3, -1], "viridis", (-3, -1)),
        ([2, 2 + 1e-15], "viridis", (1.8, 2.2)),
        ([np.inf], "viridis", (-1, 1)),
    ],
)
def test_colour_scale(values, name, limits):
    scale = colour_scale(np.array(values, dtype=float))
    assert scale.get_cmap().name == name
    assert scale.get_clim() == pytest.approx(limits)


@pytest.mark.parallel
def test_a_bad_path_raises_on_every_rank(shared_path):
    fields = {"u": field(unit_mesh("interval"), ("Lagrange", 1), lambda x: x[0])}
    with pytest.raises(ValueError, match=r"\.png"):
        plot_fields(shared_path / "u.jpg", fields)
    with pytest.raises(NotADirectoryError):
        plot_fields(save(shared_path, b"") / "below" / "u.png", fields)


def test_matplotlib_loads_late_and_pyplot_never(tmp_path):
    script = """
import sys
from adjointfem.io import plot_fields
from dolfinx import fem, mesh
from mpi4py import MPI
assert not {"matplotlib", "h5py", "gmsh"} & set(sys.modules)
V = fem.functionspace(mesh.create_unit_interval(MPI.COMM_SELF, 2), ("Lagrange", 1))
plot_fields(sys.argv[1], {"u": fem.Function(V)})
assert "matplotlib.pyplot" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "u.png"], check=True, timeout=120)


@pytest.mark.thorough
def test_a_graph_marks_where_it_is_not_finite(tmp_path):
    u = field(unit_mesh("interval"), ("DG", 0), lambda x: np.where(x[0] < 0.5, 1.0, np.nan))
    plot_fields(tmp_path / "u.png", {"u": u})
    places = where(tmp_path / "u.png", (1, 0, 1))
    assert (places.min(), places.max()) == pytest.approx((0.55, 0.97), abs=0.04)
