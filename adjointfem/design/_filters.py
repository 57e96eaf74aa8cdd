"""Smoothing and averaging."""

import ufl
from dolfinx import fem

from ..variables.expressions import Expr
from ._arguments import Scalar, as_constant, mesh_of
from ._links import Solved


class HelmholtzFilter(Solved):
    """The continuous linear field f with ``f - radius^2 div grad f = source``. Collective.

    Nothing flows through the boundary, so f has the source's integral.

    Args:
        source: A function, or UFL on one mesh.
        radius: A number or ``Constant``. ``R / (2 sqrt 3)`` matches a cone filter of radius R.
            Under a cell's size, f can overshoot the source's range.
        name: The field's name, for messages.

    Example:
        >>> filtered = design.HelmholtzFilter(rho, radius=0.2)
        >>> af.integrate(filtered * dx)
        0.5
    """

    def __init__(self, source: Expr, radius: Scalar, *, name: str = "filtered") -> None:
        mesh = mesh_of(source)
        self.radius = as_constant(mesh, radius, "radius", lambda r: r >= 0, "zero or positive")
        V = fem.functionspace(mesh, ("Lagrange", 1, source.ufl_shape))
        super().__init__(V, name=name)
        v = ufl.TestFunction(V)
        smoothing = self.radius**2 * ufl.inner(ufl.grad(self), ufl.grad(v))
        self._define((ufl.inner(self - source, v) + smoothing) * ufl.dx(mesh))


class CellMeans(Solved):
    """The mean of a function or of UFL over each cell, in DG0. Collective.

    Args:
        source: A function, or UFL on one mesh.
        name: The field's name, for messages.

    Example:
        >>> means = design.CellMeans(x[0] ** 2)
        >>> af.integrate(means * dx)
        0.3333
    """

    def __init__(self, source: Expr, *, name: str = "means") -> None:
        mesh = mesh_of(source)
        V = fem.functionspace(mesh, ("DG", 0, source.ufl_shape))
        super().__init__(V, name=name)
        self._define(ufl.inner(self - source, ufl.TestFunction(V)) * ufl.dx(mesh))
