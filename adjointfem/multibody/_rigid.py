"""Rigid bodies, and the massless ones that stand for spots on flexible bodies."""

from dataclasses import dataclass

import numpy as np
import ufl

from .._frozen import keep_copies
from ..physics._parameters import Parameter
from ..physics._rotations import triple
from ..symbolic.rates import Dt
from ..variables.expressions import Expr
from ._assembly import Assembly, Matter, plain_numbers
from ._frames import Frame
from ._poses import Pose, pose_rate


@dataclass(frozen=True, eq=False, kw_only=True)
class RigidMotion:
    """The velocities ``velocity + angular_velocity x (x - about)``, with which a body starts.

    Args:
        velocity: That of the point ``about``.
        angular_velocity: In radians for each unit of time.
        about: A point, as it is at the start.

    Example:
        >>> spin = multibody.RigidMotion(angular_velocity=(0, 0, 10))
        >>> top = multibody.RigidBody(system, mass=1, inertia=(2, 2, 1), initial_motion=spin)
    """

    velocity: Parameter = (0, 0, 0)
    angular_velocity: Parameter = (0, 0, 0)
    about: Parameter = (0, 0, 0)

    def __post_init__(self) -> None:
        keep_copies(self)


def starting_rate(system: Assembly, motion: RigidMotion | None, x: Expr) -> list[Expr] | None:
    """The rate of the pose at a point, or None at rest."""
    if motion is None:
        return None
    if not isinstance(motion, RigidMotion):
        raise TypeError(f"initial_motion must be a multibody.RigidMotion, not {motion!r}.")
    velocity, spin, about = (system._vector(value, name) for name, value in vars(motion).items())
    return pose_rate(velocity + ufl.cross(spin, x - about), spin)


class _FreeFrame(Frame):
    """One whose pose is unknown. Its state may have ``more`` components after the pose."""

    _pose: Pose

    def _make_pose(self, origin: Expr, motion: RigidMotion | None, more: int = 0) -> None:
        self._state = self._system._unknowns(7 + more, self.name)
        self._pose, self.origin = Pose(self._state), origin
        self.displacement, self._turn = self._pose.displacement, self._pose.turn
        if rates := starting_rate(self._system, motion, origin):
            self._initial_rate = ufl.as_vector([*rates, *[0] * more])


class RigidBody(_FreeFrame):
    """``m x'' = F`` and ``(R I R^T w)' = M``, about its ``centre`` of mass. Collective.

    Its mass, inertia, centre and motion may hold controls.

    Args:
        system: The ``System`` that it joins.
        mass: m.
        inertia: I at the start: a 3 x 3 tensor, its diagonal, or one number for all three axes.
        centre: Where the centre of mass is at the start.
        initial_motion: A ``RigidMotion``; by default it starts at rest.
        name: For messages; by default its class and a number.

    Example:
        >>> wheel = multibody.RigidBody(system, mass=2, inertia=(1, 2, 1), centre=(0, 0, 1))
        >>> wheel.apply_moment((0, 5, 0))
    """

    def __init__(
        self,
        system: Assembly,
        *,
        mass: Parameter,
        inertia: Parameter,
        centre: Parameter = (0, 0, 0),
        initial_motion: RigidMotion | None = None,
        name: str | None = None,
    ) -> None:
        super().__init__(system, name)
        self.mass, self.inertia = system._amount(mass, "mass"), _inertia_tensor(system, inertia)
        self._make_pose(system._vector(centre, "centre"), initial_motion)
        pose = self._pose
        weight = pose.work(self.mass * system._gravity, ufl.zero(3))
        self._add((pose.inertial_work(self.mass, self.inertia) - weight) * system.dx)
        spin, momentum = (pose.turn.rotate(x) for x in (pose.spin, self.inertia * pose.spin))
        self._matter = Matter(
            system.dx, self.mass, self.origin, pose.displacement, pose.velocity, spin, momentum
        )
        self._join()


class Port(_FreeFrame):
    """A massless frame, which a flexible body ties to itself by six more rows and multipliers."""

    _is_on_mesh = True

    def __init__(
        self, system: Assembly, origin: Parameter, motion: RigidMotion | None, name: str
    ) -> None:
        super().__init__(system, name)
        self._make_pose(system._vector(origin, "A frame's point"), motion, more=6)
        state, test = self._pose.state, self._pose.test
        self._multipliers = triple(state, 7), triple(state, 10)
        self._tests = triple(test, 7), triple(test, 10)
        # Its mass is zero, but the schemes must take its pose for a field of second order.
        rates = ufl.as_vector([Dt(state, 2)[i] for i in range(7)])
        rows = ufl.as_vector([test[i] for i in (0, 1, 2, 3, 3, 4, 5)])
        self._add(system._parameter(0, "zero") * ufl.dot(rates, rows) * system.dx)
        self._join()


def _inertia_tensor(system: Assembly, inertia: Parameter) -> Expr:
    given = system._parameter(inertia, "inertia", ((), (3,), (3, 3)))
    if (numbers := plain_numbers(inertia, "inertia")) is not None:
        tensor = numbers if numbers.ndim == 2 else numbers * np.eye(3)
        slack = 1e-9 * np.abs(tensor).max()
        if np.abs(tensor - tensor.T).max() > slack or np.linalg.eigvalsh(tensor)[0] < -slack:
            raise ValueError(f"inertia must be symmetric with no negative moment, not {inertia}.")
        return system._parameter(tensor, "inertia", ((3, 3),))
    if given.ufl_shape == (3,):
        return ufl.diag(given)
    return given if given.ufl_shape else given * ufl.Identity(3)
