"""Critical loads, against closed forms."""

import adjointfem as af
from adjointfem.physics import shell, solid
from mpi4py import MPI
import numpy as np
import pytest
import shells
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    field,
    interval,
    side,
    thorough_cases,
)
from dolfinx import fem, mesh
from ufl import dx

pytestmark = pytest.mark.parallel


def column(cells=20):
    """An elastica in its axial displacement and its angle, of the length 1 and EA = 1000."""
    rod = interval(cells)
    V = fem.functionspace(rod, ("Lagrange", 2, (2,)))
    u, v, load = af.State(V), ufl.TestFunction(V), fem.Constant(rod, 7.0)
    EI = field(rod, ("DG", 0), lambda x: 1 + 0 * x[0])
    force = af.prestress(1000 * (u[0].dx(0) + u[1] ** 2 / 2))
    R = (force * (v[0].dx(0) + u[1] * v[1]) + EI * u[1].dx(0) * v[1].dx(0)) * dx
    return rod, V, u, v, load, EI, R


def test_eulers_loads_and_their_derivatives():
    rod, V, u, v, load, EI, R = column()
    buckling = af.BucklingProblem(
        R + load * v[0] * ufl.ds, u, [af.DirichletBC(V, 0, side(rod))], load=load, modes=2
    )
    buckling.solve()
    assert buckling.factors.value == pytest.approx(np.pi**2 / 4 * np.array([1, 9]), rel=1e-5)
    assert af.Sensors(buckling.response[0], [1]).read() == pytest.approx(-1e-3)
    cost = buckling.factors[0] ** 2 * buckling.modes[1][1] ** 2 * dx
    J = af.ReducedFunctional(cost, buckling, [EI, af.Shape(rod)])
    assert_exact_derivative(J)
    assert_exact_hessian(J)
    assert (load.value, np.abs(u.x.array).max()) == (7, 0)


@pytest.mark.thorough
def test_a_dead_load_is_not_scaled_and_a_support_may_push():
    rod, V, u, v, load, _, R = column()
    dead, root = fem.Constant(rod, 1.0), af.DirichletBC(V, 0, side(rod))
    buckling = af.BucklingProblem(
        R + (dead + 2 * load) * v[0] * ufl.ds, u, [root], load=load, modes=1
    )
    J = af.ReducedFunctional(buckling.factors[0], buckling, dead)
    assert [J(0.5), J.derivative()] == pytest.approx([(np.pi**2 / 4 - 0.5) / 2, -0.5], rel=1e-6)
    pushed = af.DirichletBC(V.sub(0), -load / 1000, side(rod, at=1))
    buckling = af.BucklingProblem(R, u, [root, pushed], load=load, modes=1)
    buckling.solve()
    assert buckling.factors.value == pytest.approx(np.pi**2 / 4, rel=1e-6)


@pytest.mark.thorough
def test_a_short_part_in_compression_buckles_beside_a_long_one_in_strong_tension():
    rod, V, u, v, load, _, R = column(200)
    forces = af.PointSource(v[0], [0.9, 1], [1001, -1])
    buckling = af.BucklingProblem(
        R - load * forces, u, [af.DirichletBC(V, 0, side(rod))], load=load, modes=1
    )
    buckling.solve()
    assert buckling.factors.value == pytest.approx((10 * np.arctan(1000**0.5)) ** 2, rel=0.02)


def test_what_cannot_buckle_is_refused():
    rod, V, u, v, load, _, R = column()
    root = [af.DirichletBC(V, 0, side(rod))]
    with pytest.raises(af.SolverError, match="only 0 factors are positive"):
        af.BucklingProblem(R - load * v[0] * ufl.ds, u, root, load=load, modes=1).solve()
    with pytest.raises(ValueError, match="geometrically nonlinear"):
        af.BucklingProblem((ufl.inner(u, v) + load * v[0]) * dx, u, root, load=load, modes=1)
    with pytest.raises(ValueError, match="must stand in the residual"):
        af.BucklingProblem(R, u, root, load=load, modes=1)


@pytest.mark.thorough
def test_a_solid_column_is_not_misled_by_a_load_that_bends_it():
    strip = mesh.create_rectangle(
        MPI.COMM_WORLD, [[0, 0], [1, 0.01]], [40, 2], mesh.CellType.quadrilateral
    )
    V = fem.functionspace(strip, ("Lagrange", 2, (2,)))
    u, v, load = af.State(V), ufl.TestFunction(V), fem.Constant(strip, 1.0)
    end = af.Domain(strip, boundaries={"end": lambda x: x[0] > 0.9999}).ds("end")
    rubber = solid.NeoHookean(1.2e7, 0, plane=solid.PLANE_STRAIN)
    R = (
        rubber.internal_work(u, v) * dx(degree=4)
        + solid.traction(v, (-100 * load, 10 * load)) * end
    )
    buckling = af.BucklingProblem(R, u, [af.DirichletBC(V, 0, side(strip))], load=load, modes=1)
    buckling.solve()
    assert buckling.factors.value == pytest.approx(np.pi**2 / 4, rel=0.005)


