"""The seven unknowns of a rigid body, or of a beam's section, and their equations."""

import ufl

from ..physics._rotations import Quaternion, triple
from ..symbolic.rates import Dt
from ..variables.expressions import Expr
from ..variables.state import State

_AT_REST = 1e-30
"""Keeps a square root differentiable at zero."""


class Pose:
    """A state's first components: a displacement, and a quaternion less 1, so zero at the start.

    They are tested with a virtual displacement, a virtual rotation about the global axes, and one
    row that keeps the quaternion's length. So the other six rows are balances of force and moment.
    """

    def __init__(self, state: State) -> None:
        self.state, self.test = state, ufl.TestFunction(state.function_space)
        rate, second = Dt(state), Dt(state, 2)
        self.displacement, self.velocity, self.acceleration = (
            triple(jet, 0) for jet in (state, rate, second)
        )
        self.turn = Quaternion(1 + state[3], triple(state, 4))
        self.spin = self.turn.turning(Quaternion.within(rate))
        """The angular velocity, turned back to the start."""
        self.spin_rate = self.turn.turning_rate(*map(Quaternion.within, (rate, second)))
        self.virtual_displacement, self.virtual_rotation = (triple(self.test, i) for i in (0, 3))

    def work(self, force: Expr, moment: Expr) -> Expr:
        """The virtual work of a force and a moment."""
        return ufl.dot(force, self.virtual_displacement) + ufl.dot(moment, self.virtual_rotation)

    def inertial_work(self, mass: Expr, inertia: Expr) -> Expr:
        """Newton's and Euler's terms, for the inertia tensor at the start."""
        euler = inertia * self.spin_rate + ufl.cross(self.spin, inertia * self.spin)
        return self.work(mass * self.acceleration, self.turn.rotate(euler))

    def unit_length(self) -> Expr:
        """The row ``e = (|q|^2 - 1) / 2``."""
        return self._excess * self.test[6]

    def settling_length(self) -> Expr:
        """The row ``e'' + 2 c e' + c^2 e``, with ``c = |q'|``, which is no constraint.

        The length has no effect on the rotation, so it need only stay near 1.
        """
        rate, second = (Quaternion.within(Dt(self.state, n)) for n in (1, 2))
        c = ufl.sqrt(rate.dot(rate) + _AT_REST**2)
        row = self.turn.dot(second) + 2 * c * self.turn.dot(rate) + c**2 * (1 + self._excess)
        return row * self.test[6]

    @property
    def _excess(self) -> Expr:
        change = Quaternion.within(self.state)
        return change.scalar + change.dot(change) / 2


def pose_rate(velocity: Expr, angular_velocity: Expr) -> list[Expr]:
    """The components of a pose's rate at the start."""
    return [*(velocity[i] for i in range(3)), 0, *(angular_velocity[i] / 2 for i in range(3))]
