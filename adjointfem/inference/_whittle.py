"""Matern's covariance on a mesh: Whittle's ``(1 - div T grad)^(alpha / 2) m = white noise``.

Here alpha = nu + d / 2, and T is the lengths' tensor over 2 nu.
"""

from math import floor, gamma, pi, sqrt

import numpy as np
import ufl
from dolfinx import fem
from scipy import integrate, optimize, special

from .._arrays import SCALAR, Array
from ..solvers.gram import Gram
from ..symbolic.lumping import nodal_rule
from ._parameters import Parameters
from ._roots import Diagonal, Product, Root, Sparse

_FIRST_POLE, _SPACING = 0.05, 30.0
"""A fractional power is then right to about 1 %, with a pole and a zero in each 1.5 decades."""


def whittle_root(V: fem.FunctionSpace, parameters: Parameters, tensor: Array, nu: float) -> Root:
    """That of a field whose variance would be 1, far from the boundary. Collective."""
    mesh, (u, v) = V.mesh, (ufl.TrialFunction(V), ufl.TestFunction(V))
    T, n = fem.Constant(mesh, tensor.astype(SCALAR)), ufl.FacetNormal(mesh)
    robin = fem.Constant(mesh, SCALAR(_robin(nu))) * ufl.sqrt(ufl.dot(n, T * n))
    stiffness = ufl.inner(ufl.dot(ufl.grad(u), T), ufl.grad(v)) * ufl.dx
    stiffness += robin * ufl.inner(u, v) * ufl.ds

    def shifted(shift: float) -> Gram:
        return Gram.of(fem.Constant(mesh, SCALAR(1 + shift)) * ufl.inner(u, v) * ufl.dx + stiffness)

    dim, operator, masses = mesh.topology.dim, shifted(0), lumped_masses(V)
    whole = floor((power := nu / 2 + dim / 4) + 1e-9)
    factors: list[Root] = [Sparse(operator, is_inverted=True), Diagonal(masses)] * whole
    scale = 1 / sqrt(free_variance(tensor, nu, dim))
    if (fraction := power - whole) > 1e-9:
        # Poles and zeros that take turns along a geometric series give a power's slope.
        pole, highest = _FIRST_POLE, 4 * parameters.largest(operator.diagonal() / masses)
        while pole < highest:
            zero = pole * _SPACING**fraction
            factors += [Sparse(shifted(pole), is_inverted=True), Sparse(shifted(zero))]
            scale, pole = scale * (1 + pole) / (1 + zero), pole * _SPACING
    return Product([*factors, Diagonal(scale / np.sqrt(masses))])


def free_variance(tensor: Array, nu: float, dim: int) -> float:
    """That of the equation's solution in a whole space."""
    volume = np.linalg.det(tensor) ** (dim / len(tensor) / 2)
    return float(gamma(nu) / (gamma(nu + dim / 2) * (4 * pi) ** (dim / 2) * volume))


def nodal_measure(V: fem.FunctionSpace) -> ufl.Measure:
    return ufl.dx(V.mesh, metadata={"quadrature_degree": 1} | nodal_rule(V.ufl_element()))


def lumped_masses(V: fem.FunctionSpace) -> Array:
    """Collective."""
    square = ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V))
    return Gram.of(square * nodal_measure(V)).diagonal()


def _robin(nu: float) -> float:
    """The coefficient that leaves a flat boundary the variance of the interior.

    The covariance is a sum of heat kernels, over times t with the weight t^(nu - 1) exp(-t).
    """

    def excess(beta: float) -> float:
        def kernel(t: float) -> float:
            z = beta * sqrt(t)
            return float(np.exp(-t) * (1 - 2 * sqrt(pi) * z * special.erfcx(z)))

        return float(integrate.quad(kernel, 0, 60, weight="alg", wvar=(nu - 1, 0))[0])

    return float(optimize.brentq(excess, 1e-2, 1e3))
