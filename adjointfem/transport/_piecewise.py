"""Coefficients that must be smooth in each cell."""

from math import inf

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal

from .._arrays import SCALAR
from ..physics._parameters import Parameter, as_parameter
from ..variables.expressions import Expr, fold, lowered

_KINKED = (classes.Abs, classes.Condition, classes.MaxValue, classes.MinValue)
_LINEAR = (
    classes.Sum,
    classes.Indexed,
    classes.IndexSum,
    classes.ListTensor,
    classes.ComponentTensor,
    classes.Variable,
    classes.Conj,
)


def piecewise(value: Parameter, name: str, mesh: Mesh) -> Expr:
    """A scalar as UFL, if it is smooth in each cell."""
    expression = lowered(as_parameter(value, name))
    if isinstance(expression, classes.ScalarValue | classes.Zero):
        if not np.isfinite(number := float(expression)):
            raise ValueError(f"{name} must be finite, not {number}.")
        return fem.Constant(mesh, SCALAR(number))  # so that all numbers share one compiled form
    for node in unique_pre_traversal(expression):
        is_at_points = isinstance(node, classes.Coefficient) and node.ufl_element().is_quadrature
        if is_at_points or (isinstance(node, _KINKED) and degree_of(node)):
            raise ValueError(
                f"{name} must be smooth in each cell, or the nodal values would not be exact. Put "
                "a node where it jumps or has a kink, and interpolate it into a DG space."
            )
    return expression


def degree_of(expression: Expr) -> float:
    """A bound on the polynomial degree in a cell. Unlike UFL's guess, it is infinite if need be."""

    def rule(node: Expr, *degrees: float) -> float:
        match node:
            case classes.Coefficient():
                element = node.ufl_element()
                return inf if element.is_quadrature else element.embedded_superdegree
            case classes.SpatialCoordinate():
                return 1
            case _ if not any(degrees):
                return 0
            case classes.Product():
                return sum(degrees)
            case classes.Division() if not degrees[1]:
                return degrees[0]
            case classes.Power() if isinstance(power := node.ufl_operands[1], classes.RealValue):
                is_whole = float(power) > 0 and float(power).is_integer()
                return degrees[0] * float(power) if is_whole else inf
            case classes.Grad():
                return max(degrees[0] - 1, 0)
            case classes.Conditional() if not degrees[0]:
                return max(degrees)
        return max(degrees) if isinstance(node, _LINEAR) else inf

    return fold(rule, expression)
