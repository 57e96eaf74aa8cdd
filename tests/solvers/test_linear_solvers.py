"""The tuned path, the default solver and the user's options."""

from collections import Counter

import adjointfem as af
from adjointfem.linalg import cache
from adjointfem.linalg.linear import LinearSolver
from adjointfem.linalg.options import Traits, linear_options
from mpi4py import MPI
import dolfinx.fem.petsc
import numpy as np
import pytest
import ufl
from cases import SCHEMES, assert_exact_derivative, flat, integral, interval, relative_error, side
from dolfinx import fem
from heating import advection, cubic, heat
from petsc4py import PETSc

pytestmark = pytest.mark.parallel


@pytest.fixture
def counts(monkeypatch):
    """Calls that factorise, solve or assemble."""
    counter = Counter()

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments, **options):
            counter[name] += 1
            return original(*arguments, **options)

        monkeypatch.setattr(owner, name, counted)

    count(LinearSolver, "factorise")
    count(dolfinx.fem.petsc, "assemble_matrix")
    count(fem, "assemble_vector")
    count(fem, "assemble_scalar")
    return counter


@pytest.mark.parametrize(
    ("name", "matrices"),
    [("bdf1", 1), ("dirk4", 1), ("bdf3", 2), ("crank-nicolson", 1), ("rk4", 0)],
)
def test_a_new_control_costs_one_factorisation_for_each_matrix_that_holds_it(
    name, matrices, counts
):
    case = heat(scheme=SCHEMES[name][0], times=np.linspace(0.1, 0.13, 41))
    case.J.derivative()
    counts.clear()
    case.k.x.array[:] *= 1.1
    case.J.derivative()
    assert counts["factorise"] == matrices
    assert counts["assemble_matrix"] == 1
    assert counts["assemble_vector"] + counts["assemble_scalar"] <= 5
    counts.clear()
    case.f.value = 3
    case.J.derivative()
    assert counts["factorise"] == counts["assemble_matrix"] == 0


def test_uneven_steps_share_their_factors(counts):
    heat(times=np.cumsum([0, *[0.1, 0.03, 0.07] * 5])).J.derivative()
    assert counts["factorise"] == 3


def test_factors_that_do_not_fit_in_memory_are_computed_again(counts, monkeypatch):
    times = np.linspace(0, 1, 7) ** 2
    expected = flat(heat(times=times).J.derivative())
    monkeypatch.setattr(cache, "total_memory", lambda comm: 1)
    counts.clear()
    assert relative_error(flat(heat(times=times).J.derivative()), expected) < 1e-12
    assert counts["factorise"] == 6 + 4


@pytest.mark.parametrize("scheme", [af.DIRK(2), af.Theta(0.5)], ids=repr)
@pytest.mark.three_ranks
def test_the_tuned_path_equals_the_general_one(scheme):
    def terms(case, disguise):
        u, v, k = disguise(case) * case.u, case.v, case.k
        jumps = ufl.avg(k) * ufl.jump(u.dx(0)) * ufl.jump(v.dx(0)) * ufl.dS(degree=2)
        return k**2 * (af.Dt(u) + u.dx(0) - 1) * v * case.dx + k * u * v * ufl.ds(degree=2) + jumps

    results = []
    for disguise in (lambda case: 1, lambda case: ufl.conditional(case.t > -1, 1, 0)):
        case = heat(extra=lambda case, d=disguise: terms(case, d), scheme=scheme, steps=37)
        results.append([case.J(), *flat(case.J.derivative())])
    assert relative_error(*results) < 1e-11


@pytest.mark.parametrize(
    ("traits", "expected"),
    [
        (Traits(True, False, 2, 900, 1, 200), ("cholesky", "petsc")),
        (Traits(False, False, 2, 900, 1, 200), ("lu", "petsc")),
        (Traits(True, False, 3, 900, 1, 3), ("cholesky", "mumps")),
        (Traits(True, True, 2, 900, 2, 200), ("cholesky", "mumps")),
        (Traits(True, False, 2, 900, 2, 200), ("own", None)),
        (Traits(True, False, 2, 66_000, 1, 3), ("own", None)),
        (Traits(False, True, 2, 2_000_000, 4, 200), ("own", None)),
        (Traits(True, False, 3, 8_000, 1, 200), ("own", None)),
        (Traits(True, True, 2, 66_000, 1, 200, own_factors_fail=True), ("cholesky", "mumps")),
    ],
)
def test_the_default_follows_symmetry_dimension_size_and_ranks(traits, expected):
    options = linear_options(traits, {})
    assert (options["pc_type"], options.get("pc_factor_mat_solver_type")) == expected


