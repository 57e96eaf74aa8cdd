"""Shape optimisations that outlast their first mesh."""

import adjointfem as af
from adjointfem import meshing
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import square
from dolfinx import fem

pytest.importorskip("mmgpy")
pytestmark = pytest.mark.parallel


def setup(domain, width=2.0):
    """The best shape is an ellipse of half-axes 2 and 1/2, and the best constant 3."""
    shape, (x, y) = (
        af.Shape(domain.mesh),
        ufl.SpatialCoordinate(domain.mesh) - ufl.as_vector([0.5] * 2),
    )
    c, a = fem.Constant(domain.mesh, 2.5), fem.Constant(domain.mesh, width)
    J = af.ReducedFunctional(
        ((x / a) ** 2 + 4 * y**2 - 1 + (c - 3) ** 2) * domain.dx, [], [shape, c]
    )
    label = fem.Function(fem.functionspace(domain.mesh, ("Lagrange", 1)))
    label.x.array[:] = 7 * (meshing.least_angle(domain.mesh) == pytest.approx(45))  # the first
    return meshing.Setup(J, riesz="H1", carried={"c": c, "label": label})


def run(make=setup, n=8, **options):
    return meshing.minimize(
        make,
        af.Domain(square(n), boundaries={"left": lambda x: x[0] < 1e-9}),
        least_angle=15,
        remesh=lambda domain: meshing.remesh(domain, 0.15),
        rtol=1e-2,
        progress=False,
        **options,
    )


def test_a_square_becomes_a_long_ellipse_with_its_groups_and_fields():
    rows = []
    result = run(callback=rows.append)
    assert result.converged
    assert result.history.stage[-1] >= 1
    assert [row.iteration for row in rows] == result.history.iteration.tolist()
    assert result.value == pytest.approx(-np.pi / 2, rel=2e-3)
    assert meshing.least_angle(result.domain.mesh) >= 15
    assert result.domain.boundary_names == ("left",)
    assert float(result.setup.carried["c"]) == pytest.approx(3, abs=1e-2)
    np.testing.assert_allclose(result.setup.carried["label"].x.array, 7)


def test_a_stopped_run_goes_on_from_its_last_mesh_and_knows_its_own_folder(shared_path):
    stopped = run(restart=shared_path, callback=lambda row: bool(row.stage == 1 and row.step > 0))
    assert stopped.reason == "callback"
    with pytest.raises(ValueError, match="another mesh"):
        run(n=4, restart=shared_path)
    with pytest.raises(ValueError, match="functionals at its last iterate"):
        run(lambda domain: setup(domain, 3.0), restart=shared_path)
    rows = []
    result = run(restart=shared_path, callback=rows.append)
    assert rows[0].iteration == stopped.iterations + 1
    np.testing.assert_array_equal(
        result.history.value[: len(stopped.history)], stopped.history.value
    )
    assert result.converged
    assert result.value == pytest.approx(-np.pi / 2, rel=2e-3)
    np.testing.assert_allclose(result.setup.carried["label"].x.array, 7)
    if MPI.COMM_WORLD.rank == 0:
        (shared_path / "remeshing.json").write_text("{")
    with pytest.raises(ValueError, match="damaged"):
        run(restart=shared_path)


def test_the_limit_on_iterations_is_for_all_meshes():
    result = run(max_iterations=4)
    assert (result.reason, result.iterations) == ("iteration limit", 4)


def test_a_setup_that_would_lose_or_repeat_something_is_refused():
    domain = af.Domain(square())
    made = setup(domain)
    shape, c = made.J.controls
    for call, text in [
        (lambda: meshing.Setup(made.J), "List it in carried"),
        (lambda: meshing.Setup(made.J, carried={"c": c, "s": shape}), "has moved already"),
        (lambda: meshing.Setup(af.ReducedFunctional(c * domain.dx, [], c)), "with a Shape"),
        (lambda: run(lambda _: made), "on the Domain that it is given"),
        (lambda: run(lambda domain: setup(domain).J), "must return a meshing.Setup"),
        (lambda: run(riesz="H1"), "go in the Setup"),
        (lambda: meshing.minimize(setup, domain, least_angle=50), "under the least_angle"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            call()
