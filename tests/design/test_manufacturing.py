"""The cone filter, a least member size, and designs that can be made."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, by_position, interval, thorough_cases
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel


def grid(cell="quadrilateral", n=12, comm=MPI.COMM_WORLD):
    is_solid = cell in ("tetrahedron", "hexahedron")
    create = mesh.create_unit_cube if is_solid else mesh.create_unit_square
    return create(comm, *[n] * (2 + is_solid), getattr(mesh.CellType, cell))


def density(domain, formula):
    rho = design.densities(domain)
    rho.interpolate(formula)
    return rho


def waves(x):
    return 0.5 + 0.4 * np.sin(9 * x[0] + 2 * x[2]) * np.cos(7 * x[1] + x[0])


def everywhere(field):
    """All cells' midpoints and values."""
    V, comm = field.function_space, MPI.COMM_WORLD
    count = V.dofmap.index_map.size_local
    values = field.x.array.reshape(-1, V.dofmap.bs)[:count].squeeze(
        axis=1 if V.dofmap.bs == 1 else ()
    )
    return [
        np.concatenate(comm.allgather(a)) for a in (V.tabulate_dof_coordinates()[:count], values)
    ]


@pytest.mark.parametrize("periods", [(), [(1, 0), (0, 1)]])
def test_the_cone_filter_is_its_formula_on_a_graded_mesh(periods):
    domain = grid("triangle", 6)
    domain.geometry.x[:, 0] **= 2
    rho = design.densities(domain, shape=(2,))
    rho.interpolate(lambda x: [waves(x), x[1]])
    volumes = design.Field(
        fem.functionspace(domain, ("DG", 0)), abs(ufl.JacobianDeterminant(domain))
    )
    x, values = everywhere(rho)
    gaps = x[:, None] - x
    gaps -= np.round(gaps) * bool(periods)
    weights = np.maximum(0.3 - np.linalg.norm(gaps, axis=2), 0) * everywhere(volumes)[1]
    found = everywhere(design.ConeFilter(rho, 0.3, periods=periods))[1]
    np.testing.assert_allclose(found, weights @ values / weights.sum(axis=1)[:, None], rtol=1e-12)


@pytest.mark.parametrize("offset", [0.25, 0.1])
def test_the_thinnest_member_that_outlives_erosion_has_the_size(offset):
    rho = design.densities(interval(1000))
    robust = design.MemberSize(rho, size=0.1, sharpness=1e4, offset=offset)
    for half in np.arange(0.02, 0.2, 0.001):
        rho.interpolate(lambda x, half=half: np.abs(x[0] - 0.5) < half)
        if af.integrate(robust.eroded * ufl.dx) > 1e-3:
            break
    assert af.integrate(robust.nominal * ufl.dx) == pytest.approx(0.1, abs=0.004)
    assert af.integrate(robust.dilated * ufl.dx) > 0.13


@pytest.mark.parametrize(
    "cell", ["quadrilateral", "triangle", *thorough_cases("hexahedron", "tetrahedron")]
)
def test_an_extrusion_is_the_mean_along_its_direction(cell):
    domain = grid(cell, 4)
    rho = density(domain, lambda x: np.floor(4 * x[0]) + x[1])
    x, values = everywhere(design.Extrusion(rho, (0, 2, 0)[: domain.geometry.dim]))
    np.testing.assert_allclose(values, np.floor(4 * x[:, 0]) + 0.5)


def test_an_extrusion_keeps_the_thin_columns_of_a_graded_grid():
    domain = grid(n=5)
    domain.geometry.x[:, 0] **= 3
    x, values = everywhere(design.Extrusion(density(domain, lambda x: x[0] + x[1]), (0, 1)))
    np.testing.assert_allclose(values, x[:, 0] + 0.5)


@pytest.mark.parametrize(
    "cell", ["quadrilateral", "triangle", *thorough_cases("hexahedron", "tetrahedron")]
)
def test_a_printer_builds_a_slab_on_a_column_only_within_the_angle(cell):
    n = 24 if cell in ("quadrilateral", "triangle") else 12
    domain = grid(cell, n)
    rho = density(domain, lambda x: (x[1] > 0.5) | (x[0] < 0.25))
    x, printed = everywhere(design.Overhang(rho, (0, 1, 0)[: domain.geometry.dim]))
    beyond = (x[:, 0] - 0.25) - np.maximum(x[:, 1] - 0.5, 0)
    assert printed[(x[:, 0] < 0.25) | (beyond < -0.15)].min() > 0.95
    assert printed[beyond > 1.5 / n].max() < 0.01
    assert printed.max() < 1.01
    if cell in ("quadrilateral", "hexahedron"):
        assert printed[(x[:, 1] > 0.5) & (beyond < 0.1 / n)].min() > 0.99


