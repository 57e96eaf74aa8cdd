"""The seven unknowns of a rigid body, or of a beam's section, and their equations."""

import ufl

from ..forms import Dt, State
from ..forms.symbolic import Expr
from ._rotations import Quaternion, triple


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
        self._spin_rate = self.turn.turning_rate(*map(Quaternion.within, (rate, second)))
        self.virtual_displacement, self.virtual_rotation = (triple(self.test, i) for i in (0, 3))

    def work(self, force: Expr, moment: Expr) -> Expr:
        """The virtual work of a force and a moment."""
        return ufl.dot(force, self.virtual_displacement) + ufl.dot(moment, self.virtual_rotation)

    def inertial_work(self, mass: Expr, inertia: Expr) -> Expr:
        """Newton's and Euler's terms, for the inertia tensor at the start."""
        euler = inertia * self._spin_rate + ufl.cross(self.spin, inertia * self.spin)
        return self.work(mass * self.acceleration, self.turn.rotate(euler))

    def unit_length(self) -> Expr:
        """The row ``(|q|^2 - 1) / 2``."""
        change = Quaternion.within(self.state)
        return (change.scalar + change.dot(change) / 2) * self.test[6]


def pose_rate(velocity: Expr, angular_velocity: Expr) -> list[Expr]:
    """The components of a pose's rate at the start."""
    return [*(velocity[i] for i in range(3)), 0, *(angular_velocity[i] / 2 for i in range(3))]
