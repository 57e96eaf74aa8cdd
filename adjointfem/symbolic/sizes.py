"""The sizes of cells and facets that UFL leaves to the form compiler, which has none of them.

They are written in the cell's vertices, so they follow a mesh that moves. On a curved cell, lengths
are those of the chords between its vertices.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations

import basix
import numpy as np
import ufl
from ufl import classes

from ..variables.expressions import Expr, fold, rebuilt

OF_FACETS = (classes.FacetArea, classes.MaxFacetEdgeLength, classes.MinFacetEdgeLength)
_SHORTEST = (classes.MinCellEdgeLength, classes.MinFacetEdgeLength)
SIZES = (
    *OF_FACETS,
    classes.CellDiameter,
    classes.CellVolume,
    classes.Circumradius,
    classes.MaxCellEdgeLength,
    classes.MinCellEdgeLength,
)


def with_sizes(expression: Expr, integral_type: str) -> Expr:
    """A lowered integrand or expression, with only those sizes that UFL knows how to compute."""

    def rule(node: Expr, *operands: Expr) -> Expr:
        if isinstance(node, OF_FACETS) and not integral_type.endswith("facet"):
            raise ValueError(
                f"{type(node).__name__} has a value only on a facet, in ds or dS. Elsewhere, use a "
                "size of the cell, such as ufl.CellDiameter(mesh)."
            )
        if isinstance(node, SIZES) and not _domain(node).is_piecewise_linear_simplex_domain():
            return _size(node)
        return rebuilt(node, *operands)

    return fold(rule, expression)


def _domain(size: Expr) -> ufl.Mesh:
    return ufl.domain.extract_unique_domain(size)


def _size(size: Expr) -> Expr:
    domain, name = _domain(size), type(size).__name__
    element = domain.ufl_coordinate_element()
    cell, dim = element.cell_type, domain.topological_dimension
    corners = classes.CellVertices(domain)
    vertices = [corners[i, :] for i in range(corners.ufl_shape[0])]
    if isinstance(size, classes.Circumradius):
        raise ValueError(
            "Circumradius has a value only on straight triangles and tetrahedra. Use "
            "ufl.CellDiameter(mesh) / 2, which has one on any mesh."
        )
    if isinstance(size, classes.FacetArea) and dim == 1:
        return ufl.as_ufl(1.0)
    is_measure = isinstance(size, classes.CellVolume | classes.FacetArea)
    if is_measure and element.degree > 1:
        power = dim - isinstance(size, classes.FacetArea)
        raise ValueError(
            f"{name} is not available on curved cells. For a scale, use ufl.CellDiameter(mesh)"
            f"{f' ** {power}' * (power > 1)}; for a cell's volume per unit of the reference "
            "cell's, at each point, use abs(ufl.JacobianDeterminant(mesh))."
        )
    if isinstance(size, OF_FACETS):
        if dim < 3 and not is_measure:
            raise ValueError(
                f"{name} has a value only in three dimensions. Use ufl.FacetArea(mesh) on straight "
                "cells, or ufl.CellDiameter(mesh)."
            )
        if len(kinds := set(basix.cell.subentity_types(cell)[dim - 1])) > 1:
            raise ValueError(
                f"{name} is not available on a {cell.name}. Use ufl.CellDiameter(mesh)."
            )
        vertices, cell = _of_facet(vertices, domain), kinds.pop()
    if is_measure:
        return _measure(vertices, cell)
    is_diameter = isinstance(size, classes.CellDiameter)
    pairs = combinations(range(len(vertices)), 2) if is_diameter else basix.topology(cell)[1]
    squares = [_square(vertices[j] - vertices[i]) for i, j in pairs]
    return ufl.sqrt(
        reduce(ufl.min_value if isinstance(size, _SHORTEST) else ufl.max_value, squares)
    )


def _of_facet(vertices: Sequence[Expr], domain: ufl.Mesh) -> list[Expr]:
    """Those of the facet that is being integrated over, which its reference normal tells."""
    cell = domain.ufl_coordinate_element().cell_type
    normal = classes.ReferenceNormal(domain)
    weights = [
        ufl.conditional(ufl.lt(_square(normal - ufl.as_vector(outward.tolist())), 0.01), 1.0, 0.0)
        for outward in basix.cell.facet_outward_normals(cell)
    ]
    corners = zip(*basix.topology(cell)[-2], strict=True)
    return [_combined(weights, [vertices[i] for i in corner]) for corner in corners]


def _measure(vertices: Sequence[Expr], cell: basix.CellType) -> Expr:
    """The length, area or volume between some vertices; of a warped face, to a rule's accuracy."""
    dim, space = len(basix.topology(cell)) - 1, len(vertices[0])
    points, weights = basix.make_quadrature(cell, 7 if 1 < dim < space else dim - 1)
    element = basix.create_element(basix.ElementFamily.P, cell, 1)
    slopes = np.asarray(element.tabulate(1, points))[1:, :, :, 0]
    # Edges, and not places, so that a small cell far from the origin keeps its digits.
    edges = [vertex - vertices[0] for vertex in vertices[1:]]
    measures = []
    for point in range(len(points)):
        tangents = [_combined(slope[point, 1:].tolist(), edges) for slope in slopes]
        if dim == space:
            measures.append(abs(ufl.det(ufl.as_tensor(tangents))))
        else:
            measures.append(ufl.sqrt(_square(ufl.cross(*tangents) if dim == 2 else tangents[0])))
    return _combined(np.asarray(weights).tolist(), measures)


def _combined(weights: Sequence[Expr], terms: Sequence[Expr]) -> Expr:
    return sum((w * term for w, term in zip(weights, terms, strict=True)), 0 * terms[0])


def _square(vector: Expr) -> Expr:
    return sum(vector[i] ** 2 for i in range(len(vector)))
