"""Rigid bodies, joints and loads, against exact solutions."""

import adjointfem as af
from adjointfem import multibody as mb
import cases
import numpy as np
import pytest
import scipy
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough

G = 9.81
INDEX_THREE = [af.DIRK(3), af.BDF(2), af.GeneralizedAlpha(0.7)]


class Pendulum:
    """A body of mass 2, released with its arm of length 1 level."""

    inertia = 2.0 + 0.1

    def __init__(self, spin=0.0):
        self.system = system = mb.System(gravity=(0, 0, -G))
        self.mass = fem.Constant(system.mesh, 2.0)
        self.slip = fem.Constant(system.mesh, 0.0)
        motion = mb.RigidMotion(velocity=(self.slip, 0, 0), angular_velocity=(0, spin, 0))
        self.bob = mb.RigidBody(
            system, mass=self.mass, inertia=0.1, centre=(1, 0, 0), initial_motion=motion
        )
        self.hinge = mb.Revolute(system.ground, self.bob, (0, 0, 0), axis=(0, 1, 0), name="hinge")

    def force(self, angle, spin):
        """The hinge's, from the balance of energy and of momentum."""
        turning = 2 * G * np.cos(angle) / self.inertia
        square = spin**2 + 4 * G * np.sin(angle) / self.inertia
        arm, ahead = (np.array([np.cos(a), 0, -np.sin(a)]) for a in (angle, angle + np.pi / 2))
        return 2 * (turning * ahead - square * arm + [0, 0, G])


def history(system, quantities, **options):
    rows = []
    system.transient(**options).solve(
        callback=lambda _: rows.append([system.evaluate(q) for q in quantities])
    )
    return [np.array(column) for column in zip(*rows, strict=True)]


@pytest.mark.sampled(3)
@pytest.mark.parametrize("scheme", INDEX_THREE, ids=repr)
def test_a_pendulum_has_the_elliptic_integrals_period_and_keeps_its_constraints(scheme):
    case = Pendulum()
    period = 4 * np.sqrt(case.inertia / (2 * G)) * scipy.special.ellipk(0.5)
    errors = []
    for steps in (70, 140):
        levels = np.linspace(0, 0.27 * period, steps + 1)
        watched = [case.hinge.angle, case.hinge.violation, case.bob.position]
        angles, violations, places = history(case.system, watched, scheme=scheme, times=levels)
        lowest = scipy.interpolate.CubicSpline(angles, levels)(np.pi / 2)
        errors.append(abs(4 * lowest / period - 1))
        assert np.abs(violations).max() < 1e-9
        assert np.abs(np.linalg.norm(places, axis=1) - 1).max() < 1e-9
    assert errors[1] < 3e-4
    assert errors[0] / errors[1] > 3.4


@pytest.mark.thorough
@pytest.mark.parametrize("scheme", INDEX_THREE, ids=repr)
@pytest.mark.slow_on_ranks
def test_reactions_are_consistent_at_the_start_and_stay_right_at_tiny_steps(scheme):
    case = Pendulum(spin=1.5)
    for step in (1e-4, 1e-7, 1e-10):
        watched = [case.hinge.angle, case.hinge.force]
        angles, forces = history(case.system, watched, scheme=scheme, times=step * np.arange(6))
        assert cases.relative_error(forces[0], case.force(0, 1.5)) < 1e-12
        expected = [case.force(angle, 1.5) for angle in angles]
        assert cases.relative_error(forces, expected) < 1e-2 * step / 1e-4 + 1e-4


@pytest.mark.sampled(3)
@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (af.GeneralizedAlpha(0.7), 2),
        (af.DIRK(3), 3),
        *(
            (scheme, scheme.accuracy)
            for scheme in (af.BDF(2), af.BDF(4), af.DIRK(2), af.DIRK(4), af.Newmark())
        ),
    ],
    ids=repr,
)
def test_a_free_asymmetric_top_keeps_momentum_and_energy_to_the_schemes_order(scheme, order):
    system, moments, spin = mb.System(), np.array([1, 2, 3.0]), np.array([1, 0.5, 1.5])
    top = mb.RigidBody(
        system, mass=1, inertia=moments, initial_motion=mb.RigidMotion(angular_velocity=spin)
    )
    R, w, drifts = top.rotation, top.angular_velocity, []
    for steps in (12, 24):
        watched = [R * top.inertia * R.T * w, system.kinetic_energy()]
        found = history(system, watched, scheme=scheme, times=np.linspace(0, 1, steps + 1))
        expected = moments * spin, moments @ spin**2 / 2
        drifts.append([cases.relative_error(*pair) for pair in zip(found, expected, strict=True)])
    assert np.all(np.log2(np.divide(*drifts)) > order - 0.3)
    assert max(drifts[1]) < 1e-3


