"""Limits at every point, on programs whose answers are known."""

from functools import cache
from types import SimpleNamespace

import adjointfem as af
from adjointfem import design
import numpy as np
import pytest
import ufl
from cases import interval, side
from dolfinx import fem
from programs import heated, solve

pytestmark = pytest.mark.parallel


@cache
def _bar():
    """A hanging bar under a spread load, whose force is 2 - x."""
    mesh = interval(8)
    V, dx, x = fem.functionspace(mesh, ("P", 1)), ufl.dx(mesh), ufl.SpatialCoordinate(mesh)[0]
    u, v, area = af.State(V), ufl.TestFunction(V), design.densities(mesh)
    R = (area * u.dx(0) * v.dx(0) - v) * dx - v * ufl.ds
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(mesh))])
    force = design.Field(area.function_space, 2 - x).x.array
    J = af.ReducedFunctional(area * dx, problem, area)
    return SimpleNamespace(J=J, u=u, area=area, force=force, dx=dx)


def bar():
    _bar().area.x.array[:] = 2
    return _bar()


METHODS = {"mma": af.MMA(), "lbfgs": af.LBFGS(), "newton": af.NewtonKrylov(), "scipy": af.SciPy()}


@pytest.mark.parametrize("name", METHODS)
def test_the_lightest_bar_is_fully_stressed(name):
    """Its volume is 1.5 / limit."""
    b = bar()
    stress = af.LocalConstraint(b.u.dx(0), b.dx, upper=2)
    result = solve(b.J, method=METHODS[name], bounds=(0.1, 3), constraints=stress, rtol=1e-4)
    assert result.reason == "converged"
    np.testing.assert_allclose(b.area.x.array, b.force / 2, rtol=2e-6)
    assert result.value == pytest.approx(0.75, rel=2e-6)
    assert result.constraints == pytest.approx([2], rel=2e-6)
    assert result.multipliers == pytest.approx([1.5 / 4], rel=1e-3)


def test_it_mixes_with_a_limit_on_a_functional():
    """The best areas for a displacement are in proportion to the force too, so it takes over."""
    b = bar()
    stress = af.LocalConstraint(-b.u.dx(0), b.dx, lower=-2, upper=5)
    limits = [stress, af.Constraint(b.u.dx(0) ** 2 * b.area * b.dx, upper=1.5)]
    result = solve(b.J, bounds=(0.1, 3), constraints=limits)
    assert result.converged
    np.testing.assert_allclose(b.area.x.array, b.force, rtol=1e-4)
    assert result.constraints == pytest.approx([-1, 1.5], rel=1e-4)
    assert result.multipliers == pytest.approx([0, 1], abs=1e-4)


def test_a_function_is_held_at_its_nodes_between_two_limits_in_a_region():
    mesh = interval(8)
    V, x = fem.functionspace(mesh, ("DG", 1)), ufl.SpatialCoordinate(mesh)[0]
    f, wanted = fem.Function(V), design.Field(V, 8 * x - 2)
    domain = af.Domain(mesh, regions={"left": lambda p: p[0] < 0.5})
    J = af.ReducedFunctional((f - wanted) ** 2 * domain.dx(scheme="GLL", degree=1), [], f)
    result = solve(J, constraints=af.LocalConstraint(f, domain.dx("left"), lower=-1.5, upper=0.5))
    assert result.converged
    cells = wanted.x.array[V.dofmap.list]
    expected = np.where(cells.mean(axis=1, keepdims=True) < 2, np.clip(cells, -1.5, 0.5), cells)
    np.testing.assert_allclose(f.x.array[V.dofmap.list], expected, atol=1e-4)


def test_a_run_goes_on_with_its_multipliers(shared_path):
    b = bar()
    options = {"bounds": (0.1, 3), "constraints": af.LocalConstraint(b.u.dx(0), b.dx, upper=2)}
    whole = solve(b.J, max_iterations=30, **options)
    for iterations in (10, 17, 30):
        resumed = solve(bar().J, max_iterations=iterations, restart=shared_path, **options)
    np.testing.assert_array_equal(resumed.history.value, whole.history.value)
    with pytest.raises(ValueError, match="other local constraints"):
        solve(
            b.J,
            bounds=(0.1, 3),
            constraints=af.Constraint(b.u * b.dx, upper=2),
            restart=shared_path,
        )


def test_a_limit_that_cannot_be_met_is_reported():
    b = bar()
    result = solve(b.J, bounds=(0.1, 3), constraints=af.LocalConstraint(b.u.dx(0), b.dx, upper=0.5))
    assert not result.converged
    assert "violation 2.92e-01" in result.message
    assert result.constraints == pytest.approx([(2 - 1 / 16) / 3])


def test_what_it_cannot_hold_is_refused():
    b, case = bar(), heated()
    for arguments, limits, kind, message in [
        ((b.u * b.dx, b.dx), {"upper": 1}, TypeError, "measure apart"),
        ((b.u, ufl.ds), {"upper": 1}, TypeError, "submesh"),
        ((b.u, b.dx), {}, ValueError, "lower, upper or both"),
        ((b.u, b.dx), {"lower": 2, "upper": 1}, ValueError, "above its upper"),
    ]:
        with pytest.raises(kind, match=message):
            af.LocalConstraint(*arguments, **limits)
    with pytest.raises(ValueError, match="many times"):
        solve(case.J, constraints=af.LocalConstraint(case.T, case.dx, upper=1))
