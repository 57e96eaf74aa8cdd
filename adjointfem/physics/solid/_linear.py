"""Small strains: linear elasticity with thermal expansion."""

from abc import abstractmethod
from dataclasses import dataclass

import ufl

from ..._frozen import keep_copies
from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._arrays import entries
from .._parameters import Parameter, as_parameter, as_positive
from .._section import guarded
from ._hooke import Hookean
from ._kinematics import (
    AXISYMMETRIC,
    gradient,
    require_no_twist,
    resized,
    stressed_directions,
    symmetric,
)
from ._material import Material


@dataclass(frozen=True, eq=False)
class ThermalExpansion:
    """The strain ``coefficient * temperature_change``, which causes no stress.

    At finite strain the free stretch is 1 plus that, and F is the elastic part times it.

    Args:
        coefficient: A scalar, its values along the material's axes, or a matrix in those axes.
        temperature_change: That from the temperature which is free of stress: ``T - T0``.

    Example:
        >>> warm = solid.ThermalExpansion(1.2e-5, u - 20)
        >>> steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS, thermal=warm)
    """

    coefficient: Parameter
    temperature_change: Parameter

    def __post_init__(self) -> None:
        keep_copies(self)
        self._matrix(1)
        self._change()

    def _matrix(self, n: int) -> Expr:
        """The coefficient as 3 x 3, if it covers the n directions that carry stress."""
        alpha = as_parameter(self.coefficient, "coefficient", [(), (2,), (3,), (2, 2), (3, 3)])
        if alpha.ufl_shape == ():
            return alpha * ufl.Identity(3)
        if alpha.ufl_shape[0] < n:
            raise ValueError(
                "In plane strain, in axisymmetry and in 3-D, expansion along the third axis causes "
                "stress. Give the coefficient for three axes, not two."
            )
        return resized(ufl.diag(alpha) if len(alpha.ufl_shape) == 1 else symmetric(alpha), 3)

    def _change(self) -> Expr:
        return as_parameter(self.temperature_change, "temperature_change")


@dataclass(frozen=True, eq=False, kw_only=True)
class Expanding(Material):
    """One that may have a thermal strain."""

    thermal: ThermalExpansion | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.thermal, ThermalExpansion | None):
            raise TypeError(
                "thermal must be solid.ThermalExpansion(coefficient, T - T0), not "
                f"{self.thermal!r}."
            )


@dataclass(frozen=True, eq=False, kw_only=True)
class LinearElastic(Expanding):
    """``stress = C : (strain - thermal strain)``."""

    @abstractmethod
    def _stress_of(self, strain: Expr, n: int) -> Expr:
        """The stress, from the elastic strain in the n directions that carry it."""

    @abstractmethod
    def _completed(self, strain: Expr, n: int) -> Expr:
        """The elastic strain, with that of the free directions filled in."""

    def strain(self, u: Expr) -> Expr:
        """``sym grad u``, 3 x 3, with the change in thickness of a sheet or a bar."""
        n = self._directions(u)
        return self._completed(self._elastic_strain(u), n) + self._thermal_strain(n)

    def stress(self, u: Expr) -> Expr:
        """``C : (strain - thermal strain)``, 3 x 3."""
        return self._stress_of(self._elastic_strain(u), self._directions(u))

    def first_piola_stress(self, u: Expr) -> Expr:
        """The same as ``stress``, as strains are small."""
        return self.stress(u)

    def strain_energy(self, u: Expr) -> Expr:
        """``stress : (strain - thermal strain) / 2``."""
        return ufl.inner(self.stress(u), self._elastic_strain(u)) / 2

    def thermoelastic_heating(self, u: Expr, s: Expr, absolute_temperature: Parameter) -> Expr:
        """``T (C : alpha) : strain' s``, for ``dx`` in a heat equation.

        A solid cools as it is stretched. The heat capacity that goes with this term is that at
        constant strain.

        Args:
            u: The displacement.
            s: The temperature's test function.
            absolute_temperature: T. With the reference temperature, the coupled problem is linear.
        """
        if self.thermal is None:
            raise ValueError(
                "Only a material that expands is heated by strain. Make it with "
                "thermal=solid.ThermalExpansion(coefficient, T - T0)."
            )
        T = as_positive(absolute_temperature, "absolute_temperature")
        n = self._size()
        stress_per_degree = self._stress_of(self._expansion(self.thermal, n), n)
        return ufl.inner(
            T * ufl.inner(Dt(self.strain(u)), stress_per_degree), guarded(ufl.as_ufl(s))
        )

    def _viscous_stress(self, u: Expr) -> Expr:
        return self._stress_of(symmetric(gradient(Dt(u))), self._directions(u))

    def _size(self) -> int:
        """The dimension of the stiffness."""
        return 3

    def _directions(self, u: Expr) -> int:
        if self.plane is AXISYMMETRIC and self.thermal:
            alpha = entries(self.thermal.coefficient, "coefficient")
            if alpha.shape == (3, 3):
                require_no_twist(alpha, ([0, 1, 2, 2], [2, 2, 0, 1]), "coefficient of expansion")
        return stressed_directions(u, self.plane)

    def _expansion(self, thermal: ThermalExpansion, n: int) -> Expr:
        """The coefficient of expansion in the mesh's axes."""
        return thermal._matrix(n)

    def _thermal_strain(self, n: int) -> Expr:
        if self.thermal is None:
            return ufl.zero(3, 3)
        return self._expansion(self.thermal, n) * self.thermal._change()

    def _elastic_strain(self, u: Expr) -> Expr:
        """Right in the directions that carry stress."""
        return symmetric(gradient(u)) - self._thermal_strain(self._directions(u))


@dataclass(frozen=True, eq=False)
class Isotropic(Hookean, LinearElastic):
    """Isotropic linear elasticity: ``stress = 2 mu e + lambda tr(e) I``, for the elastic strain e.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        plane: In 2-D, ``PLANE_STRESS``, ``PLANE_STRAIN`` or ``AXISYMMETRIC``. In 1-D the body is a
            bar with free sides, unless ``PLANE_STRAIN`` holds them.
        thermal: A ``ThermalExpansion``, if there is one.

    Example:
        >>> steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
        >>> R = steel.internal_work(w, z) * dx + solid.traction(z, (1e6, 0)) * ds("right")
    """
