"""Displacements in one, two or three dimensions, and their place among 3 x 3 tensors."""

from enum import Enum, auto

import ufl

from ...variables.expressions import Expr


class Plane(Enum):
    """What happens in the directions that the mesh lacks."""

    PLANE_STRESS = auto()
    """The body is thin and free: the directions that the mesh lacks carry no stress."""
    PLANE_STRAIN = auto()
    """The body is long or held: the directions that the mesh lacks have no strain."""

    def __repr__(self) -> str:
        return self.name


PLANE_STRESS, PLANE_STRAIN = Plane.PLANE_STRESS, Plane.PLANE_STRAIN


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
    return u


def dimension(u: Expr) -> int:
    return len(as_displacement(u))


def gradient(u: Expr) -> Expr:
    """The displacement gradient, padded with zeros to 3 x 3."""
    return resized(ufl.grad(as_displacement(u)), 3)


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
    if d == 2 and plane is None:
        raise ValueError(
            "A material in 2-D must say which plane state it is in: plane=solid.PLANE_STRESS for "
            "a thin sheet, or plane=solid.PLANE_STRAIN for a long body."
        )
    if d == 3 and plane is not None:
        raise ValueError(f"The displacement is in 3-D, so leave out plane={plane!r}.")
    return 3 if plane is PLANE_STRAIN else d
