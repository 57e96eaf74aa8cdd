"""Joints between two frames, held by Lagrange multipliers that are their reactions."""

from functools import cached_property

import ufl

from ..physics._parameters import Parameter
from ..physics._rotations import Quaternion, triple
from ..symbolic.rates import Dt
from ..variables.expressions import Expr, components
from ._assembly import Part
from ._frames import Frame, prescribed, system_of


class Joint(Part):
    """Holds a point of the second frame to one of the first, and perhaps its rotation too."""

    force: Expr
    """That of the first frame on the second, in global axes."""
    moment: Expr
    """The same, about the joint's point."""
    violation: Expr
    """The constraints: the gap, and then the misalignment in radians, if it holds rotations."""
    _holds_rotation = True
    _needs_point = True

    def __init__(
        self, first: Frame, second: Frame, point: Parameter | None, name: str | None, more: int
    ) -> None:
        super().__init__(system_of(first, second, "A joint"), name)
        self._frames, self._points = (first, second), self._anchors(first, second, point)
        self._state = self._system._unknowns(3 + 3 * self._holds_rotation + more, self.name)
        self._test = ufl.TestFunction(self._state.function_space)
        self.force = triple(self._state, 0)
        self.moment = triple(self._state, 3) if self._holds_rotation else ufl.zero(3)
        self._freedom = ufl.zero(6)
        """The relative velocity and spin that it allows at the start, besides a sphere's."""

    def _hold(self, slide: Expr | None = None, turn: Quaternion | None = None) -> None:
        """Add the constraints and their forces. The second frame slides or turns on the first."""
        (first, second), (start, end) = self._frames, self._points
        target = start if slide is None else start + slide
        gap = end - target + second._displacement_of(end) - first._displacement_of(target)
        rows = components(gap)
        if self._holds_rotation:
            guide = first._turn if turn is None else first._turn * turn
            rows += components(2 * (guide.conjugate * second._turn).vector)
        self.violation = ufl.as_vector(rows)
        dx, reaction = self._system.dx, (self.force, self.moment)
        self._add(sum(row * self._test[i] for i, row in enumerate(rows)) * dx)
        self._add((first._work(*reaction, target) - second._work(*reaction, end)) * dx)
        self._join()

    def _anchors(self, first: Frame, second: Frame, point: Parameter | None) -> tuple[Expr, Expr]:
        if point is not None:
            given = self._system._vector(point, "A joint's point")
            return given, given
        own = [frame.origin for frame in (first, second) if frame._is_on_mesh]
        if not own and self._needs_point:
            raise ValueError(f"The joint {self.name!r} needs its point, as in (0, 0, 0).")
        return (own[0], own[-1]) if own else (second.origin, second.origin)


