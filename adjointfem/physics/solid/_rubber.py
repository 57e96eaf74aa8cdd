"""Materials that hardly change their volume, and the mixed form that keeps them from locking."""

from abc import abstractmethod
from dataclasses import dataclass

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..._arguments import require_count
from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._parameters import Parameter, as_list, as_parameter, as_positive, as_scalar
from .._section import guarded
from ._hyperelastic import FromEnergy, Hyperelastic, NeoHookean
from ._kinematics import gradient, stressed_directions, symmetric
from ._linear import Isotropic
from ._material import Material
from ._powers import power_sum


@dataclass(frozen=True, eq=False, kw_only=True)
class _Rubber(FromEnergy):
    """``psi = W(C J^(-2/3)) + bulk_modulus (J - 1)^2 / 2``."""

    bulk_modulus: Parameter = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._distortion(ufl.as_ufl(3), ufl.as_ufl(3))
        self._compressibility()

    @abstractmethod
    def _distortion(self, first: Expr, second: Expr) -> Expr:
        """W, from its argument's invariants."""

    def _compressibility(self) -> Expr:
        given = self.bulk_modulus
        return ufl.zero() if given is None else 1 / as_positive(given, "bulk_modulus")

    def _of_shape(self, F: Expr) -> Expr:
        scale, cofactor = ufl.det(F) ** (-2 / 3), ufl.cofac(F)
        return self._distortion(scale * ufl.inner(F, F), scale**2 * ufl.inner(cofactor, cofactor))

    def _energy(self, F: Expr) -> Expr:
        if self.bulk_modulus is None:
            raise ValueError(
                "With no bulk_modulus the volume cannot change, which takes a pressure field. Use "
                "solid.mixed(material, p)."
            )
        return self._of_shape(F) + (ufl.det(F) - 1) ** 2 / (2 * self._compressibility())


@dataclass(frozen=True, eq=False)
class MooneyRivlin(_Rubber):
    """``psi = c10 (I1 - 3) + c01 (I2 - 3) + bulk_modulus (J - 1)^2 / 2``.

    The invariants are those of ``F^T F J^(-2/3)``. The shear modulus at rest is ``2 (c10 + c01)``.

    Args:
        c10: The factor of the first invariant.
        c01: That of the second.
        plane: Below 3-D, ``PLANE_STRAIN`` or ``AXISYMMETRIC``.
        thermal: A ``ThermalExpansion``, if there is one.
        bulk_modulus: With none the volume is kept, and it serves only in ``mixed``.

    Example:
        >>> rubber = solid.MooneyRivlin(0.3, 0.1, bulk_modulus=20, plane=solid.PLANE_STRAIN)
        >>> R = rubber.internal_work(w, z) * dx(degree=2)
    """

    c10: Parameter
    c01: Parameter

    def _distortion(self, first: Expr, second: Expr) -> Expr:
        c10, c01 = as_parameter(self.c10, "c10"), as_parameter(self.c01, "c01")
        _require_stiff(c10 + c01, "c10 + c01")
        return c10 * (first - 3) + c01 * (second - 3)


@dataclass(frozen=True, eq=False)
class Ogden(_Rubber):
    """``psi = sum_p mu_p (sum_i s_i^alpha_p - 3) / alpha_p + bulk_modulus (J - 1)^2 / 2``.

    The s are the principal stretches of ``F J^(-1/3)``; derivatives are exact where they coincide
    too. The shear modulus at rest is ``sum mu alpha / 2``. Abaqus's mu is this ``mu alpha / 2``.

    Args:
        mu: The moduli, as a list or a vector.
        alpha: As many exponents, none of them zero.
        plane: Below 3-D, ``PLANE_STRAIN`` or ``AXISYMMETRIC``.
        thermal: A ``ThermalExpansion``, if there is one.
        bulk_modulus: With none the volume is kept, and it serves only in ``mixed``.

    Example:
        >>> rubber = solid.Ogden([0.6, -0.01], [1.3, -2], bulk_modulus=9, plane=solid.PLANE_STRAIN)
        >>> R = rubber.internal_work(w, z) * dx(degree=2)
    """

    mu: Parameter
    alpha: Parameter

    def _distortion(self, first: Expr, second: Expr) -> Expr:
        moduli, exponents = as_list(self.mu, "mu"), as_list(self.alpha, "alpha")
        if len(moduli) != len(exponents) or any(isinstance(a, ufl.classes.Zero) for a in exponents):
            raise ValueError("Ogden needs an alpha for each mu, and none of them zero.")
        pairs = list(zip(moduli, exponents, strict=True))
        _require_stiff(sum(mu * a for mu, a in pairs), "The sum of mu alpha")
        return sum(mu / a * (power_sum(first, second, a / 2) - 3) for mu, a in pairs)


