"""Linear shells, against closed forms and the usual published values."""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import shell, solid
import numpy as np
import pytest
from cases import assert_exact_derivative, assert_exact_hessian, field, square, thorough_cases
from dolfinx import fem
from scipy.interpolate import RegularGridInterpolator
from shells import CELLS, along, cylinder, edge, mirrors, model, read, rectangle, vector
from ufl import dx

pytestmark = pytest.mark.parallel
ANY_CELL = ["quadrilateral", *thorough_cases("triangle")]


def loaded(m, force, measure=dx):
    return m.R + shell.load(m.v, vector(m, *force)) * measure


@pytest.mark.parametrize("cell", CELLS)
def test_the_scordelis_lo_roof(cell):
    angle = np.radians(40)
    m = model((cylinder(25, angle, 25), (10, 10)), cell=cell, E=4.32e8, t=0.25)
    bcs = mirrors(m, "xy") + shell.simply_supported(m.V, edge(m, 1, 25), "xz")
    af.SteadyProblem(loaded(m, (0, 0, -90)), m.u, bcs).solve()
    assert -read(m, cylinder(25, angle, 25)(1, 0))[2] == pytest.approx(0.3020, rel=0.01)


def jumbled(mapping, cells, cell):
    """With each inner corner moved by up to a quarter of a cell."""
    moves = np.random.default_rng(0).uniform(-0.25, 0.25, (cells + 1, cells + 1, 2)) / cells
    moves[[0, -1], :, 0] = moves[:, [0, -1], 1] = 0
    shift = RegularGridInterpolator([np.linspace(0, 1, cells + 1)] * 2, moves)

    def moved(s, t):
        st = np.stack([s, t], axis=-1) + shift((s, t))
        if cell == "triangle":
            st[..., 3:, :] = (st[..., [1, 0, 0], :] + st[..., [2, 2, 1], :]) / 2
        return mapping(st[..., 0], st[..., 1])

    return moved


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("cell", "is_jumbled", "tolerance"),
    [("quadrilateral", False, 0.01), ("triangle", False, 0.01), ("triangle", True, 0.03)],
)
def test_a_free_tube_bends_as_freely_however_thin(cell, is_jumbled, tolerance):
    tube = cylinder(1, np.pi / 2, 1)
    m = model((jumbled(tube, 12, cell) if is_jumbled else tube, (12, 12)), cell=cell)
    R = m.R + m.shell.pressure(m.v, m.x[0] ** 2 - m.x[2] ** 2) * dx
    problem = af.SteadyProblem(R, m.u, mirrors(m, "xyz"))
    for m.t.value in (1e-2, 1e-3, 1e-4):
        problem.solve()
        assert read(m, (0, 0, 1))[2] * m.t.value**3 == pytest.approx(12 / 9, rel=tolerance)


@pytest.mark.thorough
@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize(
    ("t", "axis", "tip"),
    [(0.32, 2, 5.424e-3), (0.32, 1, 1.754e-3), (0.0032, 2, 5256), (0.0032, 1, 1294)],
)
def test_the_twisted_beam(cell, t, axis, tip):
    def twisted(s, r):
        return (
            12 * s,
            1.1 * (r - 0.5) * np.cos(np.pi / 2 * s),
            1.1 * (r - 0.5) * np.sin(np.pi / 2 * s),
        )

    m = model((twisted, (24, 4)), cell=cell, E=29e6, nu=0.22, t=t)
    R = loaded(m, np.eye(3)[axis] / 1.1, along(m, 0, 12))
    af.SteadyProblem(R, m.u, shell.clamped(m.V, edge(m, 0))).solve()
    assert read(m, (12, 0, 0))[axis] == pytest.approx(tip, rel=0.01)


