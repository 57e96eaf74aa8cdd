"""Rotations as quaternions, in UFL. No formula assumes that a quaternion has unit length."""

from dataclasses import dataclass
from functools import cached_property

import ufl

from ..variables.expressions import Expr, components


def triple(vector: Expr, first: int) -> Expr:
    """Three components of a longer vector."""
    return ufl.as_vector([vector[first + i] for i in range(3)])


@dataclass(frozen=True, eq=False)
class Quaternion:
    """``scalar + vector . (i, j, k)``."""

    scalar: Expr
    vector: Expr

    @classmethod
    def about(cls, axis: Expr, angle: Expr) -> "Quaternion":
        """The turn about a unit axis."""
        return cls(ufl.cos(angle / 2), ufl.sin(angle / 2) * axis)

    @classmethod
    def within(cls, pose: Expr) -> "Quaternion":
        """The four components that follow a displacement."""
        return cls(pose[3], triple(pose, 4))

    def __mul__(self, other: "Quaternion") -> "Quaternion":
        a, u, b, v = self.scalar, self.vector, other.scalar, other.vector
        return Quaternion(a * b - ufl.dot(u, v), a * v + b * u + ufl.cross(u, v))

    def dot(self, other: "Quaternion") -> Expr:
        return self.scalar * other.scalar + ufl.dot(self.vector, other.vector)

    @cached_property
    def conjugate(self) -> "Quaternion":
        """The inverse rotation."""
        return Quaternion(self.scalar, -self.vector)

    @cached_property
    def _twice_inverse_square(self) -> Expr:
        return 2 / self.dot(self)

    def shift(self, x: Expr) -> Expr:
        """``R x - x``, which loses no digits in a small rotation."""
        across = ufl.cross(self.vector, x)
        return self._twice_inverse_square * (self.scalar * across + ufl.cross(self.vector, across))

    def rotate(self, x: Expr) -> Expr:
        """``R x``."""
        return x + self.shift(x)

    @cached_property
    def matrix(self) -> Expr:
        """R."""
        return ufl.as_matrix([components(self.rotate(axis)) for axis in ufl.unit_vectors(3)]).T

    def turning(self, change: "Quaternion") -> Expr:
        """The axial vector of ``R^T dR``, from the change in the quaternion."""
        return self._twice_inverse_square * (self.conjugate * change).vector

    def turning_rate(self, rate: "Quaternion", second: "Quaternion") -> Expr:
        """The derivative of ``turning(rate)``, from the quaternion's first two."""
        growth = self._twice_inverse_square * self.dot(rate)
        return self.turning(second) - growth * self.turning(rate)


NO_TURN = Quaternion(ufl.as_ufl(1), ufl.zero(3))
