"""What all materials share."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import ufl

from ..._frozen import keep_copies
from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._parameters import Parameter, as_not_negative
from ._kinematics import Plane, as_displacement, stress_work


@dataclass(frozen=True, eq=False, kw_only=True)
class Material(ABC):
    """An elastic law, and the terms that follow from it."""

    plane: Plane | None = None

    def __post_init__(self) -> None:
        keep_copies(self)
        if not isinstance(self.plane, Plane | None):
            raise TypeError(
                "plane must be solid.PLANE_STRESS, solid.PLANE_STRAIN or solid.AXISYMMETRIC, not "
                f"{self.plane!r}."
            )

    @abstractmethod
    def strain(self, u: Expr) -> Expr:
        """The strain, 3 x 3."""

    @abstractmethod
    def stress(self, u: Expr) -> Expr:
        """The Cauchy stress, 3 x 3."""

    @abstractmethod
    def first_piola_stress(self, u: Expr) -> Expr:
        """P, the force on a unit of undeformed area, 3 x 3."""

    @abstractmethod
    def strain_energy(self, u: Expr) -> Expr:
        """The energy stored in a unit of undeformed volume."""

    @abstractmethod
    def _viscous_stress(self, u: Expr) -> Expr:
        """The P of the stiffness at rest, applied to the rate of strain."""

    def internal_work(self, u: Expr, v: Expr) -> Expr:
        """``P : grad v``, for ``dx``."""
        return stress_work(self.first_piola_stress(u), v)

    def rayleigh_damping(
        self, u: Expr, v: Expr, density: Parameter, *, alpha: Parameter = 0, beta: Parameter = 0
    ) -> Expr:
        """``(alpha M + beta K) u'``, for ``dx``.

        A mode of angular frequency w gets the damping ratio ``(alpha / w + beta w) / 2``. At finite
        strain, the stiffness at rest acts on the rate of the Green strain. So the beta term never
        adds energy, and does not resist a rigid rotation.

        Args:
            u: The displacement.
            v: The displacement's test function.
            density: The mass of a unit of undeformed volume.
            alpha: The factor on the mass: one over a time.
            beta: The factor on the stiffness: a time.
        """
        density, alpha, beta = (
            as_not_negative(value, name)
            for name, value in {"density": density, "alpha": alpha, "beta": beta}.items()
        )
        drag = density * ufl.inner(as_displacement(Dt(u)), as_displacement(v))
        return alpha * drag + beta * stress_work(self._viscous_stress(u), v)
