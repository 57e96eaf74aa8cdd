"""Beams and meshed solids, against exact and published solutions."""

import dataclasses

import adjointfem as af
from adjointfem import multibody as mb
from adjointfem.physics import solid
from mpi4py import MPI
import cases
import dolfinx.mesh
import numpy as np
import pytest
import ufl
from dolfinx import fem

pytestmark = pytest.mark.parallel
thorough = pytest.mark.thorough

SLENDER = mb.Section(
    axial=4e3, shear=(2e3, 3e3), torsion=1.5, bending=(2.0, 5.0), mass=1.0, rotary_inertia=1e-3
)


def cantilever(section=SLENDER, path=((0, 0, 0), (2, 0, 0)), cells=8, gravity=None, **options):
    system = mb.System(gravity=gravity)
    beam = mb.Beam(system, mb.line_mesh(path, cells=cells), section, **options)
    return system, beam, mb.Fixed(system.ground, beam.frame(path[0])), beam.frame(path[-1])


def block(length=1.0, width=0.2, cells=4, start=0.0):
    """A bar along x, with the measure of its two ends."""
    corners = [[start, -width / 2, -width / 2], [start + length, width / 2, width / 2]]
    mesh = dolfinx.mesh.create_box(
        MPI.COMM_WORLD, corners, [cells, 1, 1], dolfinx.mesh.CellType.hexahedron
    )
    ends = [cases.side(mesh, at=x) for x in (start, start + length)]
    facets, numbers = np.concatenate(ends), np.repeat([1, 2], list(map(len, ends)))
    order = np.argsort(facets)
    tags = dolfinx.mesh.meshtags(mesh, 2, facets[order], numbers[order].astype(np.int32))
    return mesh, ufl.Measure("ds", mesh, subdomain_data=tags)


@thorough
def test_an_end_moment_rolls_a_beam_into_a_circle():
    system, _, root, tip = cantilever()
    load = fem.Constant(system.mesh, 1.0)
    tip.apply_moment((0, 0, load * 5.0 * np.pi))
    system.steady(load_stepping=af.LoadStepping(load)).solve()
    found = system.evaluate(ufl.as_vector([*tip.position, *root.moment, tip.quaternion[0]]))
    np.testing.assert_allclose(found, [0, 0, 0, 0, 0, -5 * np.pi, -1], atol=1e-4)


def test_small_loads_give_timoshenkos_deflections_and_the_signs_of_the_resultants():
    system, beam, _, tip = cantilever(path=((0, 0, 0), (0, 2, 0)), cells=3)
    small = 1e-7
    tip.apply_force(small * np.array([-1, 1, 1]))  # along the section's y, x and z
    tip.apply_moment((0, small, 0))
    system.steady().solve()
    expected = [-(8 / 15 + 2 / 2e3), 2 / 4e3, 8 / 6 + 2 / 3e3]
    np.testing.assert_allclose(system.evaluate(tip.displacement) / small, expected, rtol=1e-3)
    assert 2 * system.evaluate(tip.quaternion[2]) / small == pytest.approx(2 / 1.5, rel=1e-5)
    means = [system.evaluate(x * beam.dx) / 2 / small for x in (*beam.forces, *beam.moments)]
    np.testing.assert_allclose(means, [1, 1, 1, 1, -1, 1], rtol=1e-5)
    top = system.evaluate(beam.fibre_strain(0.2, 0.1) * beam.dx) / 2 / small
    assert top == pytest.approx(1 / 4e3 - 0.1 / 2 - 0.2 / 5, rel=1e-5)


@thorough
def test_the_45_degree_bend():
    """Bathe and Bolourchi's curved cantilever, whose tip many codes put at (15.7, 47.2, 53.5)."""
    angles = np.linspace(0, np.pi / 4, 17)
    path = 100 * np.transpose([1 - np.cos(angles), np.sin(angles), 0 * angles])
    section = mb.Section(
        axial=1e7, shear=5e6, torsion=5e6 / 6, bending=1e7 / 12, mass=1, rotary_inertia=1
    )
    system, _, _, tip = cantilever(section, path, cells=1)
    load = fem.Constant(system.mesh, 600.0)
    tip.apply_force((0, 0, load))
    system.steady(load_stepping=af.LoadStepping(load)).solve()
    np.testing.assert_allclose(system.evaluate(tip.position), [15.7, 47.2, 53.5], atol=0.1)


