import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, field, square
from dolfinx import fem, mesh
from heating import heat

pytestmark = pytest.mark.parallel
POINTS = np.array([[0.13, 0.71], [0.5, 0.5], [1.0, 0.0], [0.9, 0.25]])


@pytest.mark.three_ranks
@pytest.mark.parametrize("cell", [mesh.CellType.triangle, mesh.CellType.quadrilateral])
def test_readings_inside_on_shared_vertices_and_on_the_boundary(cell):
    domain = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4, cell)
    x = domain.geometry.x
    x[:, 0] += 0.3 * x[:, 0] * (1 - x[:, 0]) * (x[:, 1] - 0.5)
    u = field(domain, ("P", 2), lambda x: x[0] * x[1])
    readings = af.Sensors(ufl.as_vector([ufl.exp(u), u.dx(0)]), POINTS).read()
    assert readings == pytest.approx(
        np.transpose([np.exp(POINTS.prod(axis=1)), POINTS[:, 1]]), abs=1e-7
    )


def test_a_discontinuous_reading_does_not_depend_on_the_ranks():
    readings = [
        af.Sensors(field(square(4, comm), ("DG", 0), lambda x: x[0] + 7 * x[1]), POINTS).read()
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    ]
    assert readings[0] == pytest.approx(readings[1])


def test_a_misfit_between_the_steps_with_weights_and_a_gap():
    domain = square(2)
    V, t, c = fem.functionspace(domain, ("P", 1)), af.Time(domain), fem.Constant(domain, 1.0)
    u, x = af.State(V), ufl.SpatialCoordinate(domain)
    R = (af.Dt(u) - 2 * c * t * x[0]) * ufl.TestFunction(V) * ufl.dx
    problem = af.TransientProblem(R, u, scheme=af.DIRK(3), times=np.linspace(0, 1, 5))
    times, weights = np.array([0.1, 0.5, 0.93]), np.array([1, 2, 3, 0.5])
    unit = np.outer(times**2, POINTS[:, 0])
    data = 3 * unit
    data[1, 2], unit[1, 2] = np.nan, 0
    misfit = af.Misfit(af.Sensors(u, POINTS), af.TimeSeries(domain, times, data), weights)
    J, size = af.ReducedFunctional(misfit, problem, c), np.sum(weights * unit**2)
    assert (J(), J.derivative(), J.hessian(1.0)) == pytest.approx((2 * size, -2 * size, size))
    last = af.ReducedFunctional(af.Misfit(af.Sensors(u, POINTS), np.zeros(4)), problem, c)
    assert last() == pytest.approx(POINTS[:, 0] @ POINTS[:, 0] / 2)


def test_sensors_of_rates_and_controls_in_a_time_integral():
    case = heat(steps=4)
    sensors = af.Sensors(case.k * (case.u.dx(0) + af.Dt(case.u) - case.t) ** 2, POINTS[[0, 3]])
    assert_exact_derivative(af.ReducedFunctional(af.TimeIntegral(sensors), case.problem, case.k))


def test_bad_sensors_and_measurements_are_refused():
    case = heat()
    u, outside = case.u, [[0.5, 0.5], [1.001, 0.2]]
    sensors, late = af.Sensors(u, POINTS), af.TimeSeries(case.mesh, [0, 2], np.zeros((2, 4)))
    for make, error, message in [
        (
            lambda: af.Sensors(u, outside, ["core", "skin"]),
            ValueError,
            r"Outside the mesh: sensor 'skin' at \(1.001, 0.2\)\.",
        ),
        (lambda: af.Sensors(u, outside), ValueError, "sensor 1 at"),
        (lambda: af.Sensors(u, [[0.5, 0.5, 1.0]]), ValueError, "2 finite coordinates"),
        (lambda: af.Sensors(u, []), ValueError, "one or more points"),
        (lambda: af.Sensors(u, POINTS, ["one"]), ValueError, "4 sensors but 1 names"),
        (lambda: af.Sensors(u * case.dx, POINTS), TypeError, "UFL expression"),
        (lambda: af.Misfit(sensors, np.zeros((3, 4))), ValueError, r"shape \(4,\)"),
        (lambda: af.Misfit(sensors, np.zeros(4), -1), ValueError, "zero or more"),
        (
            lambda: af.ReducedFunctional(af.Misfit(sensors, late), case.problem, case.k),
            ValueError,
            "time 2 lies outside",
        ),
    ]:
        with pytest.raises(error, match=message):
            make()


def test_each_of_many_sensors_is_evaluated_at_its_own_point_alone():
    domain = square(3)
    u = field(domain, ("Lagrange", 2), lambda x: x[0] * x[1] + x[0])
    x, y = (points := np.random.default_rng(0).uniform(size=(300, 2))).T
    sensors = af.Sensors(ufl.as_vector([u**2, u.dx(0)]), points)
    np.testing.assert_allclose(sensors.read().T, [(x * y + x) ** 2, y + 1], atol=1e-12)
    assert sensors._data._compiled.X().shape == (1, 2)