@pytest.fixture
def solves(monkeypatch):
    """The direction, Krylov method and preconditioner of each solve that the sweeps ask for."""
    seen, original = set(), LinearSolver.solve

    def solve(self, right, transpose=False, rtol=None):
        solution = original(self, right, transpose, rtol)
        seen.add((transpose, self.ksp.petsc.getType(), self.ksp.petsc.getPC().getType()))
        return solution

    monkeypatch.setattr(LinearSolver, "solve", solve)
    return seen


@pytest.mark.parametrize(
    ("extra", "factors"), [(None, "cholesky"), (advection, "lu"), (cubic, "cholesky")]
)
def test_symmetry_is_detected(extra, factors, solves):
    heat(extra=extra, steps=2, petsc_options={"ksp_type": "preonly"}).J.derivative()
    assert {pc for _, _, pc in solves} == {factors}


@pytest.mark.parametrize("extra", [advection, lambda case: advection(case) + cubic(case)])
@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"ksp_type": "bcgs", "pc_type": "jacobi"}, ("bcgs", "jacobi")),
        ({"-pc_type": "gamg"}, ("gmres", "gamg")),
        ({"pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}, ("preonly", "lu")),
    ],
)
def test_options_reach_the_adjoint_solve(options, expected, extra, solves):
    reference = flat(heat(extra=extra, steps=2).J.derivative())
    solves.clear()
    found = flat(heat(extra=extra, steps=2, petsc_options=options).J.derivative())
    assert (True, *expected) in solves
    assert {solve[1:] for solve in solves} == {expected}
    assert relative_error(found, reference) < 1e-9
    assert not [name for name in PETSc.Options().getAll() if "adjointfem" in name]


@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"ksp_type": "gmres", "pc_type": "none", "ksp_max_it": 2},
            af.SolverError,
            "step 1.*MAX_IT",
        ),
        ({"ksp_type": "preonly", "pc_type": "jacobi"}, af.SolverError, "not an exact solve"),
        ({"pc_type": "cholesky"}, af.SolverError, "not symmetric"),
        ({"pc_type": "choleski"}, ValueError, "Correct petsc_options"),
    ],
)
def test_options_that_cannot_work_are_errors(options, error, message, nonlinear):
    extra = (lambda case: advection(case) + cubic(case)) if nonlinear else advection
    with pytest.raises(error, match=message):
        heat(extra=extra, petsc_options=options).J()


def test_a_tiny_diagonal_is_pivoted_around():
    domain = interval(9, comm=MPI.COMM_SELF)
    V, x = fem.functionspace(domain, ("P", 1)), ufl.SpatialCoordinate(domain)[0]
    u, v = af.State(V), ufl.TestFunction(V)
    R = (u.dx(0) + 1e-13 * u - 1 - 1e-13 * x) * v * ufl.dx
    af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(domain))]).solve()
    assert integral((u - x) ** 2 * ufl.dx) < 1e-26


@pytest.mark.parametrize("scale", [1e-25, 1e25])
def test_units_do_not_matter(scale):
    case = heat(extra=cubic, steps=2)
    problem = af.TransientProblem(
        fem.Constant(case.mesh, scale) * case.R,
        case.u,
        case.bcs,
        scheme=af.BDF(1),
        times=[0, 0.5, 1],
    )
    J = af.ReducedFunctional(case.functional, problem, case.k)
    assert J() == pytest.approx(case.J(), rel=1e-10)
    assert_exact_derivative(J)


def test_the_sum_over_stages_keeps_its_digits_on_a_fine_mesh():
    domain = interval(3000)
    V, Q = (fem.functionspace(domain, element) for element in (("Lagrange", 1), ("DG", 0)))
    u, v, k, expected = af.State(V), ufl.TestFunction(V), fem.Function(Q), fem.Function(Q)
    k.x.array[:] = 1
    R = ((af.Dt(u) - 1) * v + k * u.dx(0) * v.dx(0)) * ufl.dx
    held = af.DirichletBC(V, 0, side(domain))
    problem = af.TransientProblem(R, u, held, scheme=af.BDF(1), times=np.linspace(0, 1, 9))

    def add_step(level):
        slopes = level.state.dx(0) * level.adjoint.dx(0) / 8
        fem.assemble_vector(expected.x.array, fem.form(slopes * ufl.TestFunction(Q) * ufl.dx))

    found = af.ReducedFunctional(af.AtEnd(u * ufl.dx), problem, k).derivative(callback=add_step)
    assert relative_error(flat(found), flat(expected)) < 1e-11