@thorough
def test_a_follower_pressure_and_moment_and_the_weight_reach_the_root():
    unsheared = dataclasses.replace(SLENDER, axial=1e7, shear=1e7)
    system, beam, root, tip = cantilever(unsheared, gravity=(0, -0.5, 0))
    beam.apply_force((0, 3, 0), follows=True)
    beam.apply_moment((0, 0, 0.25))
    system.steady().solve()
    x, y, _ = system.evaluate(tip.position)
    assert y > 0.8
    np.testing.assert_allclose(system.evaluate(root.force), [3 * y, 1 - 3 * x, 0], atol=1e-4)
    weight = 0.5 * system.evaluate(beam.position[0] * beam.dx)
    moment = weight - 3 * (x**2 + y**2) / 2 - 0.5
    assert system.evaluate(root.moment[2]) == pytest.approx(moment, rel=1e-3)


@thorough
@pytest.mark.parametrize("scheme", [af.GeneralizedAlpha(0.8), af.BDF(2), af.DIRK(3)], ids=repr)
def test_a_flying_beam_keeps_its_momentum_and_energy(scheme):
    system = mb.System()
    motion = mb.RigidMotion(velocity=(0, 0, 1), angular_velocity=(1, 2, 3))
    mesh = mb.line_mesh([(0, 0, 0), (1, 0, 0), (1, 1, 0)], cells=2)
    section = mb.Section(axial=50, shear=50, torsion=2, bending=(1, 3), mass=1, rotary_inertia=0.02)
    beam = mb.Beam(system, mesh, section, initial_motion=motion)
    energy = system.kinetic_energy() + system.potential_energy()
    watched, drifts = [system.angular_momentum((1, 1, 1)), energy], []
    for steps in (40, 80):
        rows = []
        system.transient(scheme=scheme, times=np.linspace(0, 0.5, steps + 1)).solve(
            callback=lambda _, rows=rows: rows.append([system.evaluate(q) for q in watched])
        )
        drifts.append(np.abs(np.divide(rows, rows[0]) - 1).max(axis=0))
    assert np.all(drifts[1] < 5e-4)
    nodes = beam._state.x.array.reshape(-1, 7)[:, 3:] + [1, 0, 0, 0]
    assert np.abs(np.linalg.norm(nodes, axis=1) - 1).max(initial=0) < 1e-9
    assert system.evaluate(system.potential_energy()) > 1e-3


@thorough
def test_a_damped_beam_rings_down_at_its_first_frequency():
    stiff = mb.Section(axial=1e6, shear=1e6, torsion=1, bending=1, mass=1, rotary_inertia=1e-6)
    system, _, _, tip = cantilever(
        stiff, ((0, 0, 0), (1, 0, 0)), cells=4, gravity=(0, 0, -1e-3), damping=0.02
    )
    times, sags = np.linspace(0, 3, 151), []
    system.transient(scheme=af.DIRK(3), times=times).solve(
        callback=lambda _: sags.append(system.evaluate(tip.displacement[2]) + 1e-3 / 8)
    )
    # Late on, one damped mode is left, so that three samples in a row give its pole.
    late = np.array(sags[75:])
    weights = np.linalg.lstsq(np.transpose([late[1:-1], late[:-2], 0 * late[2:] + 1]), late[2:])[0]
    pole = np.log(np.roots([1, *-weights[:2]])[0]) / times[1]
    assert abs(pole) == pytest.approx(1.875104**2, rel=2e-3)
    assert -pole.real == pytest.approx(0.01 * 1.875104**4, rel=1e-2)


def newton_iterations(problem):
    """Solve, and count those of each step."""
    counts = []
    problem.solve(callback=lambda _: counts.append(problem._model.binder.newton().iterations))
    return counts[1:]


@thorough
@pytest.mark.parametrize("scheme", [af.GeneralizedAlpha(0.7), af.BDF(2), af.DIRK(3)], ids=repr)
def test_a_stiff_hinged_beam_stays_well_conditioned_as_its_steps_shrink(scheme):
    system = mb.System(gravity=(0, 0, -10))
    section = mb.circular_section(0.05, E=210e9, nu=0.3, density=7850)
    beam = mb.Beam(system, mb.line_mesh([(0, 0, 0), (1, 0, 0)], cells=4), section)
    hinge = mb.Revolute(system.ground, beam.frame((0, 0, 0)), axis=(0, 1, 0))
    for step in (1e-3, 1e-6, 1e-9):
        problem = system.transient(scheme=scheme, times=step * np.arange(9))
        # Round-off decides when a single solve is seen to stall, so one step's count says little.
        assert np.median(newton_iterations(problem)) <= 4
        assert np.abs(system.evaluate(hinge.violation)).max() < 1e-9
    fall = system.evaluate(beam.displacement[2] * beam.dx)
    lift = system.evaluate(hinge.force[2]) / system.evaluate(beam.mass)
    assert fall == pytest.approx((lift - 10) * (8 * step) ** 2 / 2, rel=1e-6)


