"""Design fields as links: found by themselves, never stale, and differentiated twice."""

import gc
import weakref

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    flat,
    integral,
    relative_error,
    side,
    square,
)
from dolfinx import fem
from ufl import grad, inner

pytestmark = pytest.mark.parallel


class Conductor:
    def __init__(self):
        self.mesh = square(3)
        self.dx = ufl.dx(self.mesh, degree=2)
        self.x = field(self.mesh, ("DG", 0), lambda x: 0.5 + x[0] * x[1])
        self.Q, self.V = self.x.function_space, fem.functionspace(self.mesh, ("P", 1))
        self.power = fem.Constant(self.mesh, 3.0)
        self.T, self.v = af.State(self.V, "T"), ufl.TestFunction(self.V)
        self.cold = [af.DirichletBC(self.V, 0, side(self.mesh))]

    def conduction(self, k):
        return (k * inner(grad(self.T), grad(self.v)) - self.v) * self.dx

    def steady(self, k):
        return af.SteadyProblem(self.conduction(k), self.T, self.cold)

    def field(self):
        return design.Field(self.Q, self.x**self.power)


def test_a_field_gives_the_same_derivatives_as_its_formula_in_the_residual():
    c = Conductor()
    linked, plain = (
        af.ReducedFunctional(c.T**2 * c.dx, c.steady(k), [c.x, c.power])
        for k in (c.field(), c.x**c.power)
    )
    direction = [c.x.x.array**2, 0.3]
    assert linked([c.x.x.array + 0.1, 2.5]) == pytest.approx(plain(), rel=1e-12)
    assert relative_error(flat(linked.derivative()), flat(plain.derivative())) < 1e-12
    assert relative_error(flat(linked.hessian(direction)), flat(plain.hessian(direction))) < 1e-11


@pytest.mark.thorough
@pytest.mark.three_ranks
def test_fields_before_and_after_a_transient_problem_on_a_moving_mesh():
    c = Conductor()
    k = design.Field(c.Q, design.HelmholtzFilter(c.x, 0.1) ** c.power)
    R = af.Dt(c.T) * c.v * c.dx + c.conduction(k)
    problem = af.TransientProblem(R, c.T, c.cold, scheme=af.BDF(2), times=np.linspace(0, 1, 4))
    flux = design.Field(c.Q, k * c.T.dx(0))
    functional = af.TimeIntegral(k * c.T * c.dx) * (flux**2 * c.T * c.dx)
    J = af.ReducedFunctional(functional, problem, [c.x, c.power, af.Shape(c.mesh)])
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def test_a_functional_needs_no_problem():
    c = Conductor()
    k = c.field()
    J = af.ReducedFunctional([k * c.dx, af.KS(k, c.dx, rho=5.0)], [], c.x)
    assert J(2.0) == pytest.approx([8, 8])
    assert flat(J.derivative()[0]) == pytest.approx(12 / 18)
    J(1 + np.sin(np.arange(c.x.x.array.size)) / 4)
    assert_exact_hessian(J)


def test_a_listed_field_has_a_state_tangent():
    c = Conductor()
    k = c.field()
    J = af.ReducedFunctional(c.T * c.dx, [k, c.steady(k)], c.x)
    J(2.0)
    of_k, of_T = J.state_tangent(1.0)
    assert flat(of_k) == pytest.approx(12)
    assert flat(of_T) == pytest.approx(-1.5 * flat(c.T))


def test_a_plain_solve_brings_the_fields_up_to_date():
    c = Conductor()
    k = design.Field(c.Q, design.HelmholtzFilter(c.x, 0.1) ** c.power)
    problem = c.steady(k)
    c.x.x.array[:] = 1
    problem.solve()
    before = integral(c.T * c.dx)
    c.x.x.array[:] = 2
    k.x.array[:] = 0
    problem.solve()
    assert integral(c.T * c.dx) == pytest.approx(before / 8)
    c.power.value = 2
    k.update()
    assert flat(k) == pytest.approx(4)


def test_a_dropped_field_is_freed():
    smooth = weakref.ref(design.HelmholtzFilter(Conductor().field(), 0.1))
    gc.collect()
    assert smooth() is None


def test_what_a_field_cannot_be_is_refused():
    c = Conductor()
    with pytest.raises(ValueError, match="does not vary in time"):
        design.Field(c.Q, af.Time(c.mesh) * c.x)
    with pytest.raises(af.SolverError, match="'root' holds NaN"):
        design.Field(c.Q, ufl.sqrt(-c.x), name="root")
    k = c.field()
    with pytest.raises(ValueError, match="Control what it follows from"):
        af.ReducedFunctional(c.T * c.dx, c.steady(k), k)

    warm = design.Field(c.Q, 1 + c.T)
    with pytest.raises(ValueError, match="follows from its own state"):
        c.steady(warm).solve()
    with pytest.raises(ValueError, match="make them one problem"):
        af.ReducedFunctional(c.T * c.dx, c.steady(warm), c.x)
    R = af.Dt(c.T) * c.v * c.dx + c.conduction(k)
    problem = af.TransientProblem(R, c.T, c.cold, scheme=af.BDF(1), times=[0, 1])
    with pytest.raises(ValueError, match="follows from the problem's last level"):
        af.ReducedFunctional(af.TimeIntegral(warm * c.dx), problem, c.x)
