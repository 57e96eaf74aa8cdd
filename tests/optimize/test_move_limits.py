"""The move limit closes on steps that mislead, and on a design that only creeps."""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import solid
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import interval
from dolfinx import fem, mesh
from programs import solve


@pytest.mark.parallel
def test_no_step_thins_a_bar_that_a_steep_maximum_does_not_see_yet():
    """The stress is load / area^3."""
    area = design.densities(rod := interval(20), 1.0)
    load = design.Field(area.function_space, 0.01 + ufl.SpatialCoordinate(rod)[0] ** 4)
    stress = af.Constraint(af.KS(load / area**3, ufl.dx, rho=30), upper=1)
    J = af.ReducedFunctional(area * ufl.dx, [], area)
    result = solve(J, bounds=(0.01, 1), constraints=stress, rtol=1e-4, max_iterations=300)
    best = solve(J, bounds=(0.01, 1), constraints=stress, method=af.SciPy("SLSQP"))
    assert result.history.constraints.max() < 1.05
    assert result.converged
    assert result.value == pytest.approx(best.value, rel=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("method", [af.MMA, af.OptimalityCriteria])
@pytest.mark.parametrize(("is_cone", "radius"), [(False, 6), (False, 2.4), (True, 6)])
def test_the_fine_mbb_beam_settles_near_where_a_long_run_ends(method, is_cone, radius):
    beam = mesh.create_rectangle(
        MPI.COMM_WORLD, [(0, 0), (150, 50)], (150, 50), mesh.CellType.quadrilateral
    )
    x, V = design.densities(beam, 0.5), fem.functionspace(beam, ("P", 1, (2,)))
    smooth = design.CellMeans(design.HelmholtzFilter(x, radius / np.sqrt(12)))
    rho, dx = design.ConeFilter(x, radius) if is_cone else smooth, ufl.dx(beam, degree=2)
    material = solid.Isotropic(design.SIMP(rho, void=1e-9), 0.3, plane=solid.PLANE_STRESS)
    u, v, (X, Y) = af.State(V), ufl.TestFunction(V), ufl.SpatialCoordinate(beam)
    down = ufl.conditional(ufl.gt(Y - X, 49.5), 1.0, 0.0)
    left = mesh.locate_entities_boundary(beam, 1, lambda p: p[0] < 0.5)
    corner = mesh.locate_entities_boundary(beam, 0, lambda p: p[0] - p[1] > 149.5)
    roller = fem.dirichletbc(0.0, fem.locate_dofs_topological(V.sub(1), 0, corner), V.sub(1))
    R = material.internal_work(u, v) * dx + down * v[1] * ufl.dP
    problem = af.SteadyProblem(R, u, [af.DirichletBC(V.sub(0), 0, left), roller])
    J = af.ReducedFunctional(-down * u[1] * ufl.dP, problem, x)
    options, seen = {"bounds": (0, 1), "constraints": af.Constraint(rho * dx, upper=3750)}, []

    result = solve(
        J, method=method(change=0.01), callback=lambda _: seen.append(x.x.array.copy()), **options
    )
    assert result.reason == "small steps"
    assert result.iterations < 150
    assert np.abs(seen[-1] - seen[-2]).max() < 0.01
    assert result.value < 1.01 * solve(J, method=method(), max_iterations=200, **options).value
