"""Heat conduction: c dT/dt + div q = r, with Fourier's law q = -k grad T.

T is the temperature and v its test function. A residual is the sum of some terms over the cells,
and of others over the boundary; a boundary with no term and no condition is insulated::

    R = (storage(T, v, c) + conduction(T, v, k) + source(v, r)) * dx + convection(T, v, h, T0) * ds

Every parameter may depend on T. ``storage`` is collective, as ``Dt`` is. For a body of
revolution, take the measures of ``axisymmetric.revolve``.
"""

import numpy as np
import ufl

from ..symbolic.rates import Dt
from ..variables.expressions import Expr
from . import tensors
from ._parameters import Parameter, as_not_negative, as_parameter, as_positive, as_scalar
from ._section import guarded

__all__ = [
    "STEFAN_BOLTZMANN",
    "advection",
    "compliance",
    "conduction",
    "convection",
    "flux",
    "influx",
    "liquid_fraction",
    "melting",
    "orthotropic",
    "radiation",
    "source",
    "storage",
]

STEFAN_BOLTZMANN = 5.670374419e-8
"""In W / (m² K⁴)."""


def storage(T: Expr, v: Expr, capacity: Parameter) -> Expr:
    """c (dT/dt) v: the rate at which heat is stored.

    Args:
        T: The temperature.
        v: Its test function.
        capacity: c, the heat capacity of a unit volume: density times specific heat.

    Example:
        >>> R = (heat.storage(u, v, 7850 * 460) + heat.conduction(u, v, 45)) * dx
    """
    return as_not_negative(capacity, "The heat capacity") * Dt(_field(T)) * _field(v, "v")


def melting(
    T: Expr, v: Expr, latent_heat: Parameter, solidus: Parameter, liquidus: Parameter
) -> Expr:
    """L (d liquid_fraction / dt) v: the latent heat's part of the enthalpy, beside ``storage``.

    It is differenced as the fraction is, so ``BDF`` and ``DIRK`` conserve the heat at any step.

    Args:
        T: The temperature.
        v: Its test function.
        latent_heat: L, that of a unit volume.
        solidus: The temperature at which melting begins.
        liquidus: That at which it ends. For a pure substance, take a small interval about its own.

    Example:
        >>> R = (heat.storage(u, v, 2e6) + heat.melting(u, v, 3e8, -0.1, 0.1)) * dx(degree=4)
    """
    latent = as_not_negative(latent_heat, "The latent heat")
    return latent * Dt(liquid_fraction(T, solidus, liquidus)) * _field(v, "v")


def liquid_fraction(T: Expr, solidus: Parameter, liquidus: Parameter) -> Expr:
    """It rises from 0 to 1 as a cubic, whose slope vanishes at both ends.

    Args:
        T: The temperature.
        solidus: That at which melting begins.
        liquidus: That at which it ends, which is higher.

    Example:
        >>> problem.solve()
        >>> af.integrate(heat.liquid_fraction(u, 0.25, 0.75) * dx)
        0.5
    """
    low, high = as_parameter(solidus, "The solidus"), as_parameter(liquidus, "The liquidus")
    if isinstance(gap := high - low, ufl.classes.ConstantValue) and float(gap) <= 0:
        raise ValueError("The liquidus must lie above the solidus, if only by a little.")
    part = ufl.max_value(ufl.min_value((_field(T) - low) / gap, 1), 0)
    return part**2 * (3 - 2 * part)


def advection(T: Expr, v: Expr, velocity: Parameter, capacity: Parameter = 1) -> Expr:
    """c (velocity · grad T) v: the heat that a flow carries.

    It is not stabilised, so a cell's Peclet number should be under about 2.

    Args:
        T: The temperature.
        v: Its test function.
        velocity: The flow's.
        capacity: c, as in ``storage``.

    Example:
        >>> R += heat.advection(u, v, (0.5, 0)) * dx
    """
    gradient, c = ufl.grad(_field(T)), as_not_negative(capacity, "The heat capacity")
    return (
        c
        * ufl.dot(as_parameter(velocity, "The velocity", [gradient.ufl_shape]), gradient)
        * _field(v, "v")
    )


def conduction(T: Expr, v: Expr, conductivity: Parameter) -> Expr:
    """grad v · k grad T.

    Args:
        T: The temperature.
        v: Its test function.
        conductivity: k, a scalar or a matrix.

    Example:
        >>> R = heat.conduction(u, v, k * (1 + u / 100)) * dx
    """
    return -ufl.inner(flux(T, conductivity), ufl.grad(_field(v, "v")))


def source(v: Expr, power: Parameter) -> Expr:
    """-r v: a source of heat.

    Args:
        v: The temperature's test function.
        power: r, the power that a unit volume gains.

    Example:
        >>> R += heat.source(v, 1e3 * x[0]) * dx
    """
    return -as_parameter(power, "A source's power") * _field(v, "v")