@thorough
def test_derivatives_by_section_fields_are_exact():
    system = mb.System(gravity=(0, 0, -1))
    mesh = mb.line_mesh([(0, 0, 0), (1, 0.2, 0)], cells=3)
    width = cases.field(mesh, ("DG", 0), lambda x: 0.2 - 0.05 * x[0])
    height = cases.field(mesh, ("Lagrange", 1), lambda x: 0.1 + 0.05 * x[0])
    section = mb.rectangular_section(width, height, E=1e3, nu=0.3, density=2)
    beam = mb.Beam(system, mesh, section, damping=0.01)
    drive = mb.Revolute(system.ground, beam.frame((0, 0, 0)), axis=(0, 0, 1), angle=system.time**3)
    problem = system.transient(scheme=af.GeneralizedAlpha(0.7), times=np.linspace(0, 0.6, 7))
    functional = af.KS(beam.fibre_strain(width / 2, height / 2), beam.dx, rho=200)
    functional += af.TimeIntegral(drive.effort**2 * system.dx) / beam.mass
    functional += af.AtEnd(af.Sensors(beam.displacement[2] * drive.force[0], [(0.5, 0.1, 0)]))
    J = af.ReducedFunctional(functional, problem, [width, height])
    cases.move(J)
    assert cases.difference_error(J, step=1e-4) < 1e-7
    cases.assert_exact_hessian(J, step=2e-4)


@thorough
def test_a_stiff_solid_swings_as_a_rigid_body_does():
    found, (mesh, ds) = [], block(cells=2)
    for is_meshed in (True, False):
        system = mb.System(gravity=(0, 0, -9.81))
        if is_meshed:
            body = mb.Solid(system, mesh, solid.StVenantKirchhoff(1e9, 0.3), density=25, degree=1)
            frame = body.frame(ds(1))
        else:
            moments = np.array([0.08, 1.04, 1.04]) / 12
            frame = mb.RigidBody(system, mass=1, inertia=moments, centre=(0.5, 0, 0))
        hinge = mb.Revolute(system.ground, frame, (0, 0, 0), axis=(0.2, 1, 0))
        system.transient(scheme=af.BDF(3), times=np.linspace(0, 0.7, 141)).solve()
        assert np.abs(system.evaluate(hinge.violation)).max() < 1e-9
        quantities = (hinge.angle, hinge.force, hinge.moment, system.kinetic_energy())
        found.append(np.hstack([system.evaluate(quantity) for quantity in quantities]))
    assert found[0][0] > 2
    assert cases.relative_error(*found) < 1e-3


@thorough
def test_a_beam_a_solid_and_a_rigid_body_hang_in_one_chain():
    """Pulled along their axis; then swung, for a derivative through all three."""
    system = mb.System(gravity=(1e-3, 0, 0))
    mesh, ds = block(start=2.0, cells=2)
    E = cases.field(mesh, ("DG", 0), lambda x: 1e3 + 0 * x[0])
    bar = mb.Solid(system, mesh, solid.StVenantKirchhoff(E, 0.0), density=25, degree=1)
    beam = mb.Beam(system, mb.line_mesh([(0, 0, 0), (2, 0, 0)], cells=3), SLENDER)
    mass, push = fem.Constant(system.mesh, 3.0), fem.Constant(mesh, 0.0)
    weight = mb.RigidBody(system, mass=mass, inertia=0.1, centre=(3.2, 0, 0))
    mb.Fixed(system.ground, beam.frame((0, 0, 0)))
    mb.Fixed(beam.frame((2, 0, 0)), bar.frame(ds(1)))
    mb.Fixed(bar.frame(ds(2)), weight)
    bar.add_term(solid.traction(bar.test, (0, push, push / 2)) * ds(2))
    system.steady().solve()
    stretch = 1e-3 * (2 * (4 + 1) / 4e3 + (3 + 0.5) / 40)
    assert system.evaluate(weight.displacement[0]) == pytest.approx(stretch, rel=1e-3)

    push.value = 20.0
    problem = system.transient(scheme=af.BDF(2), times=np.linspace(0, 0.5, 6))
    functional = af.AtEnd(system.potential_energy() + weight.position[1] * system.dx)
    cases.assert_exact_derivative(af.ReducedFunctional(functional, problem, [E, mass, push]), 1e-7)