def plate(a, stress, modes):
    """Simply supported, with D = 1 / pi^2."""
    E = 12 * (1 - 0.3**2) / np.pi**2 / 1e-9
    m = shells.model((shells.rectangle(a, 1), (12, 12)), E=E, nu=0.3, t=1e-3, large_rotations=True)
    load, tensor = fem.Constant(m.mesh, 1.0), fem.Constant(m.mesh, np.pad(stress, (0, 1)) * 1.0)
    R = m.R + shell.load(m.v, load * tensor * ufl.FacetNormal(m.mesh)) * ufl.ds(degree=2)
    corners = af.Domain(
        m.mesh,
        points={
            "0": lambda x: np.hypot(*x[:2]) < 1e-9,
            "1": lambda x: np.hypot(x[0] - a, x[1]) < 1e-9,
        },
    )
    rim = mesh.locate_entities_boundary(m.mesh, 1, lambda x: x[0] > -1)
    bcs = shell.simply_supported(m.V, rim, "z")
    for axis, end in enumerate((a, 1)):  # a hard support, as in the closed forms
        bcs += [af.DirichletBC(m.V.sub(1).sub(axis), 0, shells.edge(m, axis, x)) for x in (0, end)]
    bcs += [
        af.DirichletBC(m.V.sub(0).sub(i), 0, corners.vertices(k))
        for i, k in ((0, "0"), (1, "0"), (1, "1"))
    ]
    return m, af.BucklingProblem(R, m.u, bcs, load=load, modes=modes, cluster_tolerance=1e-6)


@pytest.mark.parametrize(
    ("a", "stress", "factors"),
    thorough_cases(
        (1, [[-1, 0], [0, 0]], [4, 6.25]),
        (2**0.5, [[-1, 0], [0, 0]], [4.5, 4.5]),
        (1, [[0, 1], [1, 0]], [9.325]),
        (1, [[-1, 0], [0, 1]], [25 / 3]),
    ),
)
def test_plates_buckle_in_compression_in_shear_and_across_a_tension(a, stress, factors):
    _, buckling = plate(a, stress, len(factors))
    buckling.solve()
    assert buckling.factors.value == pytest.approx(factors, rel=0.003)


@pytest.mark.thorough
def test_repeated_factors_have_a_derivative_only_together():
    m, buckling = plate(1, [[-1, 0], [0, -1]], 3)
    J = af.ReducedFunctional(buckling.factors[1] + buckling.factors[2], buckling, m.t)
    assert [J(), J.derivative()] == pytest.approx([10, 3 * 10 / 1e-3], rel=0.003)
    assert buckling.clusters == [[1, 2]]
    with pytest.raises(af.SolverError, match=r"repeated factor (5\.0|4\.9)"):
        af.ReducedFunctional(buckling.factors[1], buckling, m.t).derivative()


@pytest.mark.thorough
def test_a_deep_strip_that_bends_buckles_sideways():
    """Prandtl's cantilever: 4.013 sqrt(EI GJ) / L^2."""
    m = shells.model((shells.rectangle(40, 1), (40, 2)), E=1e9, t=0.01, large_rotations=True)
    load = fem.Constant(m.mesh, 1.0)
    R = m.R + shell.load(m.v, load * shells.vector(m, 0, 1, 0)) * shells.along(m, 0, 40)
    buckling = af.BucklingProblem(R, m.u, shell.clamped(m.V, shells.edge(m, 0)), load=load, modes=1)
    buckling.solve()
    assert buckling.factors.value == pytest.approx(4.013 * 1e3 / 72**0.5 / 40**2, rel=0.02)


@pytest.mark.parallel
def test_round_off_in_an_unstressed_part_is_no_asymmetry():
    """The equation is u'' + load u = 0 up to 1/2, and u'' = 0 beyond; u(0) = 0 and u'(1) = 0."""
    rod = interval(8)
    V, x = fem.functionspace(rod, ("Lagrange", 3)), ufl.SpatialCoordinate(rod)[0]
    u, v, (load, drift) = af.State(V), ufl.TestFunction(V), (fem.Constant(rod, 1.0) for _ in "ab")
    stressed = ufl.conditional(x < 0.5, u, 0) + drift * u.dx(0)
    R = (u.dx(0) * v.dx(0) - load * stressed * v) * ufl.dx
    buckling = af.BucklingProblem(R, u, af.DirichletBC(V, 0, side(rod)), load=load, modes=1)
    drift.value = 1e-16
    buckling.solve()
    assert buckling.factors.value[0] == pytest.approx(np.pi**2, rel=1e-6)
    drift.value = 1e-6
    with pytest.raises(ValueError, match="symmetric"):
        buckling.solve()
