"""IMEX and splitting against their formulas, with what they refuse."""

from types import SimpleNamespace

import adjointfem as af
from adjointfem.physics import solid
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    flat,
    interval,
    move,
    relative_error,
    side,
)
from cavity import cavity
from dolfinx import fem
from heating import cubic, heat
from scipy.linalg import expm
from splits import SCHEMES, reacting, splitting
from ufl import div, dot, dx, grad, inner

EULER = af.BDF(1)


@pytest.mark.parallel
@pytest.mark.parametrize("order", [1, 2, 3])
def test_imex_factorises_a_linear_stiff_part_once(order):
    J = heat(extra=lambda case: af.explicit(cubic(case)), scheme=af.IMEX(order)).J
    with af.Profile() as profile:
        J.derivative()
        J.hessian(1.0)
    assert sum(profile[s, "factorisation"].count for s in ("forward", "tangent", "backward")) == 1


def test_other_schemes_and_functionals_ignore_a_label():
    plain = heat(extra=cubic, scheme=af.DIRK(2))
    marked = heat(
        extra=lambda case: af.labelled(af.explicit(cubic(case)), "hot"), scheme=af.DIRK(2)
    )
    functional = af.TimeIntegral(af.explicit(marked.u**2 * marked.dx))
    J = af.ReducedFunctional(functional, marked.problem, marked.k)
    assert [J(), *flat(J.derivative())] == [plain.J(), *flat(plain.J.derivative())]


def pair(order=1):
    """Two uniform fields, each of which drives the other."""
    V = fem.functionspace(interval(3), ("DG", 0))
    a, b, c = af.State(V, "a"), af.State(V.clone(), "b"), fem.Constant(V.mesh, 0.5)
    v, w = ufl.TestFunctions(ufl.MixedFunctionSpace(V, b.function_space))
    R = ((af.Dt(a, order) + a - c * b) * v + (af.Dt(b) + 2 * b + 3 * a) * w) * dx

    def functional(scheme, steps, R=R):
        times = np.linspace(0, 1, steps + 1)
        problem = af.TransientProblem(R, [a, b], scheme=scheme, times=times, initial=[1, 2])
        return af.ReducedFunctional(af.AtEnd((a + b / 2) * dx), problem, c)

    return SimpleNamespace(**locals())


@pytest.mark.parallel
def test_lie_splitting_by_fields_is_gauss_seidel():
    def formula(c, h=0.2):
        a, b = 1, 2
        for _ in range(5):
            a = (a + h * c * b) / (1 + h)
            for _ in range(2):
                b = (b - h / 2 * 3 * a) / (1 + h)
        return a + b / 2

    case = pair()
    parts = af.SplitPart(EULER, fields=case.a), af.SplitPart(EULER, fields=case.b, substeps=2)
    J = case.functional(af.Splitting(*parts, method="lie"), 5)
    assert J(0.8) == pytest.approx(formula(0.8), rel=1e-12)
    assert J.derivative() == pytest.approx(formula(0.8 + 1e-30j).imag / 1e-30, rel=1e-12)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("second", [af.Theta(0.5), af.Gauss(4), af.SSPRK(2)], ids=repr)
def test_strang_splitting_by_fields_has_order_two(second, order):
    A = (
        [[0, 1, 0], [-1, 0, 0.5], [-3, 0, -2]]
        if order == 2
        else [[-1, 0, 0.5], [0, 0, 0], [-3, 0, -2]]
    )
    case, exact = pair(order), [1, 0, 0.5] @ expm(np.array(A)) @ [1, 0, 2]
    strang = af.Splitting(
        af.SplitPart(af.DIRK(2), fields=case.a), af.SplitPart(second, fields=case.b)
    )
    coarse, fine = (case.functional(strang, steps)() - exact for steps in (40, 80))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)
    assert_exact_derivative(case.functional(strang, 4))


