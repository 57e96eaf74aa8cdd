"""Rigid and distributed couplings, slip and reactions' moments, against statics and exact flows."""

from itertools import chain

import adjointfem as af
from adjointfem.physics import flow
from mpi4py import MPI
import basix.ufl
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, side, square, thorough_cases
from dolfinx import fem, mesh
from ufl import dx, grad, inner, sym

pytestmark = pytest.mark.parallel

COUPLINGS = [af.DistributedCoupling, af.RigidCoupling]


def block(dim=2, degree=2):
    """With no Poisson effect, so that tension and bending are exact."""
    domain = square(2) if dim == 2 else mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    V = fem.functionspace(domain, ("Lagrange", degree, (dim,)))
    u, v, E = af.State(V), ufl.TestFunction(V), field(domain, ("DG", 0), lambda x: 2 + 0 * x[0])
    R = E * inner(sym(grad(u)), grad(v)) * dx
    return domain, V, u, v, E, R, af.DirichletBC(V, 0, side(domain))


@pytest.mark.parametrize("kind", COUPLINGS)
@pytest.mark.parametrize("dim", [*thorough_cases(3), 2])
def test_an_eccentric_force_stretches_and_bends_a_beam(kind, dim):
    domain, V, u, v, _, R, root = block(dim)
    end = kind(V, side(domain, at=1), centre=[1.5, 0.75, 0.5][:dim])
    along, about = np.eye(dim)[0], 1 if dim == 2 else (0, 0, 1)
    problem = af.SteadyProblem(R - end.work(v, force=3 * along), u, [root, end])
    problem.solve()
    turn = -0.25 * 3 * 12 / 2
    assert af.integrate(end.work(u, moment=about)) == pytest.approx(turn, rel=1e-10)
    assert af.integrate(end.work(u, force=along)) == pytest.approx(1.5 - 0.25 * turn, rel=1e-10)
    moment = problem.reaction_moment(root, None if dim == 2 else (0, 0, 2), [0, 0.5, 0][:dim])
    assert af.integrate(moment) == pytest.approx(0.75, rel=1e-10)


def test_only_the_rigid_face_stays_straight_under_shear():
    domain, V, u, v, _, R, root = block()
    warping = []
    for kind in COUPLINGS:
        end = kind(V, side(domain, at=1))
        af.SteadyProblem(R - end.work(v, force=(0, 1)), u, [root, end]).solve()
        readings = af.Sensors(u[0], [(1, y) for y in (0, 0.25, 0.5)]).read()
        warping.append(abs(np.diff(readings, 2).item()))
    assert warping[0] > 1e-2
    assert warping[1] < 1e-12


@pytest.mark.parametrize("kind", [*thorough_cases(af.DistributedCoupling), af.RigidCoupling])
def test_a_prescribed_rotation_is_a_control(kind):
    domain, V, u, _, E, R, root = block()
    angle = fem.Constant(domain, 0.3)
    end = kind(V, side(domain, at=1), displacement=(0.1, None), rotation=angle)
    problem = af.SteadyProblem(R, u, [root, end])
    moment = problem.reaction_moment(root, about=(0, 0.5))
    J = af.ReducedFunctional(moment**3, problem, [E, angle])
    assert J() == pytest.approx((-2 * 0.3 / 12) ** 3, rel=1e-10)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_a_moment_follows_the_shape():
    domain, _, u, v, _, R, root = block(degree=1)
    problem = af.SteadyProblem(R + v[1] * dx, u, [root])
    x, shape = ufl.SpatialCoordinate(domain), af.Shape(domain)
    J, exact = (
        af.ReducedFunctional(f, problem, shape) for f in (problem.reaction_moment(root), x[0] * dx)
    )
    shape.interpolate(lambda x: 0.1 * np.cos(x[::-1][1:]))
    assert J() == pytest.approx(exact(), rel=1e-11)
    np.testing.assert_allclose(J.derivative().x.array, exact.derivative().x.array, atol=1e-11)
    assert_exact_hessian(J)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", COUPLINGS)
def test_a_mass_at_the_reference_swings_on_a_massless_bar(kind):
    domain, V, u, v, _, R, root = block(degree=1)
    q = af.State(fem.functionspace(domain, basix.ufl.real_element("triangle", (3,))))
    end = kind(V, side(domain, at=1), reference=q, displacement=(None, 0), rotation=0)
    mass = fem.Constant(domain, 8.0)
    R += end.work(v, force=(mass * af.Dt(q, 2)[0], 0))
    modal = af.ModalProblem(R, [u, q], [root, end], modes=1)
    J = af.ReducedFunctional(modal.eigenvalues[0] * dx(domain), modal, mass)
    assert [J(4.0), J.derivative(), J.hessian(1.0)] == pytest.approx([1 / 2, -1 / 8, 1 / 16])
    pulled = af.TransientProblem(
        R - end.work(v, force=(2, 0)),
        [u, q],
        [root, end],
        scheme=af.BDF(3),
        times=np.linspace(0, 1, 41),
    )
    pulled.solve()
    assert af.integrate(q[0] * dx) == pytest.approx(1 - np.cos(0.5**0.5), rel=1e-4)


