"""Contact, against closed forms."""

import adjointfem as af
from adjointfem.physics import contact, shell, solid
from mpi4py import MPI
import numpy as np
import pytest
import shells
import ufl
from basix.ufl import mixed_element
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    interval,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem, mesh
from ufl import dx

pytestmark = pytest.mark.parallel


def body(domain, E=1.0, degree=1, kind=solid.Isotropic):
    dim = domain.geometry.dim
    V = fem.functionspace(domain, ("Lagrange", degree, (dim,)))
    material = kind(fem.Constant(domain, E), 0, plane=solid.PLANE_STRAIN if dim == 2 else None)
    u, v = af.State(V), ufl.TestFunction(V)
    return V, u, v, material, material.internal_work(u, v) * dx(degree=2 * degree)


@pytest.mark.parametrize("kind", [solid.Isotropic, *thorough_cases(solid.NeoHookean)])
def test_a_wall_presses_exactly_and_never_pulls(kind):
    domain = square(3)
    V, u, v, material, R = body(domain, kind=kind)
    place = fem.Constant(domain, 0.9)
    wall = contact.Rigid(u, contact.plane((place, 0), (-2, 0)), material)
    end = af.Domain(domain, boundaries={"end": lambda x: x[0] > 0.999}).ds("end", degree=2)
    problem = af.SteadyProblem(R + wall.work(v) * end, u, [af.DirichletBC(V, 0, side(domain))])
    J = af.ReducedFunctional(wall.pressure**3 * end, problem, [place, material.E])
    assert J([1.1, 1.0]) == 0
    assert J([0.8, 2.0]) == pytest.approx(
        (0.4 if kind is solid.Isotropic else 1 / 0.8 - 0.8) ** 3, rel=1e-9
    )
    assert abs(af.integrate(wall.gap * end)) < 1e-11
    assert_exact_derivative(J, step=1e-4)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_roller_has_exact_derivatives_where_a_part_touches():
    domain = square(6)
    V, u, v, material, R = body(domain)
    radius = fem.Constant(domain, 1.0)
    roller = contact.Rigid(u, contact.sphere((0.4, 0.97 + radius), radius), material)
    top = af.Domain(domain, boundaries={"top": lambda x: x[1] > 0.999}).ds("top", degree=4)
    problem = af.SteadyProblem(R + roller.work(v) * top, u, [af.DirichletBC(V, 0, side(domain, 1))])
    J = af.ReducedFunctional(roller.traction[1] * top, problem, [radius, af.Shape(domain)])
    assert_exact_derivative(J, 1e-7, step=1e-5)


def test_a_bar_bounces_off_a_wall_after_its_wave_has_returned():
    rod = interval(60)
    _, u, v, material, R = body(rod)
    wall = contact.Rigid(u, contact.plane([1.001], [-1]), material)
    R += solid.inertia(u, v, 1) * dx + wall.work(v) * ufl.ds
    options = {"scheme": af.GeneralizedAlpha(0.5), "times": np.linspace(0, 3, 151)}
    problem = af.TransientProblem(R, u, initial_rate=ufl.as_vector([0.01]), **options)
    force = wall.pressure * ufl.ds
    J = af.ReducedFunctional(
        [af.AtTime(force, 1.1), af.AtTime(force, 2.4), af.AtEnd(af.Dt(u)[0] * dx)],
        problem,
        material.E,
    )
    assert J() == pytest.approx([0.01, 0, -0.01], abs=3e-4)


def blocks(dim, degree=1):
    """Two in a row, with a gap of 0.1 and meshes that do not match."""
    make = mesh.create_rectangle if dim == 2 else mesh.create_box
    first, second = (
        make(MPI.COMM_WORLD, [[x] + [0] * (dim - 1), [x + 1] + [1] * (dim - 1)], [n] * dim)
        for x, n in ((0, 3), (1.1, 2))
    )
    (V, u, v, soft, R), (W, w, z, hard, S) = body(first, 1.0, degree), body(second, 3.0, degree)
    pair = contact.Pair(u, side(first, at=1), side(second, at=1.1), soft, other=w)
    return (
        (first, second),
        (V, W),
        [u, w, pair.state],
        (v, z),
        (soft, hard),
        pair,
        R + S + pair.work(v),
    )