@pytest.mark.thorough
@pytest.mark.parametrize("cell", CELLS)
def test_the_hemisphere_with_a_hole(cell):
    def sphere(s, t):
        longitude, latitude = np.pi / 2 * s, np.radians(72) * t
        return (
            10 * np.cos(latitude) * np.cos(longitude),
            10 * np.cos(latitude) * np.sin(longitude),
            10 * np.sin(latitude),
        )

    m = model((sphere, (16, 16)), cell=cell, E=6.825e7, nu=0.3, t=0.04)
    pinch = af.PointSource(
        shell.displacement(m.v), [(10, 0, 0), (0, 10, 0)], [(1, 0, 0), (0, -1, 0)]
    )
    anchor = af.Domain(m.mesh, points={"it": lambda x: np.isclose(x[0], 10)}).vertices("it")
    bcs = [*mirrors(m, "xy"), af.DirichletBC(m.V.sub(0).sub(2), 0, anchor)]
    af.SteadyProblem(m.R - pinch, m.u, bcs).solve()
    assert read(m, (10, 0, 0))[0] == pytest.approx(0.0935, rel=0.015)


@pytest.mark.three_ranks
@pytest.mark.parametrize("cell", ANY_CELL)
def test_a_t_section_bends_and_twists_as_a_beam(cell):
    """A flange of width 1 on a web of depth 1."""
    flange, web = (lambda s, t: (40 * s, t - 0.5, 0)), (lambda s, t: (40 * s, 0, -t))
    m = model((flange, (20, 6)), (web, (20, 6)), cell=cell, t=0.02)
    bcs = shell.clamped(m.V, edge(m, 0))
    af.SteadyProblem(loaded(m, (0, 0, 0.5), along(m, 0, 40)), m.u, bcs).solve()
    assert read(m, (40, 0, 0))[2] == pytest.approx(40**3 / (3 * 0.02 * 5 / 24), rel=0.005)
    af.SteadyProblem(
        m.R + m.shell.moment(m.v, vector(m, 0.5, 0, 0)) * along(m, 0, 40), m.u, bcs
    ).solve()
    twist = (read(m, (30, 0, 0)) - read(m, (10, 0, 0)))[3] / 20
    assert twist == pytest.approx(1 / (0.5 * 2 * 0.02**3 / 3), rel=0.02)


@pytest.mark.thorough
def test_a_moment_passes_round_a_fold():
    m = model((rectangle(1, 1), (4, 1)), (lambda s, t: (1, t, s), (4, 1)), t=1e-3)
    R = m.R + m.shell.moment(m.v, vector(m, 0, 1e-9 / 12, 0)) * along(m, 2, 1)
    af.SteadyProblem(R, m.u, shell.clamped(m.V, edge(m, 0))).solve()
    assert read(m, (1, 0.5, 1)) == pytest.approx([1.5, 0, -0.5, 0, 2, 0], abs=1e-6)


def test_an_offset_strip_under_heat_and_a_pull_has_the_stresses_of_a_beam():
    def section(_):
        return shell.Isotropic(2, 0, 0.1, density=3, expansion=0.01)

    m = model((rectangle(1, 1), (2, 1)), section=section, offset=0.05, temperature_change=(1, 3))
    R = m.R + shell.load(m.v, (0.002, 0, 0)) * along(m, 0, 1)
    corner = af.Domain(m.mesh, points={"it": lambda x: np.hypot(x[0], x[1]) < 1e-9}).vertices("it")
    af.SteadyProblem(
        R, m.u, [*mirrors(m, "x"), *mirrors(m, "y"), af.DirichletBC(m.V, 0, corner)]
    ).solve()
    stresses = [af.integrate(m.shell.stress(at)[0, 0] * dx) for at in (-1, 0, 1)]
    assert stresses == pytest.approx([0.08, 0.02, -0.04])
    assert read(m, (1, 0, 0))[4] == pytest.approx(0.2 - 0.6)
    assert af.integrate(m.shell.strain_energy * dx) == pytest.approx(0.002 * 0.04 / 2)
    assert af.integrate(m.shell.mass * dx(m.mesh)) == pytest.approx(0.3)


