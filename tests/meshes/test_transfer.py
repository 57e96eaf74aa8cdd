"""Functions carried between unrelated meshes."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import (
    assert_exact_derivative,
    assert_exact_hessian,
    by_position,
    field,
    side,
    square,
    thorough_cases,
)
from dolfinx import fem, mesh
from ufl import dx, grad, inner

pytestmark = pytest.mark.parallel


def patch():
    return mesh.create_rectangle(MPI.COMM_WORLD, [[0.2, 0.3], [0.7, 0.9]], [3, 3])


@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_polynomial_arrives_as_it_is(cell):
    def formula(x):
        return np.array([x[0] * x[1], 1 + x[2] ** 2])

    coarse, fine = (
        mesh.create_unit_cube(MPI.COMM_WORLD, n, 2, n, mesh.CellType[cell]) for n in (2, 3)
    )
    exact = field(fine, ("Lagrange", 3, (2,)), formula)
    moved = af.Transfer(field(coarse, ("Lagrange", 2, (2,)), formula), exact.function_space)
    np.testing.assert_allclose(by_position(moved), by_position(exact), atol=1e-12)


@pytest.mark.three_ranks
def test_a_coarse_control_drives_a_global_model_and_that_a_local_one():
    whole, local = square(5), patch()
    k = field(square(2), ("Lagrange", 1), lambda x: 2 + 0 * x[0])
    (V, u, v), (W, w, z) = (
        (S, af.State(S), ufl.TestFunction(S))
        for S in (fem.functionspace(each, ("Lagrange", 1)) for each in (whole, local))
    )
    R = (
        af.Transfer(k, V) * inner(grad(u), grad(v)) * dx
        - v * ufl.SpatialCoordinate(whole)[0] * ufl.ds
    )
    first = af.SteadyProblem(R, u, [af.DirichletBC(V, 0, side(whole))])
    rim = mesh.locate_entities_boundary(local, 1, lambda x: x[0] > 0)
    second = af.SteadyProblem(
        inner(grad(w), grad(z)) * dx, w, [af.DirichletBC(W, af.Transfer(u, W), rim)]
    )
    J = af.ReducedFunctional(w**2 * dx(local), [first, second], k)
    assert J(1.0) == pytest.approx(4 * J(2.0), rel=1e-12)
    assert af.Sensors(w, [(0.7, 0.5)]).read() == pytest.approx(af.Sensors(u, [(0.7, 0.5)]).read())
    assert_exact_derivative(J)
    assert_exact_hessian(J)


def unknown(domain):
    V = fem.functionspace(domain, ("Lagrange", 1))
    return V, af.State(V), ufl.TestFunction(V)


@pytest.mark.parametrize("use", [lambda s: s, af.Dt], ids=["value", "rate"])
def test_a_coarse_series_is_a_control(use):
    coarse, (V, u, v) = field(square(2), ("Lagrange", 1), lambda x: 1 + x[0]), unknown(patch())
    series = af.TimeSeries(coarse.function_space, [0, 1], [0, coarse])
    R = (af.Dt(u) - use(af.Transfer(series, V))) * v * dx
    problem = af.TransientProblem(R, u, scheme=af.Theta(0.5), times=np.linspace(0, 1, 4))
    J = af.ReducedFunctional(af.AtEnd(u**3 * dx), problem, series)
    J(2 * series.values)
    assert af.Sensors(u, [(0.5, 0.5)]).read() == pytest.approx(3 if use is af.Dt else 1.5)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.parametrize(
    ("order", "storage"), [*thorough_cases((2, None), (1, af.Binomial(snapshots=2))), (1, None)]
)
def test_a_local_model_follows_the_global_ones_history(order, storage):
    """Its cells are some of the other's, so it has the same solution."""
    whole = mesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    local = mesh.create_rectangle(MPI.COMM_WORLD, [[0.25, 0.25], [1, 0.75]], [3, 2])
    k = field(square(1), ("Lagrange", 1), lambda x: 1 + x[1])
    options = {"scheme": af.BDF(1), "times": np.linspace(0, 1, 7)}

    def model(domain, bcs, **more):
        V, u, v = unknown(domain)
        flux = af.Transfer(k, V) * (1 + u**2) * grad(u)
        R = ((af.Dt(u, order) - 5 * af.Time(domain)) * v + inner(flux, grad(v))) * dx
        return af.TransientProblem(R, u, [af.DirichletBC(V, *bcs(V))], **options, **more), u

    first, u = model(whole, lambda V: (0, side(whole)), storage=storage)
    rim = mesh.locate_entities_boundary(local, 1, lambda x: x[0] > 0)
    second, w = model(local, lambda V: (af.Transfer(u, V, history_of=first), rim))
    second.solve()
    found = [af.Sensors(each, [(0.5, 0.5)]).read() for each in (w, u)]
    assert found[0] == pytest.approx(found[1], rel=1e-9 if order == 1 else 0.02)
    J = af.ReducedFunctional(af.TimeIntegral(w**3 * dx), [first, second], k)
    assert_exact_derivative(J)
    assert_exact_hessian(J, step=1e-2)
    with pytest.raises(ValueError, match="not in the list"):
        af.ReducedFunctional(af.AtEnd(w * dx), second, k)()
    with pytest.raises(ValueError, match="solves for its state"):
        af.Transfer(u, w.function_space, history_of=second)


def test_nodes_outside_are_an_error_or_zero():
    source, V = (
        field(patch(), ("DG", 0), lambda x: 1 + 0 * x[0]),
        fem.functionspace(square(10), ("DG", 0)),
    )
    with pytest.raises(ValueError, match="outside the function's mesh"):
        af.Transfer(source, V)
    assert af.integrate(af.Transfer(source, V, zero_outside=True) * dx) == pytest.approx(0.3)
    with pytest.raises(ValueError, match="one shape"):
        af.Transfer(source, fem.functionspace(V.mesh, ("DG", 0, (2,))))
