"""Series of states, adjoint states, gradients and designs, against values found another way."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx.mesh import locate_entities_boundary
from sample_fields import field, steps, unit_mesh
from ufl import dx

pytestmark = pytest.mark.parallel
TIMES = np.linspace(0, 1, 5)


def decay(**options):
    """u' + u = f from u = 1 + x, by backward Euler: each node is on its own."""
    f = field(unit_mesh("triangle"), ("P", 1), lambda x: 0 * x[0])
    u, v = af.State(f.function_space), ufl.TestFunction(f.function_space)
    start = 1 + ufl.SpatialCoordinate(f.function_space.mesh)[0]
    R = (af.Dt(u) + u - f) * v * dx
    return af.TransientProblem(R, u, scheme=af.BDF(1), times=TIMES, initial=start, **options), u, f


def test_fields_may_be_given_at_each_write(shared_path):
    u = field(unit_mesh("triangle"), ("P", 1), lambda x: x[0])
    for fixed in (None, {"u": u}):
        path = shared_path / f"{fixed is None}.pvd"
        series = af.FieldSeries(path, fixed)
        for time in (1, 2):
            copy = u.copy()
            copy.x.array[:] *= time
            series.write(time, {"copy": copy})
        with pytest.raises(ValueError, match="same names at each write"):
            series.write(2, {"other": u})
        written = steps(path)
        assert list(written) == [1, 2]
        for time, grid in written.items():
            assert set(grid.point_data) == {"copy", *(fixed or ())}
            assert grid.point_data["copy"] == pytest.approx(time * grid.points[:, 0])
    with pytest.raises(ValueError, match="no fields"):
        af.FieldSeries(shared_path / "empty.pvd").write(0)


def test_append_keeps_the_steps_of_an_earlier_run(shared_path):
    path, u = shared_path / "a.pvd", field(unit_mesh("triangle"), ("P", 1), lambda x: x[0])

    def run(value, times, **options):
        u.x.array[:] = value
        series = af.FieldSeries(path, **options)
        for time in times:
            series.write(time, {"u": u})
        found = {time: round(grid.point_data["u"][0]) for time, grid in steps(path).items()}
        MPI.COMM_WORLD.barrier()
        return found

    assert run(1, [0.1, 0, 1 / 3], append=True) == {0: 1, 0.1: 1, 1 / 3: 1}
    assert run(2, [1 / 3, 1], append=True) == {0: 1, 0.1: 1, 1 / 3: 2, 1: 2}
    assert run(3, [5]) == {5: 3}
    af.write_fields(path, {"u": u})
    for content in (path.read_bytes(), b"<VTKFile><Collection>"):
        MPI.COMM_WORLD.barrier()
        if MPI.COMM_WORLD.rank == 0:
            path.write_bytes(content)
        with pytest.raises(ValueError, match="Cannot append"):
            af.FieldSeries(path, {"u": u}, append=True)
        assert path.read_bytes() == content


@pytest.mark.thorough
def test_states_and_adjoint_states(shared_path):
    problem, u, f = decay()
    J = af.ReducedFunctional(af.AtEnd(u**2 / 2 * dx), problem, f)
    forward, backward = (
        af.FieldSeries(shared_path / "u", {"u": u}),
        af.FieldSeries(shared_path / "z"),
    )
    problem.solve(callback=lambda level: forward.write(level.time))
    J.derivative(
        callback=lambda level: backward.write(level.time, {"u": level.state, "z": level.adjoint})
    )
    states, adjoints = steps(shared_path / "u.pvd"), steps(shared_path / "z.pvd")
    assert list(states) == list(TIMES)
    assert list(adjoints)[-4:] == list(TIMES[1:])
    for n, time in enumerate(TIMES):
        grid = states[time]
        assert grid.point_data["u"] == pytest.approx((1 + grid.points[:, 0]) * 0.8**n)
        if n:
            grid = adjoints[time]
            assert grid.point_data["u"] == pytest.approx((1 + grid.points[:, 0]) * 0.8**n)
            assert grid.point_data["z"] == pytest.approx(-(1 + grid.points[:, 0]) * 0.8 ** (9 - n))


