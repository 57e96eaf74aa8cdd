"""Shapes as functions that are positive inside, and the density of such a shape."""

from functools import reduce

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..physics._parameters import Parameter, as_not_negative, as_parameter, as_positive
from ..terms.data import as_expression
from ..variables.expressions import Expr, is_zero
from ._arguments import Scalar, as_constant
from ._links import Field
from ._nodes import require_nodal
from ._piecewise import TINY, clamped, componentwise, root


def ball(mesh: Mesh, centre: Parameter, radius: Parameter) -> Expr:
    """The level set of a ball or a disc: ``radius - |x - centre|``.

    Args:
        mesh: A DOLFINx mesh.
        centre: A point, of numbers or controls.
        radius: A number or a control.

    Example:
        >>> hole = design.ball(mesh, (0.5, 0.5), 0.2)
    """
    offset = ufl.SpatialCoordinate(mesh) - _vector(mesh, centre, "centre")
    return as_positive(radius, "radius") - _length(offset)


def box(mesh: Mesh, lower: Parameter, upper: Parameter) -> Expr:
    """The least of the signed distances to the faces' planes, for a box between two corners.

    Args:
        mesh: A DOLFINx mesh.
        lower: The corner with the least coordinates, of numbers or controls.
        upper: The opposite one.

    Example:
        >>> block = design.box(mesh, (0.2, 0.2), (0.8, 0.6))
    """
    x = ufl.SpatialCoordinate(mesh)
    low, high = _vector(mesh, lower, "lower"), _vector(mesh, upper, "upper")
    for axis in range(len(x)):
        side = high[axis] - low[axis]
        if is_zero(side) or (isinstance(side, ufl.classes.RealValue) and float(side) < 0):
            raise ValueError(f"A box's lower corner {lower} must be under its upper one, {upper}.")
    depths = (ufl.min_value(x[i] - low[i], high[i] - x[i]) for i in range(len(x)))
    return reduce(ufl.min_value, depths)


def half_space(mesh: Mesh, point: Parameter, normal: Parameter) -> Expr:
    """The level set of a half space: ``(point - x) . normal / |normal|``.

    Args:
        mesh: A DOLFINx mesh.
        point: One on its boundary, of numbers or controls.
        normal: A vector of any length, which points out of it.

    Example:
        >>> lower_half = design.half_space(mesh, (0, 0.5), normal=(0, 1))
    """
    outward = _vector(mesh, normal, "normal")
    if is_zero(outward):
        raise ValueError("A half space's normal cannot be zero.")
    offset = _vector(mesh, point, "point") - ufl.SpatialCoordinate(mesh)
    return ufl.dot(offset, outward) / ufl.sqrt(ufl.dot(outward, outward))


def bar(mesh: Mesh, start: Parameter, end: Parameter, radius: Parameter) -> Expr:
    """``radius`` less the distance to the segment from start to end: a bar with round ends.

    Args:
        mesh: A DOLFINx mesh.
        start: The centre of one end, of numbers or controls.
        end: That of the other.
        radius: Half of its width.

    Example:
        >>> strut = design.bar(mesh, (0, 0), (1, 1), 0.1)
    """
    first = _vector(mesh, start, "start")
    offset, axis = ufl.SpatialCoordinate(mesh) - first, _vector(mesh, end, "end") - first
    square = ufl.dot(axis, axis)
    along = ufl.dot(offset, axis) / ufl.conditional(ufl.gt(square, TINY), square, 1.0)
    return as_positive(radius, "radius") - _length(offset - clamped(along, 0.0, 1.0) * axis)


def union(*level_sets: Expr, smoothing: Parameter = 0) -> Expr:
    """Rvachev's ``a + b + sqrt(a^2 + b^2 + smoothing^2)``, pair by pair.

    With no smoothing it is positive just where a level set is, and has that one's slope on the
    boundary.

    Args:
        *level_sets: One or more scalar expressions, each positive inside its shape.
        smoothing: A length: it adds a fillet of about that size where two meet.

    Example:
        >>> struts = [design.bar(mesh, (0, y), (1, 0.5), 0.1) for y in (0, 1)]
        >>> truss = design.union(*struts, smoothing=0.02)
    """
    fillet = as_not_negative(smoothing, "smoothing")
    if not level_sets:
        raise ValueError("Give at least one level set.")
    if len(level_sets) == 1:
        return _scalar(level_sets[0])
    # By halves, which keeps the expression shallow.
    half = len(level_sets) // 2
    a, b = (union(*part, smoothing=fillet) for part in (level_sets[:half], level_sets[half:]))
    return a + b + root(a * a + b * b + fillet * fillet)


def intersection(*level_sets: Expr, smoothing: Parameter = 0) -> Expr:
    """Rvachev's ``a + b - sqrt(a^2 + b^2 + smoothing^2)``, pair by pair.

    Args:
        *level_sets: One or more scalar expressions, each positive inside its shape.
        smoothing: A length, over which the corners are rounded off.

    Example:
        >>> lens = design.intersection(*(design.ball(mesh, (c, 0.5), 0.4) for c in (0.3, 0.7)))
    """
    return -union(*(-_scalar(level_set) for level_set in level_sets), smoothing=smoothing)


def difference(a: Expr, b: Expr, smoothing: Parameter = 0) -> Expr:
    """The part of a that is outside b: the intersection of a and -b.

    Args:
        a: A shape's level set.
        b: That of the shape to cut out.
        smoothing: A length, over which the corners are rounded off.

    Example:
        >>> ring = design.difference(*(design.ball(mesh, (0.5, 0.5), r) for r in (0.4, 0.2)))
    """
    return intersection(a, -_scalar(b), smoothing=smoothing)


class LevelSet(Field):
    """The density of the shape where a level set is positive, at the nodes of V. Collective.

    It is ``10 s^3 - 15 s^4 + 6 s^5``, with ``s = 1/2 + level_set / width`` clamped to [0, 1]: a
    step with two continuous derivatives.

    Args:
        V: The field's space, of Lagrange or DG elements.
        level_set: UFL, such as ``ball`` and ``union`` return.
        width: That of the step. Only nodes within it give a derivative, so make it two or more
            cells.
        name: The field's name, for messages.

    Example:
        >>> density = design.LevelSet(V, design.half_space(mesh, (0, 0.5), (0, 1)), width=0.5)
        >>> af.integrate(density * dx)
        0.5
    """

    def __init__(
        self, V: fem.FunctionSpace, level_set: Expr, width: Scalar, *, name: str = "density"
    ) -> None:
        require_nodal(V, "LevelSet")
        self.width = as_constant(V.mesh, width, "width", lambda w: w > 0, "positive")

        def step(level: Expr) -> Expr:
            s = clamped(0.5 + level / self.width, 0.0, 1.0)
            return s * s * s * (10 + s * (6 * s - 15))

        levels = as_expression(level_set, V, "The level set")
        super().__init__(V, componentwise(step, levels), name=name)


def _vector(mesh: Mesh, value: Parameter, name: str) -> Expr:
    return as_parameter(value, name, [(mesh.geometry.dim,)])


def _scalar(level_set: Expr) -> Expr:
    return as_parameter(level_set, "A level set")


def _length(vector: Expr) -> Expr:
    return root(ufl.dot(vector, vector))