@pytest.mark.parametrize(
    ("dim", "degree", "tolerance"), [(2, 1, 1e-6), *thorough_cases((2, 2, 1e-6), (3, 1, 1e-3))]
)
def test_two_blocks_close_their_gap_and_press_evenly(dim, degree, tolerance):
    (first, second), (V, W), states, _, (_, hard), pair, R = blocks(dim, degree)
    push = fem.Constant(second, 0.3)
    bcs = [
        af.DirichletBC(V, 0, side(first)),
        af.DirichletBC(W, [-push] + [0] * (dim - 1), side(second, at=2.1)),
    ]
    problem = af.SteadyProblem(R, states, [*bcs, pair.condition])
    J = af.ReducedFunctional(pair.pressure**3 * pair.ds, problem, [push, hard.E, af.Shape(second)])
    assert J() == pytest.approx(0.15**3, rel=tolerance)
    assert_exact_derivative(J, 1e-7, step=1e-4)
    if (dim, degree) == (2, 1):
        assert_exact_hessian(J)
    push.value = 0.05
    assert J() == 0


@pytest.mark.thorough
def test_the_other_side_may_be_any_part_of_a_state_but_no_multiple():
    (first, second), _, (u, w, _), _, (soft, _), _, _ = blocks(2)
    element, faces = w.ufl_element(), (side(first, at=1), side(second, at=1.1))
    both = af.State(fem.functionspace(second, mixed_element([element, element])))
    pair = contact.Pair(u, *faces, soft, other=ufl.split(both)[1])
    wanted = ufl.as_vector([0.02, 0, 0.05, 0])
    R = ufl.inner(both - wanted, ufl.TestFunction(both.function_space)) * dx
    R += fem.Constant(first, 0.0) * ufl.TestFunction(pair.state.function_space)[0] * pair.ds
    af.SteadyProblem(R, [both, pair.state], [pair.condition]).solve()
    assert af.integrate(pair.gap * pair.ds) == pytest.approx(0.15)
    with pytest.raises(TypeError, match="is a State, or a part"):
        contact.Pair(u, *faces, soft, other=2 * w)


@pytest.mark.thorough
def test_two_blocks_that_collide_keep_their_momentum_and_part():
    _, _, (u, w, opposite), (v, z), _, pair, R = blocks(2)
    R += solid.inertia(u, v, 1) * dx + solid.inertia(w, z, 3) * dx
    rates = [ufl.as_vector([0.2, 0]), None, None]
    options = {
        "scheme": af.GeneralizedAlpha(0.5),
        "times": np.linspace(0, 4, 81),
        "initial_rate": rates,
    }
    af.TransientProblem(R, [u, w, opposite], [pair.condition], **options).solve()
    left, right = (af.integrate(af.Dt(each)[0] * dx) for each in (u, w))
    assert left + 3 * right == pytest.approx(0.2, rel=1e-8)
    assert right == pytest.approx(0.1, rel=0.05)
    assert af.integrate(pair.gap * pair.ds) > 0.1


@pytest.mark.thorough
def test_a_plate_rests_on_a_penalty():
    m = shells.model((shells.rectangle(1, 1), (2, 2)), t=0.1)
    floor = contact.Rigid(
        shell.displacement(m.u), contact.plane((0, 0, 1e-9), (0, 0, 1)), stiffness=100
    )
    R = m.R + (m.shell.pressure(m.v, 0.5) + floor.work(shell.displacement(m.v))) * dx
    af.SteadyProblem(R, m.u, shells.mirrors(m, "xy")).solve()
    assert shells.read(m, (1, 1, 0))[2] == pytest.approx(-0.005, rel=1e-5)
    with pytest.raises(TypeError, match="stiffness alone"):
        contact.Rigid(shell.displacement(m.u), contact.plane((0, 0, 0), (0, 0, 1)))
