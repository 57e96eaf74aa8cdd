"""Hooke's law for an isotropic material, when only the first n directions carry stress."""

from dataclasses import dataclass
from typing import Any, Self

import ufl

from ...variables.expressions import Expr, is_zero
from .._parameters import Parameter, as_parameter, as_positive, as_scalar
from ._kinematics import resized
from ._material import Material


@dataclass(frozen=True, eq=False)
class Hookean(Material):
    """A material whose stiffness at rest is given by Young's modulus and Poisson's ratio."""

    E: Parameter
    nu: Parameter

    def __post_init__(self) -> None:
        super().__post_init__()
        self._moduli()

    @classmethod
    def from_lame(cls, lame: Parameter, mu: Parameter, **options: Any) -> Self:
        """The material with Lame's first parameter and the shear modulus mu.

        Args:
            lame: Lambda, which must exceed ``-2 mu / 3``.
            mu: The shear modulus.
            **options: Those of the class, such as ``plane``.
        """
        first, shear = as_parameter(lame, "lame"), as_positive(mu, "mu")
        bulk = 3 * first + 2 * shear
        if isinstance(bulk, ufl.classes.ConstantValue) and float(bulk) <= 0:
            raise ValueError(
                f"lame must exceed -2 mu / 3, or the material is unstable; not {lame}."
            )
        return cls(shear * bulk / (first + shear), first / (2 * (first + shear)), **options)

    def _moduli(self) -> tuple[Expr, Expr]:
        nu = as_scalar(self.nu, "nu", lambda nu: -1 < nu <= 0.5, "above -1 and at most 0.5")
        return as_positive(self.E, "E"), nu

    def _shear_modulus(self) -> Expr:
        E, nu = self._moduli()
        return E / (2 * (1 + nu))

    def _contraction(self, n: int) -> Expr:
        """How far a free direction shrinks for a unit of dilation; also lambda / (2 mu)."""
        _, nu = self._moduli()
        if is_zero(1 - (n - 1) * nu):
            raise ValueError(
                "With nu = 0.5 the volume cannot change, which displacements alone can model only "
                "in plane stress or in a bar. Take nu below 0.5, or add a pressure field, as "
                "solid.mixed does."
            )
        return nu / (1 - (n - 1) * nu)

    def _stress_of(self, strain: Expr, n: int) -> Expr:
        """The stress, from the strain in the first n directions."""
        e = resized(strain, n)
        dilation = self._contraction(n) * ufl.tr(e) * ufl.Identity(n)
        return resized(2 * self._shear_modulus() * (e + dilation), 3)

    def _completed(self, strain: Expr, n: int) -> Expr:
        """The strain, with that in the other directions which leaves them free of stress."""
        if n == 3:
            return strain
        e, free = resized(strain, n), ufl.diag(ufl.as_vector([int(i >= n) for i in range(3)]))
        return resized(e, 3) - self._contraction(n) * ufl.tr(e) * free
