"""Contact with a rigid shape."""

from collections.abc import Callable

import ufl

from ..._repr import described
from ...variables.expressions import Expr, lowered
from .._parameters import Parameter, as_parameter, as_positive
from ..solid._kinematics import as_displacement
from ..solid._material import Material
from ._nitsche import Contact

type Distance = Callable[[Expr], Expr]

_VECTORS = [(1,), (2,), (3,)]


class Rigid(Contact):
    """The contact of a body with a rigid shape, along which it may slide any distance.

    Args:
        u: The body's displacement.
        distance: Gives the signed distance from the shape, of a position in UFL. It may hold time
            and controls.
        material: The body's, elastic or hyperelastic. With none, the pressure is the penalty
            ``max(-stiffness gap, 0)``, as for a shell or a plastic body.
        stiffness: By default ten times the modulus across the facet, times the degree squared, over
            the cell's depth.

    Example:
        >>> steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRAIN)
        >>> wall = contact.Rigid(w, contact.plane((1, 0), normal=(-1, 0)), steel)
        >>> R = steel.internal_work(w, z) * dx + wall.work(z) * ds("right")
    """

    def __init__(
        self,
        u: Expr,
        distance: Distance,
        material: Material | None = None,
        *,
        stiffness: Parameter = None,
    ) -> None:
        if isinstance(distance, ufl.core.expr.Expr) or not callable(distance):
            raise TypeError("distance is a function of the position, such as contact.plane gives.")
        u = as_displacement(u)
        start = ufl.SpatialCoordinate(ufl.domain.extract_unique_domain(u))

        def away(displacement: Expr) -> Expr:
            x = ufl.variable(start + displacement)
            return lowered(ufl.diff(as_parameter(distance(x), "The distance"), x))

        self._away = away(u)
        self._make_contact(u, distance(start + u), away, material, stiffness)

    def __repr__(self) -> str:
        return described(self, self._u)

    @property
    def traction(self) -> Expr:
        """The force on a unit of the body's undeformed area, as a vector."""
        return self.pressure * self._away

    def work(self, v: Expr) -> Expr:
        """The residual's term, for the ``ds`` that may touch; for a shell, the ``dx``."""
        v = as_displacement(v)
        return self._work(v, ufl.dot(self._away, v))


def plane(point: Parameter, normal: Parameter) -> Distance:
    """The distance from a half-space.

    Args:
        point: One on its face.
        normal: A vector that points out of it.

    Example:
        >>> floor = contact.plane((0, -0.01 * t), normal=(0, 1))
    """
    origin, n = as_parameter(point, "point", _VECTORS), as_parameter(normal, "normal", _VECTORS)
    return lambda x: ufl.dot(_from(origin, x), n) / ufl.sqrt(ufl.dot(n, n))


def sphere(centre: Parameter, radius: Parameter) -> Distance:
    """The distance from a ball, or in a plane from a disc.

    Args:
        centre: Its position.
        radius: Its size.

    Example:
        >>> ball = contact.sphere((0.5, 2 - 0.01 * k), radius=1)
    """
    origin, size = as_parameter(centre, "centre", _VECTORS), as_positive(radius, "radius")
    return lambda x: ufl.sqrt(ufl.dot(_from(origin, x), _from(origin, x))) - size


def _from(origin: Expr, x: Expr) -> Expr:
    if origin.ufl_shape != x.ufl_shape:
        raise ValueError(f"The shape has {len(origin)} coordinates, but the body {len(x)}.")
    return x - origin
