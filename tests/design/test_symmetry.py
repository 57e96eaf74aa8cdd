"""Means over reflections and rotations."""

import adjointfem as af
from adjointfem import design
from mpi4py import MPI
import numpy as np
import pytest
import ufl
from cases import assert_exact_derivative, assert_exact_hessian, field, flat, interval, square
from design_cases import assert_values, gathered, read, unit
from dolfinx import fem

pytestmark = pytest.mark.parallel


def cubic(x):
    return x[0] ** 3 + 2 * x[0] * x[1] + x[2] * x[0] ** 2 + x[1]


@pytest.mark.parametrize("cell", ["triangle", "quadrilateral", "tetrahedron", "hexahedron"])
def test_a_mirror_on_cells_that_are_not_symmetric(cell):
    domain = unit(cell, 2)
    domain.geometry.x[:, 0] **= 1.5
    across = np.eye(domain.geometry.dim)[0]
    mirrored = design.MirrorSymmetry(field(domain, ("P", 3), cubic), 0.5, -2 * across)
    assert_values(mirrored, lambda x: (cubic(x) + cubic([1 - x[0], x[1], x[2]])) / 2)


def test_three_turns_about_a_cubes_diagonal():
    source = field(unit("tetrahedron", 2), ("P", 1, (3,)), lambda x: np.outer([1, 0, 0], x[1]))
    turned, plain = (
        design.CyclicSymmetry(source, 3, axis=(1, 1, 1), rotates=r) for r in (True, False)
    )
    assert_values(turned, lambda x: x[[1, 2, 0]] / 3)
    assert_values(plain, lambda x: np.outer([1, 0, 0], x.mean(axis=0)))


def test_vectors_are_reflected():
    source = field(square(3), ("P", 1, (2,)), lambda x: np.array([x[0], 1 + x[0]]))
    mirrored = design.MirrorSymmetry(source, (0.5, 0), (1, 0), rotates=True)
    assert_values(mirrored, lambda x: [x[0] - 0.5, 1.5 + 0 * x[0]])


def test_a_disc_of_curved_cells_keeps_only_the_swirl():
    source = field(read("disc").mesh, ("P", 2, (2,)), lambda x: np.array([1 + x[0], 2 * x[0]]))
    swirl = design.CyclicSymmetry(source, 5, rotates=True)
    x, values = gathered(swirl)
    errors = np.abs(values - [x[0] / 2 - x[1], x[0] + x[1] / 2]).max(axis=0)
    assert errors[np.hypot(x[0], x[1]) < 0.999].max() < 1e-12
    assert errors.max() < 1e-4  # the rim is not quite a circle


def test_images_just_outside_a_polygon_stay_in_the_sources_range():
    disc = unit("triangle", 8)
    x, y = 2 * disc.geometry.x[:, :2].T - 1
    disc.geometry.x[:, :2] = np.transpose([x * np.sqrt(1 - y**2 / 2), y * np.sqrt(1 - x**2 / 2)])
    mean = design.CyclicSymmetry(field(disc, ("P", 1), lambda x: 1 + x[0]), 7)
    sagitta = 1 - np.cos(np.pi / 28)
    assert 1e-5 < np.abs(flat(mean) - 1).max() < sagitta


@pytest.mark.three_ranks
def test_ties_fall_alike_on_any_ranks_and_in_any_units():
    def mirrored(comm, scale):
        # In this plane many midpoints have their images on the edges of cells.
        domain = unit("quadrilateral", 3, comm)
        domain.geometry.x[:, 0] = np.interp(domain.geometry.x[:, 0], [0, 2 / 3, 1], [0, 0.8, 1])
        source = field(domain, ("DG", 0), cubic)
        domain.geometry.x[:] *= scale
        result = design.MirrorSymmetry(source, 0.5 * scale, (1, 0))
        domain.geometry.x[:] /= scale
        return flat(result)

    x, y = np.tile([0.2, 0.6, 0.9], 3), np.repeat([1 / 6, 1 / 2, 5 / 6], 3)
    expected = (cubic([x, y, 0]) + cubic([np.tile([0.6, 0.2, 0.2], 3), y, 0])) / 2
    for comm, scale in [(MPI.COMM_SELF, 1), (MPI.COMM_WORLD, 1e-9), (MPI.COMM_WORLD, 7e8)]:
        assert mirrored(comm, scale) == pytest.approx(expected, rel=1e-13)


def test_a_rank_may_have_no_cells():
    mirrored = design.MirrorSymmetry(field(interval(1), ("P", 1), lambda x: x[0]), 0.5, 1)
    assert flat(mirrored) == pytest.approx([0.5, 0.5])


def test_derivatives_through_turned_vectors():
    domain = square(3)
    domain.geometry.x[:, 0] **= 1.5
    x = field(domain, ("P", 1, (2,)), lambda x: np.array([1 + x[0] * x[1], 2 * x[0]]))
    u = design.CyclicSymmetry(x, 4, centre=0.5, rotates=True)
    J = af.ReducedFunctional(ufl.dot(u, x) * x[0] * ufl.dx, [], x)
    assert_exact_derivative(J)
    assert_exact_hessian(J)


@pytest.mark.thorough
def test_plain_ufl_is_taken_at_the_cells_midpoints():
    x = ufl.SpatialCoordinate(unit("quadrilateral"))
    mirrored = design.MirrorSymmetry(x[0] ** 2, 0.5, (1, -1))
    assert_values(mirrored, lambda x: (x[0] ** 2 + x[1] ** 2) / 2)


def test_bad_symmetries_are_refused():
    x = fem.Function(fem.functionspace(square(6), ("DG", 0)))
    for build, message in [
        (lambda: design.MirrorSymmetry(x, (0.4, 0), (1, 0)), "lacks this symmetry"),
        (lambda: design.CyclicSymmetry(x, 3, centre=0.5), "lacks this symmetry"),
        (lambda: design.MirrorSymmetry(x, 0.5, (0, 0)), "normal must be a direction"),
        (lambda: design.MirrorSymmetry(x, 0.5, 1), "normal must be a direction"),
        (lambda: design.MirrorSymmetry(x, 0.5, (1, 0), rotates=True), "turns vectors"),
        (lambda: design.CyclicSymmetry(x, 2.5), "whole number"),
        (lambda: design.CyclicSymmetry(x, 2, axis=(1, 0, 0)), "about z"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