@pytest.mark.thorough
@pytest.mark.slow_on_ranks
def test_a_body_tumbles_through_every_attitude():
    """Many turns about a tilted axis, which pass where any three angles would be singular."""
    system, axis = mb.System(), np.array([0.6, 0.8, 0])
    ball = mb.RigidBody(
        system, mass=1, inertia=1, initial_motion=mb.RigidMotion(angular_velocity=5 * axis)
    )
    system.transient(scheme=af.DIRK(4), times=np.linspace(0, 4, 161)).solve()
    expected = scipy.spatial.transform.Rotation.from_rotvec(20 * axis)
    np.testing.assert_allclose(system.evaluate(ball.rotation), expected.as_matrix(), atol=1e-5)
    quaternion = system.evaluate(ball.quaternion)
    assert abs(quaternion @ expected.as_quat(scalar_first=True)) == pytest.approx(1, abs=1e-9)
    assert system.evaluate(system.angular_momentum(axis)) == pytest.approx(5, rel=1e-6)


@pytest.mark.slow_on_ranks
def test_a_heavy_top_on_a_ball_joint_precesses_steadily():
    mass, arm, across, along, slow = 2.0, 0.5, 0.3, 0.4, 1.2
    spin = mass * G * arm / (along * slow)
    system = mb.System(gravity=(0, 0, -G))
    motion = mb.RigidMotion(angular_velocity=(spin, 0, slow))
    top = mb.RigidBody(
        system,
        mass=mass,
        inertia=(along, across, across),
        centre=(arm, 0, 0),
        initial_motion=motion,
    )
    pivot = mb.Spherical(system.ground, top, (0, 0, 0))
    system.transient(scheme=af.BDF(4), times=np.linspace(0, 0.5, 101)).solve()
    place = arm * np.array([np.cos(0.5 * slow), np.sin(0.5 * slow), 0])
    np.testing.assert_allclose(system.evaluate(top.position), place, atol=1e-5)
    force = mass * (np.array([0, 0, G]) - slow**2 * place)
    np.testing.assert_allclose(system.evaluate(pivot.force), force, atol=2e-3)


@thorough
def test_a_bead_on_a_driven_arm_slides_out_and_the_drive_supplies_the_coriolis_moment():
    system, motion = mb.System(), mb.RigidMotion(angular_velocity=(0, 0, 2))
    arm = mb.RigidBody(system, mass=1, inertia=1, initial_motion=motion)
    bead = mb.RigidBody(system, mass=3, inertia=0.1, centre=(0.5, 0, 0), initial_motion=motion)
    drive = mb.Revolute(system.ground, arm, (0, 0, 0), axis=(0, 0, 1), angle=2 * system.time)
    slide = mb.Prismatic(arm, bead, axis=(1, 0, 0))
    system.transient(scheme=af.BDF(4), times=np.linspace(0, 1, 101)).solve()
    radius, speed = 0.5 * np.cosh(2), np.sinh(2)
    assert 0.5 + system.evaluate(slide.travel) == pytest.approx(radius, rel=1e-6)
    assert system.evaluate(drive.effort) == pytest.approx(2 * 3 * radius * speed * 2, rel=1e-5)


@pytest.mark.slow_on_ranks
def test_a_hinge_spring_counts_whole_turns_and_an_effort_drives_it():
    system = mb.System()
    wheel = mb.RigidBody(system, mass=1, inertia=0.5)
    hinge = mb.Revolute(system.ground, wheel, (0, 0, 0), axis=(1, 1, 0), stiffness=2, damping=2)
    hinge.apply_effort(40)
    system.transient(scheme=af.BDF(4), times=np.linspace(0, 2, 201)).solve()
    assert system.evaluate(hinge.angle) == pytest.approx(20 * (1 - 5 * np.exp(-4)), rel=1e-4)
    assert system.evaluate(system.potential_energy()) == pytest.approx(
        system.evaluate(hinge.angle) ** 2
    )


