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
    """The integrand of the mass, for ``dx``: the density itself."""
    return as_positive(density, "density")


def external_compliance(u: Expr, force: Parameter) -> Expr:
    """``force . u``, for the measure on which the force acts. Add one such term for each load."""
    return work(force, u, "force")


def internal_compliance(u: Expr, material: Material) -> Expr:
    """``P : grad u``, for ``dx``: twice the strain energy of a linear material with no expansion.

    At equilibrium on supports that do not move, it equals the external compliance.
    """
    if not isinstance(material, Material):
        raise TypeError("internal_compliance takes the displacement first, and then a material.")
    return material.internal_work(u, u)


def displacement_magnitude(u: Expr, *, smoothing: Parameter = _SMOOTHING) -> Expr:
    """``sqrt(u . u + smoothing^2)``. See ``von_mises`` for the smoothing."""
    return _root(ufl.inner(as_displacement(u), as_displacement(u)), smoothing)


def von_mises(stress: Parameter, *, smoothing: Parameter = _SMOOTHING) -> Expr:
    """``sqrt(3 J2 + smoothing^2)`` of a 3 x 3 stress, where ``J2 = dev stress : dev stress / 2``.

    The default smoothing changes no digit, and keeps every derivative finite at zero stress. The
    kink there remains, with a curvature of ``1 / smoothing``. To round it off for an optimiser,
    give a small stress.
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

    The strengths t and c are both positive. The material fails at ``2 t c / (sqrt(3) (t + c))``,
    which a uniaxial stress of t or of -c reaches. The smoothing is that of ``von_mises``.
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
