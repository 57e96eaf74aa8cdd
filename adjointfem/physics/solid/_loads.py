"""Inertia and applied loads, signed for a residual."""

import ufl

from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter, as_positive
from ._kinematics import as_displacement, dimension, gradient, resized


def inertia(u: Expr, v: Expr, density: Parameter) -> Expr:
    """``density u'' . v``, for ``dx``. The density is that of the undeformed body."""
    acceleration = as_displacement(Dt(u, 2))
    return as_positive(density, "density") * ufl.inner(acceleration, as_displacement(v))


def body_force(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, for ``dx``. The force is on a unit of undeformed volume, as ``rho g`` is."""
    return -work(force, v, "force")


def traction(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, for ``ds``. The force is on a unit of undeformed area, and does not turn."""
    return -work(force, v, "force")


def pressure(v: Expr, p: Parameter) -> Expr:
    """``p N . v``, for ``ds``. A positive p pushes against the undeformed outward normal N."""
    return work(as_parameter(p, "p") * _normal(v), v, "p")


def follower_pressure(u: Expr, v: Expr, p: Parameter) -> Expr:
    """``p (det F) F^-T N . v``, for ``ds``: a pressure on the deformed surface (Nanson).

    In 1-D and 2-D, the area's extent in the missing directions is taken not to change.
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