@thorough
def test_a_shaken_mass_on_a_spring_and_a_damper():
    """x'' + 2 (x - y)' + (x - y) = 0 with y = t^2, so x - y = 2 (1 + t) exp(-t) - 2."""
    system = mb.System()
    base = mb.MovingFrame(system, displacement=(0, system.time**2, 0))
    body = mb.RigidBody(system, mass=1, inertia=1, centre=(0, 5, 0))
    spring = mb.Spring(base, body, stiffness=1)
    mb.Damper(base, body, damping=1)
    mb.Damper(base, body, (0, 5, 0), damping=1, length=0)
    system.transient(scheme=af.DIRK(4), times=np.linspace(0, 1, 21)).solve()
    stretch = 4 / np.e - 2
    assert system.evaluate(spring.length) == pytest.approx(5 + stretch, rel=1e-7)
    np.testing.assert_allclose(system.evaluate(spring.force), [0, -stretch, 0], atol=1e-6)


@thorough
def test_follower_loads_turn_with_a_welded_pair():
    """A thrust at the rim of a wheel, and a moment, spin it up evenly."""
    system = mb.System()
    hub, rim = (mb.RigidBody(system, mass=1, inertia=0.5, centre=(x, 0, 0)) for x in (0, 2))
    axle = mb.Revolute(system.ground, hub, (0, 0, 0), axis=(0, 0, 1))
    weld = mb.Fixed(hub, rim)
    hub.apply_force((0, 3, 0), at=(3, 0, 0), follows=True)
    hub.apply_moment((0, 0, 1), follows=True)
    system.transient(scheme=af.BDF(4), times=np.linspace(0, 2, 101)).solve()
    assert system.evaluate(axle.angle) == pytest.approx(4, rel=1e-4)
    felt = system.evaluate(hub.rotation.T * weld.force)
    np.testing.assert_allclose(felt, [-2 * 4**2, 2 * 2, 0], atol=1e-2)
    assert system.evaluate(weld.moment[2]) == pytest.approx(0.5 * 2, rel=1e-3)
    end = system.evaluate(hub.position_of((2, 0, 0)))
    np.testing.assert_allclose(end, system.evaluate(rim.position), atol=1e-12)


def test_a_reactions_derivative_is_exact():
    case = Pendulum(spin=1.5)
    system, force = case.system, case.hinge.force
    problem = system.transient(scheme=af.GeneralizedAlpha(0.7), times=np.linspace(0, 0.4, 6))
    functional = af.TimeIntegral(ufl.dot(force, force) * system.dx)
    cases.assert_exact_derivative(af.ReducedFunctional(functional, problem, case.mass))


@thorough
@pytest.mark.parametrize("scheme", [af.GeneralizedAlpha(0.7), af.BDF(2), af.DIRK(3)], ids=repr)
def test_derivatives_by_geometry_drive_and_initial_motion_are_exact(scheme):
    system = mb.System(gravity=(0, 0, -G))
    length, speed, stiffness = (fem.Constant(system.mesh, value) for value in (1.0, 2.0, 5.0))
    push = af.TimeSeries(system.mesh, [0, 0.25, 0.5], [0.0, 2.0, 1.0])
    motion = mb.RigidMotion(angular_velocity=(0, 0, speed))
    arm, bob = (
        mb.RigidBody(system, mass=1, inertia=(0.1, 0.2, 0.3), centre=centre, initial_motion=motion)
        for centre in ((length / 2, 0, 0), (length, 0.5, 0))
    )
    drive = mb.Revolute(system.ground, arm, (0, 0, 0), axis=(0, 0, 1), angle=speed * system.time)
    hinge = mb.Revolute(arm, bob, (length, 0, 0), axis=(1, 0, 0.2), stiffness=stiffness)
    hinge.apply_effort(push)
    times = 0.5 * np.linspace(0, 1, 9) ** 1.3
    problem = system.transient(scheme=scheme, times=times, storage=af.Binomial(snapshots=2))
    functional = af.TimeIntegral(drive.effort**2 * system.dx) + af.AtEnd(system.kinetic_energy())
    J = af.ReducedFunctional(functional, problem, [length, speed, stiffness, push])
    cases.assert_exact_derivative(J)
    cases.assert_exact_hessian(J)


