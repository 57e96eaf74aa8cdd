"""Unit cells and laminates, against closed forms."""

import adjointfem as af
from adjointfem import design
from adjointfem.physics import homogenization, solid, tensors
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, square
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st

pytestmark = pytest.mark.parallel


def isotropic(E, nu=0.3, dim=2):
    """In Voigt's notation; in 2-D that of plane stress."""
    mu = E / (2 + 2 * nu)
    lame = 2 * mu * nu / (1 - (dim - 1) * nu)
    is_normal = np.arange(3 * dim - 3) < dim
    return lame * np.outer(is_normal, is_normal) + mu * np.diag(1 + is_normal)


def layered(stiffnesses, shares, across):
    """Backus's mean: the stresses ``across`` and the other strains are the same in all layers."""

    def exchanged(C, sign):
        P = np.diag(np.isin(np.arange(len(C)), across) * 1.0)
        Q = np.eye(len(C)) - P
        return (Q @ C + sign * P) @ np.linalg.inv(P @ C + Q)

    return exchanged(sum(f * exchanged(C, 1) for f, C in zip(shares, stiffnesses, strict=True)), 1)


def test_layers_have_backus_stiffness_with_exact_derivatives():
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(1, -1), (3, 0.5)], (4, 3))
    E = design.densities(box)
    E.interpolate(lambda x: np.where(x[0] < 1.5, 9.0, 2.0))
    cell = homogenization.UnitCell(box, solid.Isotropic(E, 0.3, plane=solid.PLANE_STRESS))
    exact = layered([isotropic(9), isotropic(2)], [0.25, 0.75], across=[0, 2])
    np.testing.assert_allclose(cell.solve(), exact, atol=1e-12)
    J = af.ReducedFunctional(cell.bulk_modulus * cell.shear_modulus, cell.problems, E)
    assert J() == pytest.approx(exact[:2, :2].mean() * exact[2, 2])
    E.interpolate(lambda x: 2 + np.sin(5 * x[0] * x[1]))
    assert_exact_derivative(J)


@pytest.mark.thorough
def test_layers_in_3d_have_backus_stiffness():
    box = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 2, 4, mesh.CellType.hexahedron)
    E = design.densities(box)
    E.interpolate(lambda x: np.where(x[2] < 0.25, 9.0, 2.0))
    exact = layered([isotropic(9, dim=3), isotropic(2, dim=3)], [0.25, 0.75], across=[2, 3, 4])
    np.testing.assert_allclose(
        homogenization.UnitCell(box, solid.Isotropic(E, 0.3)).solve(), exact, atol=1e-12
    )


def test_a_chequerboard_conducts_as_the_geometric_mean():
    """From above, and slowly, as the flux is singular at the corners."""
    errors = []
    for box in map(square, (16, 64)):
        x, y = ufl.SpatialCoordinate(box)
        k = ufl.conditional((x - 0.5) * (y - 0.5) > 0, 2, 1)
        errors.append(np.linalg.eigvalsh(homogenization.UnitCell(box, k).solve()) - 2**0.5)
    assert (errors[1] > 0).all()
    assert errors[1].max() < min(1e-3, errors[0].min() / 6)


def test_a_hole_that_is_left_out_counts_in_the_volume():
    whole = square(8)
    kept = mesh.locate_entities(whole, 2, lambda x: np.abs(x[:2] - 0.5).max(axis=0) > 0.24)
    frame, soft = mesh.create_submesh(whole, 2, kept)[0], design.densities(whole, 1e-9)
    soft.x.array[kept] = 1
    found, filled = (homogenization.UnitCell(*cell).solve() for cell in [(frame, 1), (whole, soft)])
    np.testing.assert_allclose(found, filled, atol=1e-8)
    assert af.Sensors(design.densities(frame, 0.3), [(0.1, 0.2)]).read() == pytest.approx(0.3)


def stiffness_of(material):
    return np.array([[float(entry(())) for entry in row] for row in material._unturned])