def annulus(cells=3):
    """A quarter, with its inner and outer walls and its end."""
    flat = square(cells)
    faces = side(flat), side(flat, at=1)
    r, phi = 1 + flat.geometry.x[:, 0], np.pi / 2 * flat.geometry.x[:, 1]
    ends = side(flat, 1, 1)
    flat.geometry.x[:, :2] = np.transpose([r * np.cos(phi), r * np.sin(phi)])
    return flat, *faces, ends


@pytest.mark.thorough
def test_a_fluid_turns_freely_inside_a_round_wall_and_none_leaks():
    """With no slip there, it would be Couette's flow."""
    domain, inner_wall, outer_wall, seam = annulus(8)
    W = flow.taylor_hood_space(domain)
    state, (v, q), x = af.State(W), ufl.TestFunctions(W), ufl.SpatialCoordinate(domain)
    u, p = ufl.split(state)
    R = (inner(sym(grad(u)), grad(v)) - p * ufl.div(v) - q * ufl.div(u)) * dx
    bcs = [
        af.DirichletBC(W.sub(0), ufl.perp(x), inner_wall),
        af.SlipBC(W.sub(0), outer_wall),
        af.PeriodicBC(W, seam, lambda x: np.array([x[1], -x[0], x[2]]), rotation=-np.pi / 2),
    ]
    af.SteadyProblem(R, state, bcs, zero_mean=p).solve()
    assert af.integrate(inner(u - ufl.perp(x), u - ufl.perp(x)) * dx) < 1e-16
    assert abs(af.integrate(ufl.div(u) * dx)) < 1e-12


@pytest.mark.parametrize("dim", [*thorough_cases(3), 2])
def test_a_tilted_box_slips_as_a_straight_one_held_by_components(dim):
    def compliance(turn, conditions):
        domain, V, u, v, E, R, _ = block(dim)
        faces = [[side(domain, i, at) for at in (0, 1)] for i in range(dim)]
        domain.geometry.x[:, :dim] = domain.geometry.x[:, :dim] @ turn.T
        load = fem.Constant(domain, turn @ np.arange(1.0, dim + 1))
        problem = af.SteadyProblem(R - inner(load, v) * dx, u, conditions(V, faces))
        return af.ReducedFunctional(inner(load, u) * dx, problem, E)

    def by_components(V, faces):
        return [af.DirichletBC(V.sub(i), 0, np.concatenate(f)) for i, f in enumerate(faces)]

    tilt = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    J = compliance(tilt, lambda V, faces: [af.SlipBC(V, np.concatenate([*chain(*faces)]))])
    assert J() == pytest.approx(compliance(np.eye(dim), by_components)(), rel=1e-11)
    assert_exact_derivative(J)


def test_a_shape_that_could_turn_a_wall_is_noticed(caplog):
    domain, V, u, v, _, R, root = block(degree=1)
    problem = af.SteadyProblem(R + v[1] * dx, u, [root, af.SlipBC(V, side(domain, at=1))])
    J = af.ReducedFunctional(u[1] * dx, problem, af.Shape(domain))
    J()
    assert not caplog.text
    J.derivative()
    assert ("keeps the normals" in caplog.text) == (domain.comm.rank == 0)


def test_bad_input_is_refused():
    domain, V, u, _, _, R, _ = block()
    right = side(domain, at=1)
    pushed, held = af.DirichletBC(V, (1, 0), right), af.RigidCoupling(V, right, displacement=0)
    for make, message in [
        (lambda: af.SlipBC(V.sub(0), right), "space of a vector"),
        (lambda: af.RigidCoupling(V, right, displacement=(1, 2, 3)), "2 components"),
        (lambda: af.RigidCoupling(V, right, reference=u), "State of 3 numbers"),
        (
            lambda: af.SteadyProblem(R, u, [pushed, af.SlipBC(V, right)]).solve(),
            r"conflict at \(1, ",
        ),
        (lambda: af.SteadyProblem(R, u, [pushed, held]).solve(), r"conflict at \(1, 0.5\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            make()
