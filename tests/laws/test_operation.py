"""The user's own code, against the same formulas in UFL."""

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import direction_for, field, flat, move, relative_error, side, square
from dolfinx import fem
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def flux(g, w):
    """``(w_0 + w_1 |g|^2) g``."""
    return (w[0] + w[1] * np.sum(g * g, axis=1, keepdims=True)) * g


def flux_vjp(x, seed):
    g, w = x
    square, along = (np.sum(g * a, axis=1, keepdims=True) for a in (g, seed))
    return (w[0] + w[1] * square) * seed + 2 * w[1] * along * g, np.array(
        [along.sum(), (square * along).sum()]
    )


def stepped(function, x, dx):
    return function(tuple(a + 1e-30j * b for a, b in zip(x, dx, strict=True)))


FLUX = [
    flux,
    lambda x, dx: stepped(lambda z: flux(*z), x, dx).imag / 1e-30,
    flux_vjp,
    lambda x, dx, seed: tuple(a.imag / 1e-30 for a in stepped(lambda z: flux_vjp(z, seed), x, dx)),
]


def everything(J):
    move(J)
    along = direction_for(J)
    return [J(), J.tlm(along), J.curvature(along), *map(flat, [*J.derivative(), *J.hessian(along)])]


def assert_alike(*functionals):
    for ours, plain in zip(*map(everything, functionals), strict=True):
        assert relative_error(ours, plain) < 1e-9


def conducting(law, transient=False):
    domain = square(3)
    V, w = fem.functionspace(domain, ("Lagrange", 1)), fem.Constant(domain, [1.0, 0.7])
    u, v, f = af.State(V), ufl.TestFunction(V), field(domain, ("DG", 0), lambda x: 2 + x[1])
    R, held = (
        (inner(law(grad(u), w), grad(v)) - f * v) * dx(degree=2),
        [af.DirichletBC(V, 0, side(domain))],
    )
    cost = u * law(ufl.as_vector([u, f]), w)[1] * dx(degree=2)
    if not transient:
        return af.ReducedFunctional(cost, af.SteadyProblem(R, u, held), [w, f])
    problem = af.TransientProblem(
        af.Dt(u) * v * dx + R, u, held, scheme=af.Radau(3), times=[0, 0.1, 0.3]
    )
    return af.ReducedFunctional(af.TimeIntegral(cost), problem, [w, f, af.Shape(domain)])


@pytest.mark.parametrize("transient", [pytest.param(True, marks=pytest.mark.thorough), False])
def test_a_law_at_points_is_the_same_as_in_ufl(transient):
    laws = af.Operation(*FLUX), lambda g, w: (w[0] + w[1] * inner(g, g)) * g
    assert_alike(*(conducting(law, transient) for law in laws))


@pytest.mark.three_ranks
def test_a_field_is_the_same_as_in_ufl():
    scaled = af.Operation(
        lambda m, c: c * m**3,
        lambda x, d: d[1] * x[0] ** 3 + 3 * x[1] * x[0] ** 2 * d[0],
        lambda x, w: (3 * x[1] * x[0] ** 2 * w, np.sum(x[0] ** 3 * w)),
        lambda x, d, w: (
            3 * w * x[0] * (d[1] * x[0] + 2 * x[1] * d[0]),
            np.sum(3 * x[0] ** 2 * d[0] * w),
        ),
    )

    def functional(make):
        m = field(square(3), ("Lagrange", 1), lambda x: 1 + x[0])
        c = fem.Constant(m.function_space.mesh, 0.5)
        return af.ReducedFunctional(make(m.function_space, m, c) ** 2 * dx, [], [m, c])

    assert_alike(functional(scaled.field), functional(lambda V, m, c: design.Field(V, c * m**3)))


def test_wrong_derivatives_are_found():
    x = np.random.default_rng(0).normal(size=(5, 2)), [1.0, 2.0]
    af.Operation(*FLUX).check(*x)
    doubled = [
        lambda x, dx: 2 * FLUX[1](x, dx),
        lambda x, w: (flux_vjp(x, w)[0], 1.001 * flux_vjp(x, w)[1]),
        lambda x, dx, w: FLUX[3](x, dx, -w),
    ]
    for i, message in enumerate(["jvp .* is wrong", "not the transpose", "hvp .* is wrong"]):
        with pytest.raises(ValueError, match=message):
            af.Operation(*FLUX[: i + 1], doubled[i], *FLUX[i + 2 :]).check(*x)
    with pytest.raises(ValueError, match="not the transpose"):
        conducting(af.Operation(*FLUX[:2], doubled[1])).derivative()


def test_what_it_lacks_or_breaks_is_named():
    J = conducting(af.Operation(*FLUX[:3]))
    with pytest.raises(ValueError, match="Give it an hvp"):
        J.hessian(direction_for(J))
    x = ufl.SpatialCoordinate(square())
    centred = af.Operation(lambda a: a - a.max(), *[lambda a, b: b] * 2)
    with pytest.raises(ValueError, match="mixes its points"):
        af.integrate(centred(x[0] + x[1]) * dx)
    with pytest.raises(ValueError, match="first axis of points"):
        af.Operation(np.sum, *[lambda a, b: b] * 2)(x[0])
