"""How well a mesh's cells are shaped."""

import basix
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._arguments import require_positive
from ..functionals.algebra import Functional, compose
from ..variables.expressions import Expr
from ..variables.inversion import least_angle_of


def cell_quality(mesh: Mesh) -> Expr:
    """The mean ratio ``d det(G)^(1/d) / tr(G)``, as UFL that has shape derivatives.

    G is ``A^T A``, for the Jacobian A of the map from a regular cell in d dimensions. It is 1 on an
    equilateral triangle, a square, a regular tetrahedron and a cube, and 0 on a flat cell.

    Args:
        mesh: A DOLFINx mesh.

    Example:
        >>> af.integrate(meshing.cell_quality(mesh) * dx)  # that of half a square
        0.866
    """
    dim = _checked(mesh).topology.dim
    # A regular simplex's unit edges from one corner have products of 1/2.
    metric = (np.eye(dim) + 1) / 2 if mesh.ufl_cell().is_simplex else np.eye(dim)
    A = ufl.Jacobian(mesh) * ufl.as_matrix(np.linalg.inv(np.linalg.cholesky(metric).T).tolist())
    return dim * ufl.det(A.T * A) ** (1 / dim) / ufl.tr(A.T * A)


def least_quality(mesh: Mesh, exponent: float = 30) -> Functional:
    """The smooth functional ``(sum q^-p)^(-1/p)``, which is never over the least ``cell_quality``.

    So a ``Constraint`` that gives it a lower limit holds for every cell. The sum is over the cells
    if they are straight simplices, and else over their corners.

    Args:
        mesh: A DOLFINx mesh.
        exponent: p. With n terms that are as bad as the worst, it is too low by ``n^(1/p)``.

    Example:
        >>> af.ReducedFunctional(meshing.least_quality(mesh, 100), [], af.Shape(mesh))()
        0.8365
    """
    require_positive(exponent, "exponent", below=301)
    corners = basix.geometry(_checked(mesh).basix_cell())
    points = corners[:1] if mesh.ufl_domain().is_piecewise_linear_simplex_domain() else corners
    rule = {"quadrature_points": points, "quadrature_weights": np.ones(len(points))}
    dx = ufl.dx(mesh, metadata={"quadrature_rule": "custom", **rule})
    total = cell_quality(mesh) ** -float(exponent) / abs(ufl.JacobianDeterminant(mesh)) * dx
    return compose(lambda s: s ** (-1 / exponent), total)


def least_angle(mesh: Mesh) -> float:
    """The least angle between two facets of a cell, in degrees, by its corners. Collective.

    Args:
        mesh: A DOLFINx mesh, as it stands now.

    Example:
        >>> meshing.least_angle(mesh)
        45.0
    """
    return least_angle_of(_checked(mesh), mesh.geometry.x)


def _checked(mesh: Mesh) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise TypeError(
            f"This takes a DOLFINx mesh, such as domain.mesh, not a {type(mesh).__name__}."
        )
    if mesh.topology.cell_name() in ("interval", "prism", "pyramid"):
        raise ValueError("Quality is that of triangles, quadrilaterals, tetrahedra or hexahedra.")
    return mesh