class Spherical(Joint):
    """A ball joint: two frames share a point. Collective.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        point: Where it is at the start. By default that is the point of a flexible body's frame,
            here and in the other joints.
        name: For messages; by default its class and a number.

    Example:
        >>> pivot = multibody.Spherical(system.ground, body, (0, 0, 0))
    """

    _holds_rotation = False

    def __init__(
        self,
        first: Frame,
        second: Frame,
        point: Parameter | None = None,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(first, second, point, name, more=0)
        self._hold()


class Fixed(Joint):
    """A weld: two frames move as one. Collective.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        point: What its ``moment`` is taken about. By default that is the point of a flexible body's
            frame, or else the second frame's own.
        name: For messages; by default its class and a number.

    Example:
        >>> weld = multibody.Fixed(system.ground, body, (0, 0, 0))
        >>> bending = weld.moment[1] * system.dx
    """

    _needs_point = False

    def __init__(
        self,
        first: Frame,
        second: Frame,
        point: Parameter | None = None,
        *,
        name: str | None = None,
    ) -> None:
        super().__init__(first, second, point, name, more=0)
        self._hold()


class _AxialJoint(Joint):
    """One with a coordinate s along or about an axis, which is prescribed or an unknown."""

    _turns: bool

    def __init__(
        self,
        frames: tuple[Frame, Frame],
        point: Parameter | None,
        axis: Parameter,
        motion: Parameter | None,
        resistance: tuple[Parameter | None, Parameter | None],
        name: str | None,
    ) -> None:
        super().__init__(*frames, point, name, more=motion is None)
        system, self._is_free = self._system, motion is None
        self._axis = system._direction(axis, "A joint's axis")
        if motion is None:
            self._coordinate = self._free_coordinate(*resistance)
        elif any(value is not None for value in resistance):
            raise ValueError(
                f"The motion of {self.name!r} is prescribed, so it takes no stiffness or damping."
            )
        else:
            self._coordinate = prescribed(system._parameter(motion, "A joint's motion"))
        if self._turns:
            self._hold(turn=Quaternion.about(self._axis, self._coordinate))
        else:
            self._hold(slide=self._coordinate * self._axis)

    @cached_property
    def effort(self) -> Expr:
        """The moment or force along the axis: what a drive supplies, or a spring and a damper."""
        axis = self._frames[0]._turn.rotate(self._axis)
        return ufl.dot(axis, self.moment if self._turns else self.force)

    def apply_effort(self, effort: Parameter) -> None:
        """Drive it by a moment about its axis, or a force along it, between its two frames."""
        if not self._is_free:
            raise ValueError(f"The motion of {self.name!r} is prescribed, so no effort drives it.")
        self._add(-self._system._parameter(effort, "An effort") * self._test[6] * self._system.dx)

    def _free_coordinate(self, stiffness: Parameter | None, damping: Parameter | None) -> Expr:
        assert self._state is not None
        system, s = self._system, self._state[6]
        k, c = (
            system._amount(0 if value is None else value, name)
            for name, value in {"stiffness": stiffness, "damping": damping}.items()
        )
        # It has no inertia of its own, but the schemes must take it for a field of second order.
        inertia = system._parameter(0, "zero") * Dt(self._state, 2)[6]
        balance = self.effort + k * s + c * Dt(self._state)[6] + inertia
        self._add(balance * self._test[6] * system.dx)
        self._stored_energy.append(k * s**2 / 2 * system.dx)

        velocities = [
            frame._starting_motion(point)[self._turns]
            for frame, point in zip(self._frames, self._points, strict=True)
        ]
        speed = ufl.dot(self._axis, velocities[1] - velocities[0])
        self._initial_rate = ufl.as_vector([*[0] * 6, speed])
        along = components(self._axis)
        self._freedom = ufl.as_vector([0, 0, 0, *along] if self._turns else [*along, 0, 0, 0])
        return s


class Revolute(_AxialJoint):
    """A hinge: the second frame turns about an axis of the first. Collective.

    A free hinge may have a spring and a damper, with the moment ``-stiffness angle - damping
    angle'``.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        point: One on the axis; by default as for ``Spherical``.
        axis: Its direction at the start.
        angle: Prescribes the turn in radians, as UFL in ``system.time`` and controls. By default
            the hinge is free.
        stiffness: The moment for each radian.
        damping: The moment for each unit of angular velocity.
        name: For messages; by default its class and a number.

    Example:
        >>> hinge = multibody.Revolute(system.ground, body, (0, 0, 0), axis=(0, 1, 0))
        >>> swing = af.AtEnd(hinge.angle * system.dx)
    """

    _turns = True

    def __init__(
        self,
        first: Frame,
        second: Frame,
        point: Parameter | None = None,
        *,
        axis: Parameter,
        angle: Parameter | None = None,
        stiffness: Parameter | None = None,
        damping: Parameter | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__((first, second), point, axis, angle, (stiffness, damping), name)
        self.angle = self._coordinate
        """In radians from the start, over any number of turns."""


class Prismatic(_AxialJoint):
    """A slide: the second frame moves along an axis of the first, and does not turn on it.

    A free slide may have a spring and a damper, with the force ``-stiffness travel - damping
    travel'``. Collective.

    Args:
        first: A frame, such as ``system.ground`` or a body.
        second: Another frame of the same system.
        point: What its ``moment`` is taken about; by default as for ``Fixed``.
        axis: Its direction at the start.
        travel: Prescribes the distance, as UFL in ``system.time`` and controls. By default the
            slide is free.
        stiffness: The force for each unit of travel.
        damping: The force for each unit of speed.
        name: For messages; by default its class and a number.

    Example:
        >>> slide = multibody.Prismatic(system.ground, body, axis=(0, 0, 1), stiffness=100)
        >>> drop = af.AtEnd(slide.travel * system.dx)
    """

    _turns = False
    _needs_point = False

    def __init__(
        self,
        first: Frame,
        second: Frame,
        point: Parameter | None = None,
        *,
        axis: Parameter,
        travel: Parameter | None = None,
        stiffness: Parameter | None = None,
        damping: Parameter | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__((first, second), point, axis, travel, (stiffness, damping), name)
        self.travel = self._coordinate
        """From the start."""
