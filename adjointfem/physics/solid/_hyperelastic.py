"""Finite strains: materials that are given by their stored energy."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import ufl

from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._parameters import as_parameter
from ._hooke import Hookean
from ._kinematics import gradient, stressed_directions, symmetric
from ._linear import Expanding

I = ufl.Identity(3)


class FiniteStrain(Expanding):
    """The measures of strain and stress that follow from F and P."""

    @abstractmethod
    def deformation_gradient(self, u: Expr) -> Expr:
        """``F = I + grad u``, 3 x 3."""

    def stress(self, u: Expr) -> Expr:
        """The Cauchy stress ``P F^T / det F``, 3 x 3."""
        F = self.deformation_gradient(u)
        return self.first_piola_stress(u) * F.T / ufl.det(F)

    def _free_stretch(self, n: int = 3) -> Expr:
        assert self.thermal is not None
        return I + self.thermal._matrix(n) * self.thermal._change()

    def _expanded(self, density: Callable[[Expr], Expr], F: Expr) -> Expr:
        """A function of the elastic part of F, for a unit of the volume before it was heated."""
        if self.thermal is None:
            return density(F)
        free = self._free_stretch()
        return ufl.det(free) * density(F * ufl.inv(free))


class FromEnergy(FiniteStrain):
    """A material whose stress and stiffness UFL derives from its energy."""

    @abstractmethod
    def _energy(self, F: Expr) -> Expr: ...

    def deformation_gradient(self, u: Expr) -> Expr:
        """``F = I + grad u``, 3 x 3."""
        if stressed_directions(u, self.plane) < 3:
            raise ValueError(
                f"{type(self).__name__} has no closed form for how far a thin sheet or a bar "
                "contracts. Hold the other directions with plane=solid.PLANE_STRAIN, mesh them, or "
                "use StVenantKirchhoff, which has plane stress and bars."
            )
        return I + gradient(u)

    def strain(self, u: Expr) -> Expr:
        """The Green strain ``(F^T F - I) / 2``, 3 x 3."""
        self.deformation_gradient(u)
        return _green_strain(gradient(u))

    def strain_energy(self, u: Expr) -> Expr:
        """``psi(F)``."""
        return self._expanded(self._energy, self.deformation_gradient(u))

    def first_piola_stress(self, u: Expr) -> Expr:
        """``P = d psi / dF``, 3 x 3."""
        F = ufl.variable(self.deformation_gradient(u))
        return ufl.diff(self._expanded(self._energy, F), F)

    def second_piola_stress(self, u: Expr) -> Expr:
        """``S = F^-1 P``, 3 x 3."""
        return ufl.inv(self.deformation_gradient(u)) * self.first_piola_stress(u)

    def _viscous_stress(self, u: Expr) -> Expr:
        # The stiffness at rest is the second derivative of the energy at F = I.
        F, (i, j, k, l) = ufl.variable(I), ufl.indices(4)
        C = ufl.diff(ufl.diff(self._energy(F), F), F)
        S = ufl.as_tensor(C[i, j, k, l] * _green_rate(u)[k, l], (i, j))
        return self.deformation_gradient(u) * S


@dataclass(frozen=True, eq=False)
class Hyperelastic(FromEnergy):
    """The material that stores ``energy(F)`` in a unit of undeformed volume.

    Args:
        energy: A function that takes the deformation gradient, always 3 x 3, and returns a scalar
            in UFL.
        plane: Below 3-D, ``PLANE_STRAIN`` or ``AXISYMMETRIC``: plane stress and bars with free
            sides are refused.
        thermal: A ``ThermalExpansion``, if there is one.

    Example:
        >>> def energy(F):
        ...     return (inner(F, F) - 3) / 2 - ufl.ln(ufl.det(F))
        >>> R = solid.Hyperelastic(energy, plane=solid.PLANE_STRAIN).internal_work(w, z) * dx
    """

    energy: Callable[[Expr], Expr]

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.energy, ufl.core.expr.Expr) or not callable(self.energy):
            raise TypeError("energy must be a Python function of F: Hyperelastic(lambda F: ...).")

    def _energy(self, F: Expr) -> Expr:
        return as_parameter(self.energy(F), "energy(F)")


@dataclass(frozen=True, eq=False)
class NeoHookean(Hookean, FromEnergy):
    """``psi = mu (F : F - 3) / 2 - mu ln J + lambda (ln J)^2 / 2``, with ``J = det F``.

    At small strain it is ``Isotropic(E, nu)``.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        plane: Below 3-D, ``PLANE_STRAIN`` or ``AXISYMMETRIC``: plane stress and bars with free
            sides are refused.
        thermal: A ``ThermalExpansion``, if there is one.

    Example:
        >>> rubber = solid.NeoHookean(1e6, 0.45, plane=solid.PLANE_STRAIN)
        >>> R = rubber.internal_work(w, z) * dx
    """

    def _energy(self, F: Expr) -> Expr:
        log_J = ufl.ln(ufl.det(F))
        stretch = (ufl.inner(F, F) - 3) / 2
        return self._shear_modulus() * (stretch - log_J + self._contraction(3) * log_J**2)


@dataclass(frozen=True, eq=False)
class StVenantKirchhoff(Hookean, FiniteStrain):
    """``psi = mu e : e + lambda tr(e)^2 / 2``, for the Green strain e.

    The material softens under compression, and collapses at a stretch of ``1 / sqrt(3)``.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        plane: As for ``Isotropic``. Plane stress and bars are exact.
        thermal: A ``ThermalExpansion``, if there is one.

    Example:
        >>> sheet = solid.StVenantKirchhoff(210e9, 0.3, plane=solid.PLANE_STRESS)
        >>> R = sheet.internal_work(w, z) * dx
    """

    def strain(self, u: Expr) -> Expr:
        """The Green strain ``(F^T F - I) / 2``, 3 x 3."""
        n = stressed_directions(u, self.plane)
        elastic = self._completed(self._elastic_strain(u), n)
        if self.thermal is None:
            return elastic
        free = self._free_stretch(n)
        return free * elastic * free + _green_strain(free - I)

    def deformation_gradient(self, u: Expr) -> Expr:
        """``F = I + grad u``, 3 x 3, with the change in thickness of a sheet or a bar."""
        n, e = stressed_directions(u, self.plane), self.strain(u)
        thickening = [ufl.sqrt(1 + 2 * e[i, i]) - 1 if i >= n else 0 for i in range(3)]
        return I + gradient(u) + ufl.diag(ufl.as_vector(thickening))

    def strain_energy(self, u: Expr) -> Expr:
        """``S : e / 2``."""
        return ufl.inner(self.second_piola_stress(u), self._excess_strain(u)) / 2

    def first_piola_stress(self, u: Expr) -> Expr:
        """``P = F S``, 3 x 3."""
        # S is zero in the free directions, so their stretch, with its root, can stay out.
        return (I + gradient(u)) * self.second_piola_stress(u)

    def second_piola_stress(self, u: Expr) -> Expr:
        """``S = 2 mu e + lambda tr(e) I``, 3 x 3."""
        n = stressed_directions(u, self.plane)
        stress = self._stress_of(self._elastic_strain(u), n)
        if self.thermal is None:
            return stress
        free = self._free_stretch(n)
        return ufl.det(free) * ufl.inv(free) * stress * ufl.inv(free)

    def _excess_strain(self, u: Expr) -> Expr:
        """The Green strain beyond that of free expansion."""
        strain, n = _green_strain(gradient(u)), stressed_directions(u, self.plane)
        return strain if self.thermal is None else strain - _green_strain(self._free_stretch(n) - I)

    def _elastic_strain(self, u: Expr) -> Expr:
        if self.thermal is None:
            return self._excess_strain(u)
        inverse = ufl.inv(self._free_stretch(stressed_directions(u, self.plane)))
        return inverse * self._excess_strain(u) * inverse

    def _viscous_stress(self, u: Expr) -> Expr:
        S = self._stress_of(_green_rate(u), stressed_directions(u, self.plane))
        return (I + gradient(u)) * S


def _green_strain(H: Expr) -> Expr:
    """In terms of grad u, since F^T F - I would lose a small strain to round-off."""
    return symmetric(H) + H.T * H / 2


def _green_rate(u: Expr) -> Expr:
    return symmetric((I + gradient(u)).T * gradient(Dt(u)))