def influx(v: Expr, power: Parameter) -> Expr:
    """-g v on a boundary, through which heat enters.

    Args:
        v: The temperature's test function.
        power: g = -q · n, the power that enters through a unit area.

    Example:
        >>> R += heat.influx(v, 500) * ds("right")
    """
    return -as_parameter(power, "The power that enters") * _field(v, "v")


def convection(T: Expr, v: Expr, coefficient: Parameter, ambient: Parameter) -> Expr:
    """h (T - T₀) v on a boundary, which loses heat to a fluid at the ambient temperature T₀.

    Args:
        T: The temperature.
        v: Its test function.
        coefficient: h, the power that a unit area loses for each degree.
        ambient: T₀.

    Example:
        >>> R += heat.convection(u, v, 25, ambient=20) * ds("right")
    """
    h = as_not_negative(coefficient, "The heat transfer coefficient")
    return h * (_field(T) - as_parameter(ambient, "The ambient temperature")) * _field(v, "v")


def radiation(
    T: Expr,
    v: Expr,
    emissivity: Parameter,
    ambient: Parameter,
    stefan_boltzmann: Parameter = STEFAN_BOLTZMANN,
) -> Expr:
    """ε s (T⁴ - T₀⁴) v on a boundary, a grey surface that sees only surroundings at T₀.

    Temperatures are absolute. The term has no slope at T = 0, so start a steady solve from a
    temperature above that.

    Args:
        T: The temperature.
        v: Its test function.
        emissivity: ε, from 0 to 1.
        ambient: T₀.
        stefan_boltzmann: s, by default in SI units.

    Example:
        >>> R += heat.radiation(u, v, 0.8, ambient=293.15) * ds("right")
    """
    emissivity = as_scalar(emissivity, "The emissivity", lambda e: 0 <= e <= 1, "from 0 to 1")
    ambient = as_scalar(
        ambient, "The ambient temperature", lambda t: t >= 0, "absolute in radiation, so at least 0"
    )
    constant = as_positive(stefan_boltzmann, "The Stefan-Boltzmann constant")
    return emissivity * constant * (_field(T) ** 4 - ambient**4) * _field(v, "v")


def flux(T: Expr, conductivity: Parameter) -> Expr:
    """The heat flux vector q = -k grad T.

    Args:
        T: The temperature.
        conductivity: k, a scalar or a matrix.

    Example:
        >>> problem.solve()
        >>> af.integrate(heat.flux(u, k)[0] * dx)
        -1.0
    """
    gradient = ufl.grad(_field(T))
    k = as_parameter(conductivity, "The conductivity", [(), 2 * gradient.ufl_shape])
    return -(k if k.ufl_shape else as_positive(conductivity, "The conductivity")) * gradient


def compliance(T: Expr, conductivity: Parameter) -> Expr:
    """grad T · k grad T / 2, whose integral a good heat sink makes small.

    In a steady body that is insulated but for a sink at T = 0, the integral is half that of r T.

    Args:
        T: The temperature.
        conductivity: k, a scalar or a matrix.

    Example:
        >>> J = af.ReducedFunctional(heat.compliance(u, k) * dx, problem, k)
        >>> J()
        0.5
    """
    return conduction(T, T, conductivity) / 2


def orthotropic(principal: Parameter, angle: Parameter, axis: Parameter = None) -> Expr:
    """The conductivity R diag(principal) Rᵀ, from two or three principal values.

    R turns the material anticlockwise, so in 2-D the first value acts along (cos angle, sin angle).

    Args:
        principal: The conductivities along the material's axes.
        angle: That of R, in radians.
        axis: What R turns about in 3-D; z by default.

    Example:
        >>> R = heat.conduction(u, v, heat.orthotropic((10, 1), np.pi / 6)) * dx
    """
    values = as_parameter(principal, "The principal conductivities", [(2,), (3,)])
    if isinstance(principal, list | tuple | np.ndarray):
        for value in principal:
            as_positive(value, "A principal conductivity")
    R = ufl.as_tensor(tensors.rotation(angle, len(values), axis))  # an array, from plain numbers
    return R * ufl.diag(values) * R.T


def _field(field: Expr, name: str = "The temperature") -> Expr:
    """The field, if it is a scalar on a mesh. A number there means that arguments are mixed up."""
    if not (isinstance(field, ufl.core.expr.Expr) and ufl.domain.extract_domains(field)):
        raise TypeError(f"{name} must be a field on a mesh, not {field!r}. Parameters come last.")
    if field.ufl_shape:
        raise ValueError(
            f"{name} must be a scalar, not of shape {field.ufl_shape}. Take the parts of a mixed "
            "function with ufl.split."
        )
    return guarded(field)
