"""The shell whose unknowns are a displacement and a rotation vector."""

from functools import reduce
from math import factorial

import ufl
from dolfinx import fem

from ..._repr import described
from ...symbolic.rates import Dt
from ...variables.expressions import Expr, differentiate, is_zero
from ...variables.state import State
from .._layers import Section
from .._parameters import Parameter, as_not_negative, as_parameter
from .._rotations import Quaternion
from ._fields import displacement, require_space, rotation
from ._wall import Variation, Wall

# The series of cos(a / 2) and sin(a / 2) / a in a^2. They have nine digits at a full turn, and any
# quaternion is an exact rotation.
_COSINE, _SINE = (
    [(-1 / 4) ** k / factorial(2 * k + odd) / 2**odd for k in range(11)] for odd in (0, 1)
)


class Shell(Wall):
    """A shell with transverse shear, whose displacement and rotation are u. Collective.

    With the tangents a and the normal n at rest, the present tangents x and the rotation R, its
    strains are Green's ``(x_i . x_j - a_i . a_j) / 2``, the shears ``R n . x_i``, and the
    curvatures in ``R^T R_,i``. They are small, but rotations need not be. A stiffness ties the
    rotation about the normal to the membrane's, so cells may meet at any angle and in any number.

    Args:
        u: A ``State`` of ``shell.function_space``.
        section: An ``Isotropic``, or one of ``physics.laminate``.
        large_rotations: Whether it is geometrically exact, as a ``BucklingProblem`` needs. The
            rotation vector serves up to a full turn.
        offset: The height of the section's middle above the mesh.
        direction: A vector whose projection on the surface is a laminate's zero angle.
        outward: A vector towards the top. By default each cell's nodes run counter-clockwise, as
            seen from there.
        temperature_change: That from where it is free of stress, or the pair of those on its bottom
            and top faces.

    Example:
        >>> roof = shell.Shell(s, shell.Isotropic(210e9, 0.3, 0.01, density=7850))
        >>> R = (roof.internal_work(r) + roof.weight(r, (0, 0, -9.81))) * ufl.dx
    """

    def __init__(
        self,
        u: State,
        section: Section,
        *,
        large_rotations: bool = False,
        offset: Parameter = 0,
        direction: Parameter = None,
        outward: Parameter = None,
        temperature_change: Parameter = 0,
    ) -> None:
        if not isinstance(u, fem.Function):
            raise TypeError("A Shell takes a whole State of shell.function_space first.")
        mesh, self._state = require_space(u.function_space).mesh, u
        self._angles = theta = rotation(u)
        self._square, self._is_large = ufl.dot(theta, theta), bool(large_rotations)
        turn = theta
        if large_rotations:
            turn = Quaternion(self._series(_COSINE), self._series(_SINE) * theta)
        self._make_wall(
            mesh, section, displacement(u), turn, offset, direction, outward, temperature_change
        )

    def __repr__(self) -> str:
        return described(self, self._state, large_rotations=self._is_large)

    @property
    def mass(self) -> Expr:
        """That of a unit of area."""
        return self._inertias[0]

    def internal_work(self, v: Expr) -> Expr:
        """The resultants' work on the virtual strains, for ``dx``. It sets its own quadrature."""
        return self._work(self._virtual(v))

    def inertia(self, v: Expr) -> Expr:
        """The work of the translational and rotary inertia, for ``dx``. Collective."""
        rate, second = Dt(self._state), Dt(self._state, 2)
        spin, spin_rate = ufl.zero(3), rotation(second)
        if self._is_large:
            spin = self._turning(rotation(rate))
            jets = [self._state, rate], [rate, second]
            spin_rate = differentiate(spin, *jets)
        work = self._inertial_work(self._virtual(v), displacement(second), spin, spin_rate)
        return self._ruled(work)

    def rayleigh_damping(self, v: Expr, *, alpha: Parameter = 0, beta: Parameter = 0) -> Expr:
        """``(alpha M + beta K) u'``, for ``dx``, as that of a solid. Collective."""
        alpha, beta = as_not_negative(alpha, "alpha"), as_not_negative(beta, "beta")
        virtual, rate, terms = self._virtual(v), Dt(self._state), ufl.zero()
        if not is_zero(alpha):
            spin = self._turning(rotation(rate))
            terms += alpha * self._inertial_work(virtual, displacement(rate), ufl.zero(3), spin)
        return self._ruled(terms) if is_zero(beta) else terms + self._work(virtual, beta)

    def weight(self, v: Expr, gravity: Parameter) -> Expr:
        """Minus the work of an acceleration, such as ``(0, 0, -9.81)``, on its mass. For ``dx``."""
        gravity = as_parameter(gravity, "gravity", [(3,)])
        return self._ruled(self._weight_work(self._virtual(v), gravity))

    def pressure(self, v: Expr, p: Parameter, *, follows: bool = False) -> Expr:
        """``p n . v``, for ``dx``: a pressure on the top. One that ``follows`` turns with it."""
        return self._ruled(self._pressure_work(self._virtual(v), p, follows))

    def moment(self, v: Expr, moment: Parameter) -> Expr:
        """Minus the work of a moment about the global axes: on a unit of length, for ``ds``."""
        return -ufl.dot(as_parameter(moment, "A moment", [(3,)]), self._virtual(v).rotation)

    def _ruled(self, term: Expr) -> Expr:
        return term * self._surface.at_points

    def _virtual(self, v: Expr) -> Variation:
        return Variation(displacement(v), self._turning(rotation(v)))

    def _turning(self, change: Expr) -> Expr:
        """The rotation about the global axes that a small change in the vector makes."""
        if not self._is_large:
            return change
        turn, growth = self._turn, 2 * ufl.dot(self._angles, change)
        cosine, sine = (
            self._series([k * c for k, c in enumerate(x)][1:]) * growth for x in (_COSINE, _SINE)
        )
        moved = Quaternion(cosine, self._series(_SINE) * change + sine * self._angles)
        return 2 / turn.dot(turn) * (moved * turn.conjugate).vector

    def _series(self, coefficients: list[float]) -> Expr:
        return reduce(lambda tail, first: first + self._square * tail, reversed(coefficients))
