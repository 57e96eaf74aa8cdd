"""Which Lagrange element suits a UFL expression."""

from dataclasses import dataclass
from math import prod

import ufl
from dolfinx import fem
from ufl import classes
from ufl.domain import extract_unique_domain

from ...variables.expressions import Expr, fold, lowered
from ...variables.spaces import leaves


@dataclass(frozen=True)
class Smoothness:
    degree: int
    """The highest among the expression's ingredients; 0 only if it is constant on each cell."""
    is_continuous: bool


type _ByComponent = list[Smoothness]
"""One for each component of a mixed function or of its gradient, and else one for all."""


def smoothness_of(expression: Expr) -> Smoothness:
    """UFL's own estimate will not do: it overlooks conditions, and the curvature of cells."""
    return _roughest(fold(_of_node, lowered(expression)))


def _of_node(node: Expr, *operands: _ByComponent) -> _ByComponent:
    match node:
        case classes.Coefficient():
            return _of_space(node.function_space)
        case classes.GeometricQuantity():
            degree = extract_unique_domain(node).ufl_coordinate_element().embedded_superdegree
            is_position = isinstance(node, classes.SpatialCoordinate)
            return [Smoothness(0 if node.is_cellwise_constant() else degree, is_position)]
        case classes.Grad():
            loss = int(extract_unique_domain(node).is_piecewise_linear_simplex_domain())
            return [Smoothness(max(part.degree - loss, 0), False) for part in operands[0]]
        case classes.Indexed() if len(operands[0]) > 1:
            if isinstance(index := node.ufl_operands[1][0], classes.FixedIndex):
                return [operands[0][int(index)]]
    return [_roughest([part for operand in operands for part in operand])]


def _of_space(space: fem.FunctionSpace) -> _ByComponent:
    if space.ufl_element().is_mixed:
        return [_of_space(leaf)[0] for leaf in leaves(space) for _ in range(prod(leaf.value_shape))]
    element = space.ufl_element()
    return [Smoothness(element.embedded_superdegree, element.is_real or element in ufl.H1)]


def _roughest(parts: _ByComponent) -> Smoothness:
    degree = max((part.degree for part in parts), default=0)
    return Smoothness(degree, all(part.is_continuous for part in parts))
