"""Interpolated data against DOLFINx's own interpolation, and its transpose."""

import adjointfem as af
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element, quadrature_element
from cases import assert_exact_derivative, by_position, field, relative_error, square
from dolfinx import fem, mesh

pytestmark = pytest.mark.parallel


def frozen(V, initial):
    """A problem whose solution is its initial data."""
    u, v = af.State(V), ufl.TestFunction(V)
    R = ufl.inner(af.Dt(u), v) * ufl.dx(degree=None if V.ufl_element().has_custom_quadrature else 6)
    return af.TransientProblem(R, u, scheme=af.BDF(1), times=[0, 1], initial=initial), u


ELEMENTS = {
    "cubic": element("P", "triangle", 3),
    "vector": element("P", "triangle", 2, shape=(2,)),
    "symmetric": element("DG", "triangle", 1, shape=(2, 2), symmetry=True),
    "raviart-thomas": element("RT", "triangle", 2),
    "nedelec": element("N1curl", "triangle", 2),
    "quadrature": quadrature_element("triangle", degree=2),
    "mixed": mixed_element([element("BDM", "triangle", 1), element("DG", "triangle", 0)]),
}


@pytest.mark.parametrize("name", ELEMENTS)
def test_initial_data_is_what_dolfinx_interpolates(name):
    domain = square(3)
    V, (x, y) = fem.functionspace(domain, ELEMENTS[name]), ufl.SpatialCoordinate(domain)
    value = {
        (): ufl.sin(x + 2 * y),
        (2,): ufl.as_vector([ufl.sin(x + 2 * y), x * y]),
        (3,): ufl.as_vector([ufl.sin(x + 2 * y), x * y, 1 + x]),
        (2, 2): ufl.as_matrix([[x, x * y], [x * y, 1 + y]]),
    }[tuple(V.value_shape)]
    problem, u = frozen(V, value)
    problem.solve()
    expected = fem.Function(V)
    parts = [(expected, value)]
    if name == "mixed":
        parts = [
            (expected.sub(0), ufl.as_vector([value[0], value[1]])),
            (expected.sub(1), value[2]),
        ]
    for function, part in parts:
        function.interpolate(
            fem.Expression(part, function.function_space.element.interpolation_points)
        )
    assert u.x.array == pytest.approx(expected.x.array, abs=1e-13)


def test_data_is_differentiated_through_piola_maps_and_orientations():
    domain = mesh.create_unit_cube(MPI.COMM_WORLD, 2, 1, 1)
    m = field(domain, ("RT", 1), lambda x: np.array([1 + x[1], x[0] * x[2], 2 + x[0]]))
    problem, u = frozen(fem.functionspace(domain, ("N1curl", 2)), m * (1 + m[0]))
    assert_exact_derivative(af.ReducedFunctional(af.AtEnd(ufl.inner(u, u) * ufl.dx), problem, m))


def test_discontinuous_data_does_not_depend_on_the_ranks():
    results = []
    for comm in (MPI.COMM_WORLD, MPI.COMM_SELF):
        domain = square(4, comm)
        m = field(domain, ("DG", 0), lambda x: np.sin(9 * x[0] + 5 * x[1]))
        problem, u = frozen(fem.functionspace(domain, ("P", 1)), m)
        problem.solve()
        results.append(by_position(u))
    assert relative_error(*results) < 1e-13
