"""Evaluate UFL at one point of a homogeneous deformation, with no compiler."""

from functools import cache

import adjointfem as af
from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem, mesh
from ufl.algorithms import expand_derivatives
from ufl.utils.stacks import StackDict


@cache
def fields(d):
    """Two displacements in d dimensions, and a scalar."""
    make = {1: mesh.create_unit_interval, 2: mesh.create_unit_square, 3: mesh.create_unit_cube}[d]
    domain = make(MPI.COMM_SELF, *[1] * d)
    V = fem.functionspace(domain, ("Lagrange", 1, (d,)))
    return af.State(V), af.State(V), af.State(fem.functionspace(domain, ("Lagrange", 1)))


def value_of(expression, gradients=None, values=None):
    """Its value at x = (1, 1, 1), where some fields are H x and other terminals have values."""

    def linear(H):
        return lambda _, derivatives=(): H[:, derivatives[0]] if derivatives else H.sum(axis=1)

    mapping = {field: linear(np.array(H)) for field, H in (gradients or {}).items()}
    mapping |= values or {}
    expression = expand_derivatives(ufl.as_ufl(expression))
    result = np.empty(expression.ufl_shape)
    for index in np.ndindex(result.shape):
        result[index] = expression.evaluate((1, 1, 1), mapping, index, StackDict())
    return result