def flow(scheme_of, steps):
    """An enclosed one, whose lid starts smoothly."""
    case = cavity(3, blocks=True)
    u, p, v, q, t = case.u, case.p, case.v, case.q, af.Time(case.mesh)
    R = (dot(af.Dt(u), v) + case.nu * inner(grad(u), grad(v))) * case.dx
    R += af.explicit(dot(grad(u) * u, v) * case.dx)
    R += af.labelled(-(p * div(v) + q * div(u)) * case.dx, "pressure")
    walls = af.DirichletBC(case.V, ufl.sin(2 * t) ** 4 * case.data, case.facets)
    times = np.linspace(0, 0.5, steps + 1)
    problem = af.TransientProblem(
        R, case.state, [walls], scheme=scheme_of(u), times=times, zero_mean=p
    )
    return af.ReducedFunctional(af.AtEnd(dot(u, u) * case.dx), problem, [case.nu, case.lid])


def projection(u):
    parts = af.SplitPart(af.IMEX(1), fields=u), af.SplitPart(EULER, terms="pressure")
    return af.Splitting(*parts, method="lie")


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("scheme_of", "order"), [(lambda _: af.IMEX(2), 2), (projection, 1)], ids=["imex", "projection"]
)
def test_navier_stokes_converges_and_has_exact_derivatives(scheme_of, order):
    values = [flow(scheme_of, steps)() for steps in (50, 100)]
    errors = np.subtract(values, flow(lambda _: af.BDF(4), 100)())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)
    move(J := flow(scheme_of, 3))
    assert_exact_hessian(J)


@pytest.mark.sampled(3)
@pytest.mark.parallel
@pytest.mark.parametrize("name", ["radau5", "imex3", "strang"])
def test_a_series_and_a_shape_have_exact_derivatives(name):
    V = fem.functionspace(domain := interval(4, 4.0), ("P", 1))
    u, v, dx = af.State(V), ufl.TestFunction(V), ufl.dx(domain, degree=3)
    load, held = (af.TimeSeries(domain, [0, 0.13, 0.4], [0.5, 0.7, x]) for x in (0.6, 0.9))
    R = ((af.Dt(u) - load**2) * v + load * u.dx(0) * v.dx(0)) * dx
    R += af.labelled(af.explicit(load * u**2 * v * dx), "reaction")
    bcs, times = [af.DirichletBC(V, held**2, side(domain))], [0, 0.1, 0.25, 0.3]
    problem = af.TransientProblem(R, u, bcs, scheme=SCHEMES[name][0], times=times, initial=0.25)
    J = af.ReducedFunctional(
        af.TimeIntegral(load * u**2 * dx), problem, [load, held, af.Shape(domain)]
    )
    move(J)
    assert_exact_hessian(J)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_imex_conserves_a_storage_term(order):
    V = fem.functionspace(interval(6), ("P", 1))
    u, v, q, dx = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 3.0), ufl.dx(degree=2)
    x, stored = ufl.SpatialCoordinate(V.mesh)[0], u + u**3
    R = (af.Dt(stored) * v + u.dx(0) * v.dx(0)) * dx + af.explicit(
        (u * v.dx(0) - 2 * q * x * v) * dx
    )
    problem = af.TransientProblem(R, u, scheme=af.IMEX(order), times=[0, 0.3, 0.5, 1])
    J = af.ReducedFunctional(af.AtEnd(stored * dx), problem, q)
    assert (J(2.0), J.derivative()) == pytest.approx((2, 1), rel=1e-11)


def plastic_bar(scheme, steps):
    V = fem.functionspace(interval(4), ("P", 1))
    u, v, strength = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 1.0)
    steel = solid.UniaxialPlasticity(u, 100, strength, hardening=solid.LinearHardening(20))
    R = (steel.internal_work(v) + 10 * af.Dt(u) * v) * dx
    R += af.labelled(af.explicit((30 * u - 5 * af.Time(V.mesh)) * v * dx), "reaction")
    held, times = [af.DirichletBC(V, 0, side(V.mesh))], np.linspace(0, 1, steps + 1)
    problem = af.TransientProblem(R, [u, steel.history], held, scheme=scheme, times=times)
    return af.ReducedFunctional(af.AtEnd(u**2 * dx), problem, strength)


@pytest.mark.thorough
def test_imex_takes_an_internal_variable():
    J = plastic_bar(af.IMEX(2), 40)
    assert J() == pytest.approx(plastic_bar(af.DIRK(2), 40)(), rel=1e-3)
    assert_exact_derivative(J)


