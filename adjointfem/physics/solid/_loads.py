"""Inertia and applied loads, signed for a residual."""

import ufl

from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter, as_positive
from ._kinematics import as_displacement, dimension, gradient, resized


def inertia(u: Expr, v: Expr, density: Parameter) -> Expr:
    """``density u'' . v``, for ``dx``.

    Args:
        u: The displacement.
        v: The displacement's test function.
        density: The mass of a unit of undeformed volume.

    Example:
        >>> R = solid.inertia(w, z, 7850) * dx
    """
    acceleration = as_displacement(Dt(u, 2))
    return as_positive(density, "density") * ufl.inner(acceleration, as_displacement(v))


def body_force(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, for ``dx``.

    Args:
        v: The displacement's test function.
        force: That on a unit of undeformed volume, as ``rho g`` is.

    Example:
        >>> weight = solid.body_force(z, (0, -7850 * 9.81)) * dx
    """
    return -work(force, v, "force")


def traction(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, for ``ds``.

    Args:
        v: The displacement's test function.
        force: That on a unit of undeformed area. It does not turn.

    Example:
        >>> pull = solid.traction(z, (1e6 * t, 0)) * ds("right")
    """
    return -work(force, v, "force")


def pressure(v: Expr, p: Parameter) -> Expr:
    """``p N . v``, for ``ds``, with the undeformed outward normal N.

    Args:
        v: The displacement's test function.
        p: The pressure. A positive one pushes against N.

    Example:
        >>> push = solid.pressure(z, 1e5) * ds("right")
    """
    return work(as_parameter(p, "p") * _normal(v), v, "p")


def follower_pressure(u: Expr, v: Expr, p: Parameter) -> Expr:
    """``p (det F) F^-T N . v``, for ``ds``: a pressure on the deformed surface (Nanson).

    In 1-D and 2-D, the area's extent in the missing directions is taken not to change. On a
    revolved mesh, it grows with the radius.

    Args:
        u: The displacement.
        v: The displacement's test function.
        p: The pressure, on a unit of deformed area. A positive one pushes inward.

    Example:
        >>> push = solid.follower_pressure(w, z, 1e5) * ds("right")
    """
    area = resized(ufl.cofac(ufl.Identity(3) + gradient(u)), dimension(u)) * _normal(v)
    return work(as_parameter(p, "p") * area, v, "p")


def work(force: Parameter, v: Expr, name: str) -> Expr:
    """``force . v``. In 1-D, either may be a scalar."""
    d = dimension(v)
    vector = as_parameter(force, name, [(1,), ()] if d == 1 else [(d,)])
    return ufl.inner(vector if vector.ufl_shape else ufl.as_vector([vector]), as_displacement(v))


def _normal(v: Expr) -> Expr:
    return ufl.FacetNormal(ufl.domain.extract_unique_domain(as_displacement(v)))
