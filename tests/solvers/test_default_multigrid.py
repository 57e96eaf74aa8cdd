"""Large problems in 3-D take multigrid unasked, and a direct solver if that fails."""

import adjointfem as af
from adjointfem.linalg import history, options
from adjointfem.linalg.cache import FACTORS
from adjointfem.linalg.options import Traits
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import flat, relative_error
from dolfinx import fem, mesh
from ufl import grad, inner

pytestmark = pytest.mark.parallel

DIRECT = {"petsc_options": {"pc_type": "lu"}}


@pytest.fixture(autouse=True)
def small_is_large(monkeypatch):
    monkeypatch.setattr(options, "LEAST_FOR_MULTIGRID", 500)


def block(reaction=0.0, held=True, power=1, **settings):
    """J for -div(k grad u) + reaction u = x - 1/2, which is a compliance if ``power`` is 1."""
    cube = mesh.create_unit_cube(MPI.COMM_WORLD, 10, 10, 10)
    V = fem.functionspace(cube, ("Lagrange", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Function(fem.functionspace(cube, ("DG", 0)))
    k.interpolate(lambda x: 1 + x[0] * x[1])
    f, c = ufl.SpatialCoordinate(cube)[0] - 0.5, fem.Constant(cube, reaction)
    R = (k * inner(grad(u), grad(v)) + c * u * v - f * v) * ufl.dx
    wall = mesh.locate_entities_boundary(cube, 2, lambda x: np.isclose(x[0], 0))
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, wall)] if held else [], **settings)
    return af.ReducedFunctional(f * u**power * ufl.dx, problem, k), k


def results(J):
    """The value and the derivative; and the iterations, forward and backward."""
    with af.Profile() as profile:
        found = np.append(J(), flat(J.derivative()))
    return found, [profile[sweep, "solves"].iterations for sweep in ("forward", "backward")]


@pytest.mark.parametrize("power", [1, 2])
def test_it_gives_the_direct_answer_and_starts_from_the_last(power):
    (J, k), (direct, twin) = block(power=power), block(power=power, **DIRECT)
    _, first = results(J)
    for control in (k, twin):
        control.interpolate(lambda x: 1 + x[0] * x[1] + 1e-4 * x[2])
    (found, later), (expected, none) = results(J), results(direct)
    assert relative_error(found, expected) < 1e-10
    assert none == [0, 0]
    assert 0 < later[0] < first[0]
    assert (later[1] == 0) == (power == 1)


def test_coarse_spaces_are_kept_until_they_slow_it(monkeypatch):
    monkeypatch.setattr(history, "_SLOWER", 1)  # so small a problem slows but little
    monkeypatch.setattr(history, "_SLACK", 2)
    J, k = block()
    J()
    [solver] = FACTORS._solvers.values()
    ages = []
    for contrast in (1.1, 1.2, 1e6, 2e6):
        k.interpolate(lambda x, c=contrast: np.where(np.prod(np.sin(9 * x), axis=0) > 0, c, 1))
        J()
        ages.append(solver.ksp.history.matrices)
    assert ages == [2, 3, 4, 1]


def test_an_indefinite_matrix_goes_to_a_direct_solver_with_a_notice(caplog):
    found, expected = (results(block(-80.0, **settings)[0])[0] for settings in ({}, DIRECT))
    assert relative_error(found, expected) < 1e-10
    assert caplog.text.count("a direct solver takes over") == (MPI.COMM_WORLD.rank == 0)


def test_a_singular_matrix_is_an_error_though_its_load_is_in_balance():
    with pytest.raises(af.SolverError, match="singular"):
        block(held=False)[0]()


@pytest.mark.parametrize(
    ("traits", "gibibytes", "expected"),
    [
        (Traits(True, False, 3, 90_000, 1, 4), 24, True),
        (Traits(True, False, 2, 90_000, 1, 4), 24, False),
        (Traits(True, False, 3, 9_000, 1, 4), 24, False),
        (Traits(True, True, 3, 90_000, 1, 4), 1, False),
        (Traits(True, False, 3, 90_000, 1, 200), 24, False),
        (Traits(True, False, 3, 90_000, 1, 200), 1, True),
        (Traits(False, False, 3, 90_000, 1, 4), 24, False),
        (Traits(False, False, 3, 900_000, 1, 4), 24, True),
    ],
)
def test_the_choice_follows_size_solves_and_memory(traits, gibibytes, expected, monkeypatch):
    monkeypatch.undo()
    assert traits.favours_multigrid(lambda: gibibytes * 2**30) == expected


def test_coarse_matrices_are_scaled_while_the_matrix_nearly_is(monkeypatch):
    growths, growth = [], history.History.growth
    monkeypatch.setattr(
        history.History, "growth", lambda *a: growths.append(growth(*a)) or growths[-1]
    )
    (J, k), (direct, twin) = block(power=2), block(power=2, **DIRECT)
    first = results(J)[1]
    for factor, slope in [(30, 0.2), (30, 20)]:
        for control in (k, twin):
            control.interpolate(lambda x, a=factor, b=slope: a * (1 + x[0] * x[1]) * (1 + b * x[2]))
        (found, later), expected = results(J), results(direct)[0]
        assert relative_error(found, expected) < 1e-10
        assert later[0] <= first[0] + (2 if slope < 1 else 6)
    assert growths == [None, pytest.approx(30 * 1.2**0.5, rel=0.02), None]


def nested(counts, degree=1, advection=0.0, geometric=True):
    """An elastic square of two materials, with quadrilaterals."""
    grids = [
        mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral) for n in counts
    ]
    V = fem.functionspace(grids[-1], ("Lagrange", degree, (2,)))
    u, v, k = (
        af.State(V),
        ufl.TestFunction(V),
        fem.Function(fem.functionspace(grids[-1], ("DG", 0))),
    )
    k.interpolate(lambda x: np.where(abs(x[1] - 0.5) < 0.25, 1e-6, 1))
    c = fem.Constant(grids[-1], advection)
    R = (k * inner(ufl.sym(grad(u)), grad(v)) + c * k * inner(u.dx(0), v) + k * v[1]) * ufl.dx
    wall = mesh.locate_entities_boundary(grids[-1], 1, lambda x: np.isclose(x[0], 0))
    settings = (
        {"linear_solver": af.Multigrid(grids[: None if degree > 1 else -1])} if geometric else {}
    )
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, wall)], **settings)
    return af.ReducedFunctional(inner(u, u) * ufl.dx, problem, k)


@pytest.mark.parametrize("options", [{"degree": 2}, {"advection": 2.0}, {}])
def test_on_nested_meshes_the_iterations_do_not_grow(options):
    (_, few), (found, many) = (results(nested(c, **options)) for c in ([4, 8], [4, 8, 16, 32]))
    assert relative_error(found, results(nested([32], geometric=False, **options))[0]) < 1e-8
    assert 0 < min(many) <= max(many) <= max(few) + 6


def test_meshes_that_do_not_serve_are_refused():
    with pytest.raises(ValueError, match="not coarser"):
        nested([8, 4, 16])()
    J = nested([2, 16])
    with pytest.raises(TypeError, match="list of coarser meshes"):
        af.Multigrid(J.controls.function_space.mesh)
    small = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [0.5, 1, 1]], [3, 3, 3])
    with pytest.raises(ValueError, match="does not cover"):
        block(linear_solver=af.Multigrid([small]))[0]()
