"""Boussinesq's approximation."""

from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter, as_positive


def buoyancy(
    T: Expr,
    gravity: Parameter,
    expansion: Parameter,
    *,
    reference: Parameter = 0,
    density: Parameter = 1,
) -> Expr:
    """``-density expansion (T - reference) gravity``: a fluid's ``body_force``, by Boussinesq.

    The weight at the reference temperature is left out, and so is its part of the pressure.

    Args:
        T: The temperature.
        gravity: Its acceleration, a vector.
        expansion: The part by which the volume grows for each degree.
        reference: The temperature at which the fluid has its density.
        density: The mass of a unit volume there.

    Example:
        >>> air = flow.NavierStokes(1.8e-5, body_force=flow.buoyancy(u, (0, -9.81), 3.4e-3))
    """
    rise = as_parameter(T, "The temperature") - as_parameter(reference, "The reference temperature")
    lightening = (
        as_positive(density, "The density") * as_parameter(expansion, "The expansion") * rise
    )
    return -lightening * as_parameter(gravity, "gravity", [(2,), (3,)])
