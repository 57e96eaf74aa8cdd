"""Fixed-point iteration."""

import adjointfem as af
from adjointfem.symbolic.secant import secant
from adjointfem.variables.expressions import lowered
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, field, flat, integral, interval, relative_error, side
from cavity import cavity
from dolfinx import fem
from heating import cubic, heat
from ufl import exp, grad, inner

TERMS = {
    "conductivity": lambda T, S: (1 + T**2) * grad(S)[0],
    "convection": lambda T, S: T * grad(S)[0],
    "p-laplacian": lambda T, S: (1 + inner(grad(T), grad(T))) ** 1.5 * grad(S)[0],
    "logistic": lambda T, S: (1 - T) * S / (2 + T),
    "switch": lambda T, S: ufl.conditional(T > 1, T * grad(S)[0], 3 * S),
}


def test_the_matrix_is_the_textbooks():
    domain = interval()
    T, S, v = (field(domain, ("P", 1), lambda x, k=k: np.cos(k * x[0]) + k) for k in (0.5, 2, 3))
    dx, weights = ufl.dx(degree=4), np.linspace(1, 2, len(TERMS))
    given, expected = (
        sum(w * term(T, factor) for w, term in zip(weights, TERMS.values(), strict=True))
        for factor in (T, S)
    )
    found = secant(lowered((given + T**4 + exp(T) + 5) * v * dx), {T: (S, 0)})
    assert integral(found) == pytest.approx(integral((expected + T**3 * S) * v * dx), rel=1e-13)


@pytest.mark.parallel
def test_it_converges_where_newton_does_not():
    case = cavity(12, viscosity=1 / 1500)
    arguments, options = (case.R, case.state, case.walls), {"zero_mean": case.p}
    with pytest.raises(af.SolverError, match=r"Newton.*picard"):
        af.SteadyProblem(*arguments, petsc_options={"snes_max_it": 20}, **options).solve()
    problem = af.SteadyProblem(*arguments, picard=af.Picard(), **options)
    assert_exact_derivative(af.ReducedFunctional(case.cost, problem, case.lid), 1e-7)


@pytest.mark.parallel
def test_alone_it_meets_an_exact_solution_and_the_adjoint_is_still_true():
    domain = interval(20)
    V, (x,) = fem.functionspace(domain, ("P", 2)), ufl.SpatialCoordinate(domain)
    T, v, slope = af.State(V), ufl.TestFunction(V), fem.Constant(domain, 1.0)
    R = exp(slope * T) * T.dx(0) * v.dx(0) * ufl.dx(degree=6)
    bcs = [af.DirichletBC(V, end, side(domain, at=end)) for end in (0.0, 1.0)]
    problem = af.SteadyProblem(R, T, bcs, picard=af.Picard(until=0))
    with af.Profile() as profile:
        problem.solve()
    assert problem._model.binder.newton().iterations == 0
    assert profile["forward", "factorisation"].count > 8  # it converges only linearly
    assert integral((T - ufl.ln(1 + (np.e - 1) * x)) ** 2 * ufl.dx(degree=6)) < 1e-10
    assert_exact_derivative(af.ReducedFunctional(T * ufl.dx, problem, slope), 1e-6)

    T.x.array[:] = 0
    with pytest.raises(af.SolverError, match="not converged in 2 iterations"):
        af.SteadyProblem(R, T, bcs, picard=af.Picard(until=0, max_iterations=2)).solve()


def test_a_transient_problem_gives_newtons_answer():
    cases = [
        heat(extra=cubic, steps=3, picard=picard)
        for picard in (None, af.Picard(until=0, relaxation=0.9))
    ]
    assert relative_error(*(flat(case.J.derivative()) for case in cases)) < 1e-9


@pytest.mark.parametrize(
    "options", [{"until": 1}, {"until": None}, {"relaxation": 0}, {"max_iterations": 2.5}]
)
def test_bad_settings_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        af.Picard(**options)
    with pytest.raises(TypeError, match=r"adjointfem\.Picard"):
        heat(picard=options)
