"""A cell's size in every direction."""

import ufl
from ufl.algorithms.analysis import extract_arguments

from ...variables.expressions import Expr


def cell_metric(mesh: ufl.Mesh) -> Expr:
    """The tensor G that is ``(2 / h)^2 I`` on a regular simplex or a cube of edge h.

    It is made of the Jacobian alone, so it has a shape derivative on any mesh.
    """
    K = ufl.JacobianInverse(mesh)  # its rows are the gradients of the reference coordinates
    if not mesh.ufl_cell().is_simplex:
        return 4 * K.T * K
    # Summing over every barycentric coordinate, the first too, favours no vertex.
    first = -K.T * ufl.as_vector([1] * K.ufl_shape[0])
    return 2 * (K.T * K + ufl.outer(first, first))


def nodal_metric(mesh: ufl.Mesh, test: Expr) -> Expr:
    """The cell's metric with the spacing of a test function's nodes, h / degree, for h."""
    arguments = extract_arguments(test)
    if not arguments:
        raise ValueError("v must be a test function. The order of the fields is u, p, v, q.")
    degree = max(argument.ufl_element().embedded_superdegree for argument in arguments)
    return degree**2 * cell_metric(mesh)
