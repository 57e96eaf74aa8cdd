"""Frames: what joints, springs and point loads attach to."""

from functools import cached_property

import ufl

from ..physics._parameters import Parameter
from ..physics._rotations import NO_TURN, Quaternion, triple
from ..symbolic.rates import Dt
from ..variables.expressions import Clock, Expr, components, terminals
from ..variables.state import Evolving
from ._assembly import Assembly, Part
from ._poses import Pose


class Frame(Part):
    """Something that moves rigidly: the ground, a rigid body, or a spot on a flexible body.

    Its quantities are UFL in global axes, and may be used in any form of its system. A point that
    moves with it is named by where it is at the start.

    Example:
        >>> body.apply_force((0, 1, 0), at=(2, 0, 0))
        >>> height = body.position_of((2, 0, 0))[2] * system.dx
    """

    origin: Expr
    """Its own point, at the start."""
    displacement: Expr
    """That of its own point."""
    _turn: Quaternion
    _pose: Pose | None = None
    """None if its motion is prescribed."""
    _is_on_mesh = False

    @cached_property
    def position(self) -> Expr:
        """Where its own point is."""
        return self.origin + self.displacement

    @cached_property
    def velocity(self) -> Expr:
        """That of its own point."""
        return rate(self.displacement)

    @property
    def rotation(self) -> Expr:
        """The 3 x 3 matrix R that has turned it from the start."""
        return self._turn.matrix

    @cached_property
    def quaternion(self) -> Expr:
        """The same rotation as a unit quaternion, with its scalar first."""
        turn = self._turn
        return ufl.as_vector([turn.scalar, *components(turn.vector)]) / ufl.sqrt(turn.dot(turn))

    @cached_property
    def angular_velocity(self) -> Expr:
        """The axial vector of ``R' R^T``."""
        turn = self._turn
        return turn.rotate(turn.turning(Quaternion(rate(turn.scalar), rate(turn.vector))))

    def position_of(self, point: Parameter) -> Expr:
        """Where a point that moves with it is now."""
        start = self._system._vector(point, "A point")
        return start + self._displacement_of(start)

    def apply_force(
        self, force: Parameter, *, at: Parameter | None = None, follows: bool = False
    ) -> None:
        """Push on a point of it.

        Args:
            force: A vector in global axes; for one that follows, as it is at the start.
            at: Where the point is at the start; by default the frame's own.
            follows: Whether it turns with the frame.
        """
        point = self.origin if at is None else self._system._vector(at, "A force's point")
        self._apply(self._load(force, "A force", follows), ufl.zero(3), point)

    def apply_moment(self, moment: Parameter, *, follows: bool = False) -> None:
        """Twist it. A moment that ``follows`` turns with the frame."""
        self._apply(ufl.zero(3), self._load(moment, "A moment", follows), self.origin)

    def _load(self, value: Parameter, name: str, follows: bool) -> Expr:
        if self._pose is None:
            raise ValueError(f"The motion of {self.name!r} is prescribed, so no load acts on it.")
        vector = self._system._vector(value, name)
        return self._turn.rotate(vector) if follows else vector

    def _apply(self, force: Expr, moment: Expr, point: Expr) -> None:
        self._add(-self._work(force, moment, point) * self._system.dx)

    def _displacement_of(self, point: Expr) -> Expr:
        if point is self.origin:
            return self.displacement
        return self.displacement + self._turn.shift(point - self.origin)

    def _starting_motion(self, point: Expr) -> tuple[Expr, Expr]:
        """A point's velocity and the frame's spin at the start, in terms of data alone."""
        velocity, spin = self.velocity, self.angular_velocity
        if self._pose is not None:
            rates = ufl.zero(7) if self._initial_rate is None else self._initial_rate
            velocity, spin = triple(rates, 0), 2 * triple(rates, 4)
        return velocity + ufl.cross(spin, point - self.origin), spin

    def _work(self, force: Expr, moment: Expr, point: Expr) -> Expr:
        """The virtual work of a moment, and of a force on a point that moves with it."""
        if self._pose is None:
            return ufl.zero()
        if point is not self.origin:
            moment += ufl.cross(self._turn.rotate(point - self.origin), force)
        return self._pose.work(force, moment)


class MovingFrame(Frame):
    """A support whose motion is prescribed, as UFL in ``system.time`` and controls. Collective.

    Args:
        system: The ``System`` that it joins.
        displacement: That of its origin; by default none.
        angle: Its turn, in radians; by default none.
        axis: What it turns about.
        origin: A point on the axis, which is the frame's own.
        name: For messages; by default its class and a number.

    Example:
        >>> shaker = multibody.MovingFrame(system, displacement=(0, 0, system.time**2))
        >>> mount = multibody.Spring(shaker, body, stiffness=100)
    """

    def __init__(
        self,
        system: Assembly,
        *,
        displacement: Parameter | None = None,
        angle: Parameter | None = None,
        axis: Parameter = (0, 0, 1),
        origin: Parameter = (0, 0, 0),
        name: str | None = None,
    ) -> None:
        super().__init__(system, name)
        self.origin = system._vector(origin, "origin")
        self.displacement, self._turn = ufl.zero(3), NO_TURN
        if displacement is not None:
            self.displacement = prescribed(system._vector(displacement, "displacement"))
        if angle is not None:
            turned = prescribed(system._parameter(angle, "angle"))
            self._turn = Quaternion.about(system._direction(axis, "axis"), turned)
        self._join()


def rate(expression: Expr) -> Expr:
    """The time derivative, which may be zero."""
    varies = any(isinstance(terminal, Evolving | Clock) for terminal in terminals(expression))
    return Dt(expression) if varies else ufl.zero(*expression.ufl_shape)


def prescribed(motion: Expr) -> Expr:
    """Refuse a motion that rests on unknowns, as no force would hold it."""
    if any(isinstance(terminal, Evolving) for terminal in terminals(motion)):
        raise ValueError("A prescribed motion may hold time and controls, but no unknown.")
    return motion


def system_of(first: Frame, second: Frame, owner: str) -> Assembly:
    """That of two frames which something is to connect."""
    for frame in (first, second):
        if not isinstance(frame, Frame):
            raise TypeError(
                f"{owner} connects two frames, not a {type(frame).__name__}: system.ground, a "
                "RigidBody, a MovingFrame, beam.frame(point) or solid.frame(ds)."
            )
    if first is second or first._system is not second._system:
        raise ValueError(f"{owner} connects two different frames of one system.")
    return first._system