@settings(max_examples=10, deadline=None)
@given(st.lists(st.tuples(st.floats(0, 1), st.floats(-3, 3)), min_size=1, max_size=3))
def test_a_ranked_laminate_is_backus_mean_again_and_again(ranks):
    exact = 1e-3 * isotropic(7)
    for share, angle in ranks:
        turn = tensors.rotation(angle)
        flat = tensors.rotate_stiffness(exact, turn.T, tensors.VOIGT)
        flat = layered([isotropic(7), flat], [share, 1 - share], across=[1, 2])
        exact = tensors.rotate_stiffness(flat, turn, tensors.VOIGT)
    material = homogenization.ranked_laminate(*zip(*ranks, strict=True), 7, 0.3, void=1e-3)
    np.testing.assert_allclose(stiffness_of(material), exact, atol=1e-10)


def test_three_even_ranks_reach_the_hashin_shtrikman_bound():
    material = homogenization.ranked_laminate(
        [1 / 6, 1 / 5, 1 / 4], np.radians([0, 60, 120]), 1, 0.3, void=1e-9
    )
    assert stiffness_of(material)[:2, :2].mean() == pytest.approx(5 / 27)


def compliance(box, material, controls):
    V = fem.functionspace(box, ("Lagrange", 1, (2,)))
    u, v, dx = af.State(V), ufl.TestFunction(V), ufl.dx(box, degree=1)
    left = mesh.locate_entities_boundary(box, 1, lambda x: np.isclose(x[0], 0))
    problem = af.SteadyProblem(
        (material.internal_work(u, v) - v[1]) * dx, u, af.DirichletBC(V, 0, left)
    )
    return af.ReducedFunctional(u[1] * dx, problem, controls)


@pytest.mark.thorough
def test_a_laminates_fractions_and_angles_are_controls():
    box = square(3)
    controls = [
        design.densities(box, values, shape=(3,)) for values in ([0.3, 0.2, 0.4], [0, 1, 2])
    ]
    assert_exact_derivative(
        compliance(box, homogenization.ranked_laminate(*controls, 1, 0.3), controls)
    )


def test_a_table_meets_its_rows_and_has_derivatives():
    box, shares = square(3), [0.1, 0.5, 0.9]
    rows = [layered([isotropic(9), isotropic(1)], [f, 1 - f], across=[1, 2]) for f in shares]
    rho = design.densities(box, 0.5)
    C = homogenization.tabulated(shares, rows, rho)
    probe = np.array([1.0, 2, 3])
    assert af.integrate(
        ufl.dot(C * ufl.as_vector(probe), ufl.as_vector(probe)) * ufl.dx
    ) == pytest.approx(probe @ rows[1] @ probe)
    material = solid.Anisotropic(C, tensors.VOIGT, plane=solid.PLANE_STRESS, angle=0.4)
    assert_exact_derivative(compliance(box, material, rho))


def test_bad_input_is_refused():
    box = square()
    warm = solid.Isotropic(1, 0.3, plane=solid.PLANE_STRESS, thermal=solid.ThermalExpansion(1, 1))
    skew = square()
    skew.geometry.x[:, 0] += skew.geometry.x[:, 1]
    for call, text in [
        (lambda: homogenization.UnitCell(box, warm), "Thermal strain"),
        (lambda: homogenization.UnitCell(box, "steel"), "linear solid"),
        (lambda: homogenization.UnitCell(skew, 1), "no face"),
        (lambda: homogenization.tabulated([0, 1], [np.eye(2), -np.eye(2)], 0.5), "Tensor 1"),
        (lambda: homogenization.ranked_laminate([0.5, 0.5], [0], 1, 0.3), "an angle for each"),
        (lambda: homogenization.ranked_laminate([50], [0], 1, 0.3), "from 0 to 1"),
    ]:
        with pytest.raises((TypeError, ValueError), match=text):
            call()
