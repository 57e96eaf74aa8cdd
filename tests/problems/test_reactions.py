import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, side, square
from dolfinx import fem, mesh
from heating import heat
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def on_left(domain):
    left = np.sort(side(domain))
    return ufl.ds(domain, subdomain_data=mesh.meshtags(domain, 1, left, np.ones_like(left)))(1)


def test_the_heat_that_leaves_balances_the_source_and_the_store():
    case = heat()
    inflow = af.TimeIntegral(case.problem.reaction(case.bcs[0]))
    J = af.ReducedFunctional(inflow - af.AtEnd(case.u * dx), case.problem, case.f)
    assert (J(), J.derivative()) == pytest.approx((-2, -1), rel=1e-12)


def test_supports_carry_the_load_in_each_direction():
    domain = square()
    V, g = fem.functionspace(domain, ("P", 2, (2,))), fem.Constant(domain, [3.0, -5.0])
    u, v = af.State(V), ufl.TestFunction(V)
    clamp, roller = af.DirichletBC(V, 0, side(domain)), af.DirichletBC(V.sub(1), 0, side(domain, 1))
    problem = af.SteadyProblem(
        (inner(ufl.sym(grad(u)), grad(v)) - inner(g, v)) * dx, u, [clamp, roller]
    )
    forces = [
        problem.reaction(clamp, (1, 0)),
        af.AtEnd(problem.reaction(clamp, (0, 1))) + problem.reaction(roller),
    ]
    J = af.ReducedFunctional(forces, problem, g)
    assert J() == pytest.approx([-3, 5])
    assert np.array(J.derivative()) == pytest.approx(-np.eye(2), abs=1e-11)
    with pytest.raises(ValueError, match="needs a direction"):
        problem.reaction(clamp)
    with pytest.raises(ValueError, match="not one of this problem's"):
        problem.reaction(af.DirichletBC(V, 0, side(domain)), (1, 0))


@pytest.mark.thorough
@pytest.mark.three_ranks
def test_the_distributed_reaction_is_the_exact_flux():
    # The second component is x (1 + y), so its inward flux on the left is -(1 + y).
    domain = square(3)
    V, k = (
        fem.functionspace(domain, ("P", 2, (2,))),
        field(domain, ("DG", 0), lambda x: 1 + 0 * x[0]),
    )
    u, v, (x, y), ds = (
        af.State(V),
        ufl.TestFunction(V),
        ufl.SpatialCoordinate(domain),
        on_left(domain),
    )
    flux = ufl.conditional(x > 5e-3, ufl.dot(grad(x * (1 + y)), ufl.FacetNormal(domain)), 0)
    R = (k * inner(grad(u), grad(v)) + u[0] * v[0]) * dx - flux * v[1] * ufl.ds
    bc = af.DirichletBC(V.sub(1), 0, side(domain))
    problem = af.SteadyProblem(R, u, [bc])
    misfits = [problem.reaction_misfit(bc, target, ds) for target in (-1 - y, 0)]
    assert af.ReducedFunctional(misfits, problem, k)() == pytest.approx([0, 7 / 6], abs=1e-12)
    k.interpolate(lambda x: 1 + x[1])
    J = af.ReducedFunctional(misfits[0], problem, [k, af.Shape(domain)])
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    with pytest.raises(ValueError, match="must cover"):
        af.ReducedFunctional(problem.reaction_misfit(bc, 0, ds(2)), problem, k)()