@pytest.mark.parametrize(
    "cell", ["quadrilateral", "triangle", *thorough_cases("hexahedron", "tetrahedron")]
)
@pytest.mark.parametrize("parting", [None, 0.5])
def test_a_mould_leaves_no_undercut(cell, parting):
    domain = grid(cell, 8)
    rho = density(
        domain, lambda x: (abs(x[0] - 0.375) < 0.125) & (abs(abs(x[1] - 0.5) - 0.1875) < 0.0625)
    )
    x, drawn = everywhere(
        design.DrawDirection(rho, (0, 1, 0)[: domain.geometry.dim], parting=parting)
    )
    expected = (
        (abs(x[:, 0] - 0.375) < 0.125) & (x[:, 1] < 0.75) & (x[:, 1] > (0.25 if parting else 0))
    )
    np.testing.assert_allclose(drawn, expected, atol=1e-3)


FILTERS = {
    "cone": lambda rho: design.ConeFilter(rho, 0.3),
    "extrusion": lambda rho: design.Extrusion(rho, (1, 2)),
    "overhang": lambda rho: design.Overhang(rho, (0, 1), 50),
    "draw": lambda rho: design.DrawDirection(rho, (1, 0), parting=0.5),
}


@pytest.mark.parametrize("name", FILTERS)
def test_exact_derivatives_that_do_not_rest_on_the_ranks(name):
    found = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        rho = density(grid("triangle", 6, comm), lambda x: 0.8 * waves(x))
        J = af.ReducedFunctional(FILTERS[name](rho) ** 3 * ufl.dx, [], rho)
        found.append([by_position(J.derivative()), by_position(J.hessian(rho))])
        if comm is MPI.COMM_WORLD:
            assert_exact_derivative(J, step=1e-4)
            assert af.taylor_test(J, order=3) == pytest.approx(3, abs=0.2)
    np.testing.assert_allclose(*found, rtol=1e-9, atol=1e-13)


def test_bad_input_is_refused(caplog):
    rho = design.densities(domain := grid(n=4))
    for call, text in [
        (lambda: design.ConeFilter(rho, fem.Constant(domain, 0.3)), "radius"),
        (lambda: design.ConeFilter(rho, 0.3, periods=(1, 1)), "a row for each"),
        (lambda: design.ConeFilter(rho, 1.3, periods=[(1, 0)]), "less than each"),
        (lambda: design.MemberSize(rho, 0.3, 4, offset=0.4), "offset"),
        (lambda: design.Extrusion(rho, (0, 0)), "direction"),
        (lambda: design.Overhang(rho, (0, 1), 90), "angle"),
        (lambda: design.DrawDirection(design.densities(domain, shape=(2,)), (0, 1)), "scalar"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            call()
    design.ConeFilter(rho, 0.2)
    assert ("reaches no neighbour" in caplog.text) == (domain.comm.rank == 0)


@pytest.mark.thorough
@pytest.mark.parametrize("process", [None, design.Overhang, design.DrawDirection])
def test_a_heat_sink_that_hangs_from_the_top_is_optimised_into_one_that_can_be_made(process):
    x = design.densities(domain := grid(n=24), 0.4)
    sharp = design.Heaviside(design.ConeFilter(x, 0.07), sharpness=2)
    rho = process(sharp, direction=(0, 1)) if process else sharp
    V, dx = fem.functionspace(domain, ("P", 1)), ufl.dx(domain)
    T, v = af.State(V), ufl.TestFunction(V)
    R = (design.SIMP(rho, void=1e-3) * ufl.dot(ufl.grad(T), ufl.grad(v)) - v) * dx
    top = mesh.locate_entities_boundary(domain, 1, lambda p: np.hypot(p[0] - 0.5, p[1] - 1) < 0.1)
    result = af.minimize(
        af.ReducedFunctional(T * dx, af.SteadyProblem(R, T, [af.DirichletBC(V, 0, top)]), x),
        method=af.MMA(change=0.01),
        bounds=(0, 1),
        constraints=af.Constraint(rho * dx, upper=0.4),
        continuation=af.Continuation({sharp.sharpness: [2, 4, 8, 16]}),
        progress=False,
    )
    places, values = everywhere(rho)
    rows = values[np.lexsort(places.round(9).T[:2])].reshape(24, 24)
    below = np.pad(rows[:-1], ((0, 0), (1, 1)))
    reach = [1] if process is design.DrawDirection else [0, 1, 2]
    support = np.max([below[:, i : i + 24] for i in reach], axis=0)
    assert result.converged
    assert result.value < result.history.value[0] / 3
    assert ((rows[1:] - support).max() < 0.1) == (process is not None)
