import adjointfem as af
import numpy as np
import pytest
import ufl
from cases import (
    SCHEMES,
    assert_exact_derivative,
    by_position,
    field,
    integral,
    interval,
    relative_error,
    side,
    square,
)
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def laplace(domain=None, shape=()):
    V = fem.functionspace(domain or square(), ("P", 1, shape))
    u, v = af.State(V), ufl.TestFunction(V)
    return V, u, v, inner(grad(u), grad(v)) * dx


def test_the_later_condition_wins_a_corner_in_value_and_derivative():
    V, u, _, R = laplace()
    a, b = fem.Constant(V.mesh, 1.0), fem.Constant(V.mesh, 3.0)
    left, bottom = af.DirichletBC(V, a, side(V.mesh, 0)), af.DirichletBC(V, b, side(V.mesh, 1))
    x = ufl.SpatialCoordinate(V.mesh)
    at_corner = ufl.conditional(ufl.lt(x[0] + x[1], 1e-9), u, 0) * ufl.dP
    for conditions, value, derivative in (([left, bottom], 3, [0, 1]), ([bottom, left], 1, [1, 0])):
        J = af.ReducedFunctional(at_corner, af.SteadyProblem(R, u, conditions), [a, b])
        assert J() == pytest.approx(value)
        assert np.array(J.derivative()) == pytest.approx(derivative, abs=1e-12)


def test_backward_euler_with_moving_data_equals_a_hand_written_loop():
    V, u, v, stiffness = laplace()
    t, y, h = af.Time(V.mesh), ufl.SpatialCoordinate(V.mesh)[1], 0.1
    g = ufl.sin(5 * t) * (1 + y)
    bc = af.DirichletBC(V, g, side(V.mesh))
    R = af.Dt(u) * v * dx + stiffness
    af.TransientProblem(R, u, [bc], scheme=af.BDF(1), times=h * np.arange(4)).solve()

    old, data, trial = fem.Function(V), fem.Function(V), ufl.TrialFunction(V)
    step = LinearProblem(
        (trial * v + h * inner(grad(trial), grad(v))) * dx,
        old * v * dx,
        bcs=[fem.dirichletbc(data, fem.locate_dofs_topological(V, 1, side(V.mesh)))],
        petsc_options={
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
        petsc_options_prefix="by_hand_",
    )
    for n in (1, 2, 3):
        data.interpolate(lambda x, n=n: np.sin(5 * h * n) * (1 + x[1]))
        old.x.array[:] = step.solve().x.array
    assert relative_error(by_position(u), by_position(old)) < 1e-12


@pytest.mark.parametrize(
    "name", ["tr-bdf2", "rk4", "newmark-explicit", "generalized-alpha", "adams4"]
)
def test_moving_data_holds_at_every_level_with_its_rates(name):
    V, u, v, stiffness = laplace(interval(3, 9.0))
    t = af.Time(V.mesh)
    bc = af.DirichletBC(V, ufl.cos(t), side(V.mesh))
    R, seen = af.Dt(u, 2) * v * dx + stiffness, []
    problem = af.TransientProblem(R, u, [bc], scheme=SCHEMES[name][0], times=np.linspace(0, 1, 6))
    problem.solve(callback=lambda _: seen.append([by_position(af.Dt(u, k))[0] for k in range(3)]))
    expected = [np.cos(problem.times), -np.sin(problem.times), -np.cos(problem.times)]
    assert np.transpose(seen) == pytest.approx(np.array(expected), abs=1e-14)


def test_components_vertices_and_dolfinx_conditions_mix():
    V, u, _, R = laplace(shape=(2,))
    domain, fixed = V.mesh, fem.Constant(V.mesh, 2.0)
    corner = mesh.locate_entities_boundary(domain, 0, lambda x: x[0] + x[1] < 1e-9)
    right = fem.locate_dofs_topological(V.sub(0), 1, side(domain, 0, 1.0))
    conditions = [
        af.DirichletBC(V.sub(0), 0, side(domain)),
        fem.dirichletbc(fixed, right, V.sub(0)),
        af.DirichletBC(V.sub(1), 5.0, corner, dim=0),
    ]
    problem, unused = af.SteadyProblem(R, u, conditions), fem.Constant(domain, 0.0)
    J = af.ReducedFunctional((u[0] + u[1]) * dx, problem, unused)
    assert J() == pytest.approx(6)
    fixed.value = 4
    assert J() == pytest.approx(7)
    with pytest.raises(ValueError, match="counts as fixed"):
        af.ReducedFunctional(u[0] * dx, problem, fixed)


def test_a_field_controls_data_that_is_undefined_off_the_boundary():
    V, u, v, R = laplace()
    m, x = field(V.mesh, ("P", 2), lambda x: 1 + x[1]), ufl.SpatialCoordinate(V.mesh)
    bc = af.DirichletBC(V, ufl.sqrt(x[0] - 0.9) * m**2, side(V.mesh, 0, 1.0))
    problem = af.SteadyProblem(R + u**3 * v * dx, u, [bc])
    assert_exact_derivative(af.ReducedFunctional(u**2 * dx, problem, m))


def test_a_large_prescribed_stretch_does_not_invert_the_cells_at_the_boundary():
    V, u, v, _ = laplace(square(8), shape=(2,))
    F = ufl.variable(ufl.Identity(2) + grad(u))
    energy = (inner(F, F) - 2) / 2 - ufl.ln(ufl.det(F))
    x = ufl.SpatialCoordinate(V.mesh)
    ends = np.concatenate([side(V.mesh), side(V.mesh, 0, 1.0)])
    bc = af.DirichletBC(V, [-0.4 * x[0], 0], ends)
    af.SteadyProblem(inner(ufl.diff(energy, F), grad(v)) * dx, u, [bc]).solve()
    assert integral(((u[0] + 0.4 * x[0]) ** 2 + u[1] ** 2) * dx) < 1e-20


def test_conditions_that_cannot_hold_are_refused():
    V, u, _, R = laplace()
    left = side(V.mesh)
    for make, error, message in [
        (lambda: af.DirichletBC(V, 0, []), ValueError, "holds nothing"),
        (lambda: af.DirichletBC(V, 0, "left"), TypeError, r"domain.facets\(name\)"),
        (
            lambda: af.DirichletBC(V, 0, [10**6 * (V.mesh.comm.rank == 0)]),
            ValueError,
            "names facet",
        ),
        (lambda: af.DirichletBC(V, [0, 1], left), ValueError, r"shape \(2,\)"),
        (lambda: af.DirichletBC(V, np.nan, left), ValueError, "finite"),
        (lambda: af.DirichletBC(V, lambda x: x[0], left), TypeError, "SpatialCoordinate"),
        (lambda: af.SteadyProblem(R, u, [af.DirichletBC(V, u, left)]), ValueError, "own state"),
        (
            lambda: af.SteadyProblem(R, u, [af.DirichletBC(V.clone(), 0, left)]),
            ValueError,
            "no state",
        ),
        (lambda: af.SteadyProblem(R, u, [left]), TypeError, "DirichletBC objects"),
    ]:
        with pytest.raises(error, match=message):
            make()
