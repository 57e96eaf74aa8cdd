"""One cache of factors serves all problems."""

import gc
import weakref

import adjointfem as af
from adjointfem.linalg.cache import FACTORS
import pytest
import ufl
from cases import interval, side
from dolfinx import fem

pytestmark = pytest.mark.parallel
CELLS = 7
HEAT = 1 / 3 - 1 / (12 * CELLS**2)


def rod(V, k, load, at=0.0, **options):
    """Its mean is ``load * HEAT / k``."""
    u, v, held = af.State(V), ufl.TestFunction(V), af.DirichletBC(V, 0, side(V.mesh, at=at))
    R = (k * u.dx(0) * v.dx(0) - fem.Constant(V.mesh, load) * v) * ufl.dx
    return af.ReducedFunctional(u * ufl.dx, af.SteadyProblem(R, u, [held], **options), k)


def factorisations_in(*functionals):
    with af.Profile() as profile:
        for J in functionals:
            J.derivative()
    return sum(profile[sweep, "factorisation"].count for sweep in ("forward", "backward"))


@pytest.fixture
def V():
    return fem.functionspace(interval(CELLS), ("P", 1))


def test_load_cases_share_one_factorisation_until_their_matrices_differ(V):
    first, second = (rod(V, fem.Constant(V.mesh, 1.37), load) for load in (1.0, 2.0))
    assert factorisations_in(first, second) == 1
    assert first(3.0) == pytest.approx(HEAT / 3, rel=1e-12)
    assert factorisations_in(second) == 0
    assert second.derivative() == pytest.approx(-2 * HEAT / 1.37**2, rel=1e-12)
    assert second(5.0) == pytest.approx(2 * HEAT / 5, rel=1e-12)
    assert first.derivative() == pytest.approx(-HEAT / 9, rel=1e-12)


def test_other_supports_or_options_get_factors_of_their_own(V):
    k, options = fem.Constant(V.mesh, 1.41), {"petsc_options": {"pc_type": "lu"}}
    functionals = [rod(V, k, 1.0), rod(V, k, 1.0, at=1.0), rod(V, k, 1.0, **options)]
    assert factorisations_in(*functionals) == 3
    assert [J() for J in functionals] == pytest.approx([HEAT / 1.41] * 3, rel=1e-12)


def test_factors_go_with_the_last_problem_that_needs_them(V):
    known = weakref.WeakSet(FACTORS._entries)
    J = rod(V, fem.Constant(V.mesh, 1.43), 1.0)
    J()
    [factors] = [weakref.ref(solver) for solver in FACTORS._entries if solver not in known]
    gc.disable()
    try:
        del J
        assert factors() is None
    finally:
        gc.enable()