@pytest.mark.parametrize("name", ["radau3", "strang"])
def test_coupled_and_split_schemes_refuse_an_internal_variable(name):
    with pytest.raises(ValueError, match=r"cannot take an InternalVariable.*a State"):
        plastic_bar(SCHEMES[name][0], 2)


@pytest.mark.parametrize("name", ["radau5", "imex2", "strang"])
def test_previous_is_the_level_before_in_all_stages(name):
    V = fem.functionspace(interval(3), ("P", 1))
    u, v, k = af.State(V), ufl.TestFunction(V), fem.Constant(V.mesh, 0.5)
    R = af.Dt(u) * v * dx + af.labelled(af.explicit(k * af.Previous(u) * v * dx), "reaction")
    problem = af.TransientProblem(R, u, scheme=SCHEMES[name][0], times=np.arange(4.0), initial=1)
    J = af.ReducedFunctional(af.AtEnd(u * dx), problem, k)
    assert (J(0.3), J.derivative()) == pytest.approx((0.7**3, -3 * 0.7**2), rel=1e-10)


def test_a_restart_folder_tells_the_parts_of_a_splitting_apart(tmp_path):
    def solve(*terms):
        case = reacting()
        scheme = af.Splitting(*(af.SplitPart(EULER, terms=own) for own in terms), method="lie")
        case.problem(scheme, [0, 0.5, 1], restart=af.Restart(tmp_path, steps=1)).solve()
        return case.u.x.array.copy()

    assert relative_error(solve(None, "reaction"), solve("reaction", None)) > 1e-3


def test_a_marked_rate_is_refused():
    case = pair()
    with pytest.raises(ValueError, match=r"highest time derivative of the state 'a'.*unmarked"):
        case.functional(af.IMEX(2), 2, af.explicit(case.R))


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        (lambda c: [{}, {"terms": "typo"}], "names the terms 'typo', but the residual has none"),
        (lambda c: [{}, {}], "are in 2 of the splitting's parts"),
        (lambda c: [{"fields": c.a}, {"fields": c.a}], "No SplitPart has the state 'b'"),
        (lambda c: [{"fields": c.a}, {"fields": 2 * c.b}], "one of the problem's states"),
    ],
)
def test_parts_that_do_not_add_up_to_the_equation_are_refused(parts, message):
    case = pair()
    with pytest.raises(ValueError, match=message):
        case.functional(af.Splitting(*(af.SplitPart(EULER, **own) for own in parts(case))), 2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: af.SplitPart(af.BDF(2)), "cannot be a part of a splitting"),
        (lambda: af.SplitPart(splitting(EULER, EULER)), "cannot be a part of a splitting"),
        (lambda: af.SplitPart(EULER, substeps=0), "substeps"),
        (lambda: af.SplitPart(EULER, terms=pair().R), "terms are labels"),
        (lambda: af.Splitting(EULER, EULER), "two or more parts"),
        (lambda: splitting(EULER, EULER, method="yoshida"), '"strang" or "lie"'),
        (lambda: af.explicit(pair().a), "Put the measure inside"),
        (lambda: af.labelled(pair().R, ""), "A label is a name"),
    ],
)
def test_bad_arguments_are_refused(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()


def test_a_splitting_of_algebraic_fields_is_a_staggered_solve():
    V = fem.functionspace(interval(3), ("DG", 0))
    a, b, c = af.State(V), af.State(V.clone()), fem.Constant(V.mesh, 0.5)
    v, w = ufl.TestFunctions(ufl.MixedFunctionSpace(V, b.function_space))
    R = ((a - c * b - af.Time(V.mesh)) * v + (b - a) * w) * dx
    staggered = af.Splitting(*(af.SplitPart(EULER, fields=x) for x in (a, b)), method="lie")
    problem = af.TransientProblem(R, [a, b], scheme=staggered, times=[0, 1, 2])
    J = af.ReducedFunctional(af.AtEnd(b * dx), problem, c)
    assert (J(0.3), J.derivative()) == pytest.approx((2.3, 1), rel=1e-12)


def test_a_scheme_must_list_the_labels_that_it_weights():
    class Forgetful(af.IMEX):
        labels = frozenset()

    with pytest.raises(ValueError, match="weights a label that its labels do not list"):
        pair().functional(Forgetful(2), 2)
