"""Displacements in one, two or three dimensions, and their place among 3 x 3 tensors."""

from enum import Enum, auto
from typing import Any

import numpy as np
import ufl

from ..._arrays import Array
from ...variables.expressions import Expr
from .._section import Section, guarded, section_of


class Plane(Enum):
    """What happens in the directions that the mesh lacks."""

    PLANE_STRESS = auto()
    """The body is thin and free: the directions that the mesh lacks carry no stress."""
    PLANE_STRAIN = auto()
    """The body is long or held: the directions that the mesh lacks have no strain."""
    AXISYMMETRIC = auto()
    """The body is one of revolution, from ``axisymmetric.revolve``, and does not twist.

    Tensors are in the order (r, z, hoop), and the hoop strain is ``u_r / r``. On the axis, where
    u_r must be held at zero, it is the limit ``du_r / dr``.
    """

    def __repr__(self) -> str:
        return self.name


PLANE_STRESS, PLANE_STRAIN = Plane.PLANE_STRESS, Plane.PLANE_STRAIN
AXISYMMETRIC = Plane.AXISYMMETRIC


def as_displacement(u: Expr) -> Expr:
    """A displacement or its test function as a vector, which a scalar is in 1-D."""
    if not (isinstance(u, ufl.core.expr.Expr) and ufl.domain.extract_domains(u)):
        raise TypeError(
            f"A displacement is a State, a test function, or a part from ufl.split; not {u!r}."
        )
    d = ufl.domain.find_geometric_dimension(u)
    if d == 1 and u.ufl_shape == ():
        return ufl.as_vector([u])
    if u.ufl_shape != (d,):
        raise ValueError(
            f"A displacement in {d}-D has the shape ({d},), not {u.ufl_shape}. Make its space with "
            f'("Lagrange", degree, ({d},)), or take its part of a mixed state with ufl.split.'
        )
    return guarded(u)


def dimension(u: Expr) -> int:
    return len(as_displacement(u))


def gradient(u: Expr) -> Expr:
    """The displacement gradient, 3 x 3: padded with zeros, but for a revolved body's hoop."""
    u = as_displacement(u)
    H = resized(ufl.grad(u), 3)
    if section := section_of(u):
        hoop = _hoop(u, section)
        return ufl.as_matrix([[H[0, 0], H[0, 1], 0], [H[1, 0], H[1, 1], 0], [0, 0, hoop]])
    return H


def _hoop(u: Expr, section: Section) -> Expr:
    """``u_r / r``, or its limit on the axis. No branch divides by zero, or holds u."""
    r = ufl.SpatialCoordinate(section)[0]
    on_axis = ufl.conditional(ufl.lt(r, section.tolerance), 1.0, 0.0)
    return (1 - on_axis) / (r + on_axis) * u[0] + on_axis * ufl.grad(u)[0, 0]


def stress_work(P: Expr, v: Expr) -> Expr:
    """``P : grad v``, for a 3 x 3 stress."""
    if section_of(as_displacement(v)):
        return ufl.inner(P, gradient(v))
    return ufl.inner(resized(P, dimension(v)), ufl.grad(as_displacement(v)))


def symmetric(H: Expr) -> Expr:
    """The symmetric part, by components, so that UFL sees which of them are zero."""
    axes = range(H.ufl_shape[0])
    return ufl.as_matrix([[(H[i, j] + H[j, i]) / 2 for j in axes] for i in axes])


def resized(A: Expr, n: int) -> Expr:
    """A square matrix, cut or padded with zeros to n x n."""
    size = A.ufl_shape[0]
    if size == n:
        return A
    return ufl.as_matrix([[A[i, j] if max(i, j) < size else 0 for j in range(n)] for i in range(n)])


def stressed_directions(u: Expr, plane: Plane | None) -> int:
    """How many directions, counted from x, can carry stress. The others are free to strain."""
    d = dimension(u)
    if section_of(u) and plane is not AXISYMMETRIC:
        raise ValueError(
            f"The mesh is revolved, so the material needs plane=solid.AXISYMMETRIC, not {plane!r}."
        )
    if d == 2 and plane is None:
        raise ValueError(
            "A material in 2-D must say which plane state it is in: plane=solid.PLANE_STRESS for "
            "a thin sheet, plane=solid.PLANE_STRAIN for a long body, or plane=solid.AXISYMMETRIC "
            "for a body of revolution."
        )
    if d == 3 and plane is not None:
        raise ValueError(f"The displacement is in 3-D, so leave out plane={plane!r}.")
    if plane is AXISYMMETRIC and not section_of(u):
        raise ValueError(
            "plane=solid.AXISYMMETRIC needs a revolved 2-D mesh, whose measures hold the weight "
            "2 pi r. Call domain = axisymmetric.revolve(domain), from adjointfem.physics, and then "
            "make the spaces on domain.mesh."
        )
    return 3 if plane in (PLANE_STRAIN, AXISYMMETRIC) else d


def require_no_twist(tensor: Array, coupling: tuple[Any, ...], name: str) -> None:
    """Refuse a tensor whose ``coupling`` entries, which shear along the hoop, may not be zero."""

    def size(entry: Expr) -> float:
        is_number = isinstance(ufl.as_ufl(entry), ufl.classes.ConstantValue)
        return abs(float(entry)) if is_number else np.inf

    sizes = np.array([size(entry) for entry in tensor.flat]).reshape(tensor.shape)
    if sizes[coupling].max() > 1e-12 * sizes[np.isfinite(sizes)].max(initial=0):
        raise ValueError(
            f"This {name} may twist the body about its axis, which (u_r, u_z) cannot follow. Make "
            "the hoop direction the material's third axis, with plain zeros for what couples to "
            "the shears 13 and 23; or mesh the body in 3-D."
        )