def test_a_violated_joint_is_named_whenever_the_controls_violate_it():
    case = Pendulum()
    problem = case.system.transient(scheme=af.GeneralizedAlpha(0.7), times=[0, 0.1])
    problem.solve()
    case.slip.value = 0.5
    with pytest.raises(ValueError, match=r"'hinge', of 'ground' and 'RigidBody 1'.* speed of 0.5"):
        problem.solve()


@thorough
@pytest.mark.parametrize(
    ("motion", "message"),
    [(lambda t: 0.3 + t**2, "turned by 0.299 radians"), (lambda t: 2 * t, "spins differ by 2")],
)
def test_a_drive_that_does_not_start_with_its_bodies_is_named(motion, message):
    system = mb.System()
    wheel = mb.RigidBody(system, mass=1, inertia=1)
    mb.Revolute(system.ground, wheel, (0, 0, 0), axis=(0, 0, 1), angle=motion(system.time))
    with pytest.raises(ValueError, match=f"'Revolute 1'.*{message}"):
        system.transient(scheme=af.BDF(2), times=[0, 0.1]).solve()


def test_a_redundant_joint_is_named_with_those_that_it_repeats():
    system = mb.System()
    door, knob = (mb.RigidBody(system, mass=1, inertia=1, centre=(x, 0, 1)) for x in (0.5, 1))
    mb.Spherical(system.ground, door, (0, 0, 0), name="lower")
    mb.Fixed(door, knob)
    mb.Spherical(system.ground, door, (0, 0, 2), name="upper")
    with pytest.raises(ValueError, match=r"'upper' is redundant with 'lower', in 1 of its"):
        system.transient(scheme=af.BDF(2), times=[0, 0.1]).solve()


def test_bad_parts_are_refused_and_leave_no_trace():
    case = Pendulum()
    system, bob, ground = case.system, case.bob, case.system.ground
    x, parts = ufl.SpatialCoordinate(system.mesh), list(system._parts)
    at_origin = {"point": (0, 0, 0), "axis": (0, 0, 1)}
    for call, error, message in [
        (lambda: mb.RigidBody(system, mass=-1, inertia=1), ValueError, "zero or positive"),
        (lambda: mb.RigidBody(system, mass=np.nan, inertia=1), ValueError, "finite"),
        (lambda: mb.RigidBody(system, mass=x[0], inertia=1), ValueError, "one value"),
        (lambda: mb.RigidBody(system, mass=1, inertia=(1, -1, 1)), ValueError, "no negative"),
        (lambda: mb.RigidBody(system, mass=1, inertia=1, centre=(0, 1)), ValueError, "shape"),
        (lambda: mb.RigidBody(system, mass=1, inertia=1, initial_motion=1), TypeError, "Motion"),
        (lambda: mb.RigidBody(None, mass=1, inertia=1), TypeError, "multibody.System"),
        (lambda: mb.Spherical(ground, bob), ValueError, "needs its point"),
        (lambda: mb.Fixed(bob, bob), ValueError, "two different frames"),
        (lambda: mb.Fixed(mb.System().ground, bob), ValueError, "of one system"),
        (lambda: mb.Fixed(system, bob), TypeError, "system.ground"),
        (lambda: mb.Prismatic(ground, bob, axis=(0, 0, 0)), ValueError, "cannot be zero"),
        (lambda: mb.Revolute(ground, bob, **at_origin, angle=0, damping=1), ValueError, "takes no"),
        (lambda: mb.MovingFrame(system, angle=case.hinge.angle), ValueError, "no unknown"),
        (lambda: mb.Spring(ground, bob, (1, 0, 0), stiffness=1), ValueError, "length=0"),
        (lambda: ground.apply_force((1, 0, 0)), ValueError, "prescribed"),
        (lambda: mb.System().steady(), ValueError, "no body"),
        (lambda: system.transient(scheme=af.Newmark(), times=[0, 1]), ValueError, "constraint"),
    ]:
        with pytest.raises(error, match=message):
            call()
    assert system._parts == parts
    system.transient(scheme=af.BDF(2), times=[0, 1])
    with pytest.raises(ValueError, match="has made a problem"):
        bob.apply_moment((0, 1, 0))
