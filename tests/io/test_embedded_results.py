"""Problems on surfaces and curves from files, and their results."""

import adjointfem as af
from adjointfem.io.results._fields import as_fields
from adjointfem.io.results._panels import draw_figure
from adjointfem.io.results._patches import Patches, gather_patches
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from embedded_files import helix, tube, write
from matplotlib.image import imread
from mesh_facts import comm
from msh_files import LINE, POINT, Entity, integrate, msh, save
from sample_fields import field

pytestmark = pytest.mark.parallel


def solve(domain, load, held):
    V = fem.functionspace(domain.mesh, ("Lagrange", 2))
    u, v = af.State(V), ufl.TestFunction(V)
    R = ufl.inner(ufl.grad(u), ufl.grad(v)) * domain.dx - load(v)
    af.SteadyProblem(R, u, [af.DirichletBC(V, 0, domain.facets(held))]).solve()
    return u


def error(u, exact):
    x = u.function_space.tabulate_dof_coordinates().T
    return max(comm.allgather(abs(u.x.array - exact(x)).max(initial=0)))


def test_laplace_beltrami_on_a_tube(shared_path):
    """u = z cos(angle) has the Laplacian -u, and the flux cos(angle) at the top."""
    domain = af.read_mesh(write(shared_path, tube("quad9"), "inp S9R5"))
    x = ufl.SpatialCoordinate(domain.mesh)
    u = solve(domain, lambda v: x[0] * v * x[2] * domain.dx + x[0] * v * domain.ds, "3")
    assert error(u, lambda x: x[0] * x[2]) < 1e-3


@pytest.mark.thorough
def test_a_load_at_a_joint_is_shared_by_its_bars(shared_path):
    points = [(0, 0, 0), (1, 0, 0), (0, 2, 0), (0, 0, 4)]
    ends, joint = Entity(0, POINT, [(1,), (2,), (3,)], (1,)), Entity(0, POINT, [(0,)], (2,))
    content = msh(points, [Entity(1, LINE, [(0, 1), (2, 0), (0, 3)]), ends, joint])
    domain = af.read_mesh(save(shared_path, content))
    u = solve(domain, lambda v: 1.75 * v * domain.dP(2), 1)
    assert error(u, lambda x: 1 - x[0] - x[1] / 2 - x[2] / 4) < 1e-12


@pytest.mark.parametrize(
    "model",
    [
        tube("triangle6"),
        pytest.param(helix("line3"), marks=pytest.mark.thorough),
        pytest.param(helix("line3", 0), marks=pytest.mark.thorough),
    ],
    ids=["tube", "helix", "ring"],
)
def test_fields_are_written_and_drawn(shared_path, model):
    mesh = af.read_mesh(write(shared_path, model, "4.1 text")).mesh
    u = field(mesh, ("Lagrange", 2), lambda x: x[0] + 2 * x[2])
    af.write_fields(shared_path / "u.vtu", {"u": u})
    grid = meshio.read(shared_path / "u.vtu")
    assert len(grid.points) == len(model.points)
    assert np.allclose(grid.point_data["u"].ravel(), grid.points @ [1, 0, 2])

    patches = comm.bcast(gather_patches(as_fields({"u": u})["u"]))
    assert np.allclose(patches.values, patches.corners @ [1, 0, 2][: mesh.geometry.dim])
    af.plot_fields(shared_path / "u.png", {"u": u})
    pixels = imread(shared_path / "u.png")[:, :, :3]
    left_of_the_bar = pixels[:, : pixels.shape[1] // 2]
    assert np.count_nonzero(np.ptp(left_of_the_bar, axis=2) > 0.2) > 1_000


def test_a_plane_frame_is_drawn_clear_of_the_axes():
    corners = np.array([[(0, 0), (0, 1)], [(0, 1), (2, 1)]], dtype=float)
    axes = draw_figure({"u": Patches(corners, corners[..., 0], False)}, None).axes[0]
    assert axes.get_xlim()[0] < -0.05
    assert axes.get_ylim()[1] > 1.05


@pytest.mark.parametrize(
    "element", [("RT", 1), pytest.param(("N1curl", 2), marks=pytest.mark.thorough)]
)
def test_a_saved_field_loads_on_a_surface_that_faces_the_other_way(shared_path, element):
    model, functions = tube("triangle"), []
    for cells in (model.cells, model.cells[::-1, ::-1]):
        mesh = af.read_mesh(write(shared_path, model._replace(cells=cells), "4.1 text")).mesh
        functions.append(fem.Function(fem.functionspace(mesh, element)))
    saved, loaded = functions
    saved.x.array[:] = np.random.default_rng(0).random(len(saved.x.array))
    saved.x.scatter_forward()
    af.save_fields(shared_path / "u.npz", {"u": saved})
    af.load_fields(shared_path / "u.npz", {"u": loaded})
    before, after = (
        integrate(ufl.dot(u, ufl.SpatialCoordinate(u.function_space.mesh)) * ufl.dx)
        for u in functions
    )
    assert abs(before) > 1e-3
    assert after == pytest.approx(before)