@pytest.mark.thorough
def test_a_resumed_run_goes_on_with_its_series(shared_path):
    def run(last):
        problem, u, _ = decay(restart=af.Restart(shared_path / "restart", steps=2))
        series, seen = af.FieldSeries(shared_path / "u", {"u": u}, append=True), []

        def write(level):
            if level.step > last:
                raise InterruptedError
            seen.append(level.step)
            series.write(level.time)

        problem.solve(callback=write)
        return seen

    with pytest.raises(InterruptedError):
        run(last=3)
    assert 0 not in run(last=4)
    written = steps(shared_path / "u.pvd")
    assert list(written) == list(TIMES)
    for n, grid in enumerate(written.values()):
        assert grid.point_data["u"] == pytest.approx((1 + grid.points[:, 0]) * 0.8**n)


@pytest.mark.thorough
def test_designs_and_gradients_over_an_optimisation(shared_path):
    mesh = unit_mesh("quadrilateral")
    x = design.densities(mesh, 0.5)
    k, unused = design.SIMP(x, penalty=2, void=0), design.Field(x.function_space, 1 - x)
    target = field(mesh, ("DG", 0), lambda x: x[0] * x[1])
    J = af.ReducedFunctional((k - target) ** 2 * dx, [], x)
    series = af.FieldSeries(shared_path / "design", {"x": x, "k": k, "unused": unused})
    result = af.minimize(
        J,
        bounds=(0.01, 1),
        max_iterations=4,
        progress=False,
        callback=lambda row: series.write(row.iteration, {"gradient": J.gradient()}),
    )
    written = steps(shared_path / "design.pvd")
    assert list(written) == list(range(5))
    for grid, value in zip(written.values(), result.history.value, strict=True):
        found = {name: values for name, (values,) in grid.cell_data.items()}
        centres = grid.points[grid.cells[0].data].mean(axis=1)
        gap = found["x"] ** 2 - centres[:, 0] * centres[:, 1]
        assert np.mean(gap**2) == pytest.approx(value)
        assert found["k"] == pytest.approx(found["x"] ** 2)
        assert found["unused"] == pytest.approx(1 - found["x"])
        assert found["gradient"] == pytest.approx(4 * found["x"] * gap)


@pytest.mark.thorough
def test_the_coordinates_follow_a_shape_optimisation(shared_path):
    mesh = unit_mesh("triangle", 3)
    load = fem.Function(design.displacement_space(mesh))
    motion = design.MeshMotion(
        locate_entities_boundary(mesh, 1, lambda x: x[1] > 0.99), traction=load
    )
    J = af.ReducedFunctional(
        af.compose(lambda area: (area - 1.1) ** 2, 1 * dx(mesh)), [motion], load
    )
    series = af.FieldSeries(shared_path / "shape", {"motion": motion})
    result = af.minimize(
        J, max_iterations=2, progress=False, callback=lambda row: series.write(row.iteration)
    )
    written = steps(shared_path / "shape.pvd")
    assert result.value < 0.1 * result.history.value[0]
    for grid, value in zip(written.values(), result.history.value, strict=True):
        corners = grid.points[grid.cells[0].data, :2]
        area = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2
        assert (area - 1.1) ** 2 == pytest.approx(value)
        assert grid.points - grid.point_data["motion"] == pytest.approx(written[0].points)


@pytest.mark.thorough
def test_writing_a_design_field_during_a_sweep_changes_no_derivative(shared_path):
    def derivatives(is_written):
        problem, u, f = decay()
        square = design.Field(u.function_space, u**2)
        J = af.ReducedFunctional(square**2 * dx, problem, f)
        series = af.FieldSeries(shared_path / "square", {"square": square})
        dJ = J.derivative(callback=lambda level: is_written and series.write(level.time))
        return np.concatenate([dJ.x.array, J.hessian(1.0).x.array, [J()], square.x.array])

    assert derivatives(True) == pytest.approx(derivatives(False), rel=1e-12)