def mixed_space(mesh: Mesh, degree: int = 2) -> fem.FunctionSpace:
    """Taylor and Hood's displacements, with continuous pressures of one degree less. Collective.

    Args:
        mesh: One in 2-D or 3-D.
        degree: That of the displacements, from 2.

    Example:
        >>> state = af.State(solid.mixed_space(mesh))
        >>> displacement, pressure = ufl.split(state)
    """
    require_count(degree - 1, "One less than the degree")
    cell, shape = mesh.basix_cell(), (mesh.geometry.dim,)
    parts = (
        basix.ufl.element("P", cell, degree, shape=shape),
        basix.ufl.element("P", cell, degree - 1),
    )
    return fem.functionspace(mesh, basix.ufl.mixed_element(list(parts)))


def mixed(material: Material, p: Expr) -> Material:
    """The same material with its pressure as a field, so that it does not lock as nu nears 0.5.

    The energy ``K d^2 / 2`` of the dilation d becomes ``-p d - p^2 / 2 K``. The result has a
    material's methods, and ``volume_constraint(u, q)``, which is ``-(d + p / K) q``. Add that to
    the residual, for the pressure's test function q.

    Args:
        material: An ``Isotropic``, ``NeoHookean``, ``MooneyRivlin`` or ``Ogden``, whose nu may be
            0.5. The d and K of a ``NeoHookean`` are ``ln J`` and Lame's lambda.
        p: The pressure, as from ``mixed_space``.

    Example:
        >>> M = solid.mixed_space(mesh)
        >>> (w, p), (z, q) = ufl.split(af.State(M)), ufl.TestFunctions(M)
        >>> rubber = solid.mixed(solid.NeoHookean(1e6, 0.5, plane=solid.PLANE_STRAIN), p)
        >>> R = (rubber.internal_work(w, z) + rubber.volume_constraint(w, q)) * dx(degree=4)
    """
    pressure = as_parameter(p, "The pressure")
    if isinstance(material, Isotropic):
        return _MixedLinear(material, pressure, plane=material.plane)
    if isinstance(material, NeoHookean | _Rubber):
        return _MixedFinite(material, pressure, plane=material.plane, thermal=material.thermal)
    raise TypeError(
        "The mixed form takes an Isotropic, NeoHookean, MooneyRivlin or Ogden material, not a "
        f"{type(material).__name__}."
    )


@dataclass(frozen=True, eq=False)
class _MixedLinear(Material):
    material: Isotropic
    p: Expr

    def strain(self, u: Expr) -> Expr:
        if stressed_directions(u, self.plane) < 3:
            raise ValueError("Sheets and bars do not lock, so use the material as it is.")
        return symmetric(gradient(u))

    def stress(self, u: Expr) -> Expr:
        return 2 * self.material._shear_modulus() * ufl.dev(
            self._elastic(u)
        ) - self.p * ufl.Identity(3)

    def first_piola_stress(self, u: Expr) -> Expr:
        return self.stress(u)

    def strain_energy(self, u: Expr) -> Expr:
        return ufl.inner(self.stress(u), self._elastic(u)) / 2

    def volume_constraint(self, u: Expr, q: Expr) -> Expr:
        E, nu = self.material._moduli()
        return -ufl.inner(ufl.tr(self._elastic(u)) + 3 * (1 - 2 * nu) / E * self.p, guarded(q))

    def _viscous_stress(self, u: Expr) -> Expr:
        return 2 * self.material._shear_modulus() * ufl.dev(self.strain(Dt(u)))

    def _elastic(self, u: Expr) -> Expr:
        return self.strain(u) - self.material._thermal_strain(3)


@dataclass(frozen=True, eq=False)
class _MixedFinite(FromEnergy):
    material: NeoHookean | _Rubber
    p: Expr

    def volume_constraint(self, u: Expr, q: Expr) -> Expr:
        def excess(F: Expr) -> Expr:
            _, dilation, compressibility = self._split(F)
            return dilation + compressibility * self.p

        return -ufl.inner(self._expanded(excess, self.deformation_gradient(u)), guarded(q))

    def _energy(self, F: Expr) -> Expr:
        rest, dilation, compressibility = self._split(F)
        return rest - self.p * (dilation + compressibility * self.p / 2)

    def _viscous_stress(self, u: Expr) -> Expr:
        return Hyperelastic(lambda F: self._split(F)[0], plane=self.plane)._viscous_stress(u)

    def _split(self, F: Expr) -> tuple[Expr, Expr, Expr]:
        if isinstance(material := self.material, _Rubber):
            return material._of_shape(F), ufl.det(F) - 1, material._compressibility()
        as_scalar(material.nu, "In the mixed form, nu", lambda nu: nu > 0, "positive")
        (_, nu), mu, log_J = material._moduli(), material._shear_modulus(), ufl.ln(ufl.det(F))
        return mu * ((ufl.inner(F, F) - 3) / 2 - log_J), log_J, (1 - 2 * nu) / (2 * mu * nu)


def _require_stiff(modulus: Expr, name: str) -> None:
    if isinstance(modulus, ufl.classes.ConstantValue) and float(modulus) <= 0:
        raise ValueError(f"{name} must be positive, or the material does not resist shear.")