@thorough
def test_two_beams_whose_ends_do_not_meet_are_named():
    system = mb.System()
    ends = [
        mb.Beam(system, mb.line_mesh([(x, 0, 0), (x + 1, 0, 0)], cells=2), SLENDER).frame(point)
        for x, point in ((0, (1, 0, 0)), (1.01, (1.01, 0, 0)))
    ]
    mb.Spherical(*ends, name="knee")
    with pytest.raises(ValueError, match=r"'knee'.* 0.01 apart"):
        system.transient(scheme=af.BDF(1), times=[0, 1]).solve()


def test_sections_have_their_textbook_values():
    tube = mb.circular_section(2, 1, E=3, nu=0.5, density=5)
    assert float(tube.bending[0]) == pytest.approx(3 * np.pi * 15 / 4)
    assert float(tube.torsion) == pytest.approx(np.pi * 15 / 2)
    rod = mb.circular_section(1, E=2, nu=0, density=1)
    assert float(rod.shear) == pytest.approx(6 / 7 * np.pi)
    for height, exact in ((1, 0.1406), (2, 0.229), (10, 0.312)):
        bar = mb.rectangular_section(1, height, E=2, nu=0, density=5)
        assert float(bar.torsion) == pytest.approx(exact * height, rel=0.1)
        assert float(bar.bending[0]) == pytest.approx(2 * height**3 / 12)
        assert float(bar.mass) == 5 * height


def test_bad_flexible_bodies_are_refused():
    system, beam, *_ = cantilever(cells=2)
    mesh, ds = block(cells=1)
    bar = mb.Solid(system, mesh, solid.NeoHookean(1, 0.3), density=1, degree=1)
    upright = mb.line_mesh([(0, 0, 0), (0, 0, 1)], cells=2)
    cross = mb.line_mesh([(0, 0, 0), (1, 0, 0)], [(0, 0, 0), (0, 1, 0)], cells=1)
    for call, error, message in [
        (lambda: beam.frame((0.9, 0, 0)), ValueError, r"nearest is at \(1.0, 0.0, 0.0\)"),
        (lambda: mb.Beam(system, cross, SLENDER).frame((0, 0, 0)), ValueError, "Several pieces"),
        (lambda: mb.Beam(system, upright, SLENDER), ValueError, "another up"),
        (lambda: mb.Beam(system, cases.interval(), SLENDER), ValueError, "lines in 3-D"),
        (lambda: mb.Fixed(system.ground, beam), TypeError, r"beam.frame\(point\)"),
        (lambda: mb.line_mesh([(0, 0, 0)], cells=1), ValueError, "two or more"),
        (lambda: mb.line_mesh([(0, 0, 0)] * 2, cells=1), ValueError, "twice"),
        (lambda: mb.circular_section(1, 2, E=1, nu=0, density=1), ValueError, "less than"),
        (lambda: mb.rectangular_section(1, -1, E=1, nu=0, density=1), ValueError, "height"),
        (lambda: mb.Solid(system, mesh, solid.Isotropic(1, 0.3), density=1), TypeError, "rotation"),
        (lambda: bar.frame(ufl.dx(mesh)), ValueError, "needs a face"),
        (lambda: bar.frame(ds(7)), ValueError, "holds no facet"),
        (lambda: bar.add_term(1 * ds), TypeError, "test function"),
        (lambda: system.evaluate(beam.position), ValueError, "one value"),
    ]:
        with pytest.raises(error, match=message):
            call()


@thorough
def test_a_run_is_read_back_from_its_restart_folder(shared_path):
    found = []
    for restart in (None, shared_path, shared_path):
        system, beam, root, _ = cantilever(cells=2, gravity=(0, 0, -1))
        problem = system.transient(scheme=af.BDF(1), times=[0, 0.1, 0.2], restart=restart)
        with af.Profile() as profile:
            problem.solve()
        found.append([system.evaluate(beam.position[2] * beam.dx), system.evaluate(root.force[2])])
    assert profile["forward", "solves"].count == 0
    assert cases.relative_error(found[1:], [found[0]] * 2) < 1e-13
