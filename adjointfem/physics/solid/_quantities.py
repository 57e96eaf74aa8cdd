"""Quantities of interest, as integrands and as fields for the smooth maxima."""

from math import sqrt

import ufl

from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter, as_positive
from ._kinematics import as_displacement
from ._loads import work
from ._material import Material

# Far below any stress or length in any units, and yet its inverse fifth power does not overflow.
_SMOOTHING = 1e-30


def mass(density: Parameter) -> Expr:
    """The integrand of the mass, for ``dx``: the density itself.

    Args:
        density: The mass of a unit of undeformed volume.

    Example:
        >>> af.integrate(solid.mass(8000 * rho) * dx)
        4000.0
    """
    return as_positive(density, "density")


def external_compliance(u: Expr, force: Parameter) -> Expr:
    """``force . u``, for the measure on which the force acts. Add one such term for each load.

    Args:
        u: The displacement.
        force: The load, as it is given to ``traction`` or ``body_force``.

    Example:
        >>> compliance = solid.external_compliance(w, (1e6, 0)) * ds("right")
    """
    return work(force, u, "force")


def internal_compliance(u: Expr, material: Material) -> Expr:
    """``P : grad u``, for ``dx``: twice the strain energy of a linear material with no expansion.

    At equilibrium on supports that do not move, it equals the external compliance.

    Args:
        u: The displacement.
        material: An elastic or a hyperelastic one.

    Example:
        >>> steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
        >>> compliance = solid.internal_compliance(w, steel) * dx
    """
    if not isinstance(material, Material):
        raise TypeError("internal_compliance takes the displacement first, and then a material.")
    return material.internal_work(u, u)


def displacement_magnitude(u: Expr, *, smoothing: Parameter = _SMOOTHING) -> Expr:
    """``sqrt(u . u + smoothing^2)``.

    Args:
        u: The displacement.
        smoothing: A length, which rounds the kink at zero off as in ``von_mises``.

    Example:
        >>> largest = af.PNorm(solid.displacement_magnitude(w), dx, p=8)
    """
    return _root(ufl.inner(as_displacement(u), as_displacement(u)), smoothing)


def von_mises(stress: Parameter, *, smoothing: Parameter = _SMOOTHING) -> Expr:
    """``sqrt(3 J2 + smoothing^2)`` of a 3 x 3 stress, where ``J2 = dev stress : dev stress / 2``.

    The default smoothing changes no digit, and keeps every derivative finite at zero stress. The
    kink there remains, with a curvature of ``1 / smoothing``.

    Args:
        stress: As from ``material.stress(u)``.
        smoothing: A stress. To round the kink off for an optimiser, give a small one.

    Example:
        >>> steel = solid.Isotropic(210e9, 0.3, plane=solid.PLANE_STRESS)
        >>> peak = af.PNorm(solid.von_mises(steel.stress(w)), dx, p=8)
    """
    deviator = ufl.dev(_as_stress(stress))
    return _root(1.5 * ufl.inner(deviator, deviator), smoothing)


def drucker_prager(
    stress: Parameter,
    *,
    tensile_strength: Parameter,
    compressive_strength: Parameter,
    smoothing: Parameter = _SMOOTHING,
) -> Expr:
    """``sqrt(J2) - B tr(stress)``, with ``B = (t - c) / (sqrt(3) (t + c))``.

    The material fails at ``2 t c / (sqrt(3) (t + c))``, which a uniaxial stress of t or of -c
    reaches.

    Args:
        stress: 3 x 3, as from ``material.stress(u)``.
        tensile_strength: t, which is positive.
        compressive_strength: c, which is positive too.
        smoothing: That of ``von_mises``.

    Example:
        >>> stress = solid.Isotropic(30e3, 0.2, plane=solid.PLANE_STRAIN).stress(w)
        >>> demand = solid.drucker_prager(stress, tensile_strength=3, compressive_strength=30)
    """
    t = as_positive(tensile_strength, "tensile_strength")
    c = as_positive(compressive_strength, "compressive_strength")
    shear, trace = von_mises(stress, smoothing=smoothing), ufl.tr(_as_stress(stress))
    return (shear - (t - c) / (t + c) * trace) / sqrt(3)


def _as_stress(stress: Parameter) -> Expr:
    # A 2 x 2 stress would leave out the stress along z of plane strain.
    return as_parameter(stress, "The stress, as from material.stress(u),", [(3, 3)])


def _root(square: Expr, smoothing: Parameter) -> Expr:
    return ufl.sqrt(square + as_positive(smoothing, "smoothing") ** 2)