@pytest.mark.thorough
def test_the_shear_stress_is_a_parabola_and_needs_cell_means_for_sensors():
    m = model((rectangle(1, 1), (4, 1)))
    af.SteadyProblem(
        loaded(m, (0, 0, 1), along(m, 0, 1)), m.u, shell.clamped(m.V, edge(m, 0))
    ).solve()
    shears = [af.integrate(m.shell.stress(at)[0, 2] * dx) for at in (0, 0.5, 1)]
    assert shears == pytest.approx([150, 112.5, 0], rel=1e-3)
    with pytest.raises(ValueError, match="quadrature points"):
        af.Sensors(m.shell.moments, [(0.5, 0.5, 0)])
    moment = af.Sensors(design.CellMeans(m.shell.moments[0, 0]), [(0.1, 0.5, 0)]).read()
    assert moment == pytest.approx(-0.875)


@pytest.mark.thorough
@pytest.mark.parametrize("offset", [0, 0.02])
def test_a_free_plate_has_six_rigid_modes_and_then_a_beams(offset):
    m = model((rectangle(1, 0.1), (12, 1)), t=0.002, offset=offset)
    modal = af.ModalProblem(m.R + m.shell.inertia(m.v) * dx, m.u, modes=7)
    modal.solve()
    assert not modal.eigenvalues.value[:6].any()
    assert modal.eigenvalues.value[6] == pytest.approx(4.73004**4 * 0.002**2 / 12, rel=0.003)


@pytest.mark.parametrize("cell", thorough_cases(*CELLS))
def test_derivatives_by_thickness_material_and_shape_are_exact(cell):
    def section(surface):
        return shell.Isotropic(
            1, fem.Constant(surface, 0.3), field(surface, ("DG", 0), lambda x: 0.2 + x[0] / 9)
        )

    m = model((cylinder(1, 1, 1), (2, 2)), cell=cell, section=section)
    problem = af.SteadyProblem(
        m.R + m.shell.pressure(m.v, 1) * dx, m.u, shell.clamped(m.V, edge(m, 1))
    )
    controls = [m.shell.section.thickness, m.shell.section.nu, af.Shape(m.mesh)]
    J = af.ReducedFunctional(solid.von_mises(m.shell.stress(-1)) * dx, problem, controls)
    assert_exact_derivative(J, 1e-7, step=2e-4)
    if cell == "quadrilateral":
        assert_exact_hessian(J, 2e-4)


def test_opposite_normals_are_noticed_and_can_be_turned(caplog):
    halves = (rectangle(1, 1), (1, 1)), (lambda s, t: (2 - s, t, 0), (1, 1))
    assert af.integrate(model(*halves, outward=(0, 0, 1)).shell.normal[2] * dx) == pytest.approx(2)
    assert not caplog.text
    m = model(*halves)
    m.shell.pressure(m.v, 1)
    assert ("opposite normals at (1, " in caplog.text) == (m.mesh.comm.rank == 0)


def test_bad_input_is_refused():
    m = model((rectangle(1, 1), (2, 2)))
    for make, message in [
        (lambda: shell.function_space(square()), "gdim=3"),
        (lambda: shell.Shell(m.u, solid.Isotropic(1, 0)), "shell.Isotropic"),
        (lambda: shell.Shell(m.u, m.shell.section, direction=(0, 0, 2)), "is normal to"),
        (lambda: shell.Shell(m.u, m.shell.section, outward=(1, 0, 0)), "lies in"),
        (lambda: shell.Shell(m.u, shell.Isotropic(1, 0, 1)).mass, "no density"),
        (lambda: m.shell.stress(2), "from -1"),
        (lambda: shell.symmetry(m.V, edge(m, 0), "xy"), "one normal"),
        (lambda: shell.surface_mesh((lambda s, t: (s * t, t, 0), (1, 1))), "pole"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            make()
