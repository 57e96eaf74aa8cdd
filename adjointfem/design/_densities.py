"""Densities, their projection, and the material properties that they stand for."""

from abc import abstractmethod

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from ..variables.expressions import Expr
from ._arguments import Scalar, as_constant, as_numbers, space_of
from ._links import Field
from ._piecewise import TINY, clamped, componentwise

_ROUND_OFF = 1e-12
"""A filtered 0 or 1 may be so far outside [0, 1], and must keep its slope."""
_SATURATED = 20.0
"""Past it tanh is 1 to working precision, and UFL's formula for its derivative soon overflows."""


def densities(
    mesh: Mesh, value: ArrayLike = 0.5, *, shape: tuple[int, ...] = (), name: str = "densities"
) -> fem.Function:
    """A plain DG0 function, to be a control. Collective.

    Args:
        mesh: A DOLFINx mesh.
        value: That in every cell: a number, or an array of the shape.
        shape: Gives each cell several densities, as ``(2,)`` does.
        name: The field's name, for messages.

    Example:
        >>> rho = design.densities(mesh, 0.3)
        >>> af.integrate(rho * dx)
        0.3
    """
    if not isinstance(mesh, Mesh):
        raise TypeError(f"densities needs a DOLFINx mesh, not a {type(mesh).__name__}.")
    if not isinstance(shape, tuple):
        raise TypeError(f"shape must be a tuple such as (2,), not {shape!r}.")
    values = as_numbers(value, shape, "The densities' value").ravel()
    function = fem.Function(fem.functionspace(mesh, ("DG", 0, shape)), name=name)
    function.x.array.reshape(-1, len(values))[:] = values
    return function


class Heaviside(Field):
    """A smooth step at the threshold t, of sharpness b, that maps 0 to 0 and 1 to 1. Collective.

    It is ``(tanh(b t) + tanh(b (source - t))) / (tanh(b t) + tanh(b (1 - t)))``, in the source's
    space, or in DG0 for plain UFL.

    Args:
        source: A function, or UFL on one mesh.
        sharpness: b, a positive number or ``Constant``.
        threshold: t, a number or ``Constant`` from 0 to 1.
        name: The field's name, for messages.

    Example:
        >>> projected = design.Heaviside(rho, sharpness=8)
        >>> af.integrate(projected * dx)
        0.5
    """

    def __init__(
        self, source: Expr, sharpness: Scalar, threshold: Scalar = 0.5, *, name: str = "projected"
    ) -> None:
        V = space_of(source)
        self.sharpness = as_constant(V.mesh, sharpness, "sharpness", lambda b: b > 0, "positive")
        self.threshold = as_constant(
            V.mesh, threshold, "threshold", lambda t: 0 <= t <= 1, "from 0 to 1"
        )

        def step(x: Expr) -> Expr:
            return ufl.tanh(clamped(self.sharpness * (x - self.threshold), -_SATURATED, _SATURATED))

        def projected(x: Expr) -> Expr:
            return (step(x) - step(0)) / (step(1) - step(0))

        super().__init__(V, componentwise(projected, source), name=name)


class _Property(Field):
    """``void + (solid - void) share(density)``."""

    def __init__(
        self, V: fem.FunctionSpace, density: Expr, void: Scalar, solid: Scalar, name: str
    ) -> None:
        self.void = as_constant(V.mesh, void, "void")
        self.solid = as_constant(V.mesh, solid, "solid")

        def blend(rho: Expr) -> Expr:
            return self.void + (self.solid - self.void) * self._share(rho)

        super().__init__(V, componentwise(blend, density), name=name)

    @abstractmethod
    def _share(self, rho: Expr) -> Expr:
        """From 0 for void to 1 for solid."""


class SIMP(_Property):
    """``void + (solid - void) density^penalty``, and ``void`` for a negative density. Collective.

    It lives in the density's space, or in DG0 for plain UFL. At a density of 0 its derivatives are
    those from above; where these are infinite, as the slope is for a penalty under 1, they are 0.

    Args:
        density: A function, or UFL on one mesh.
        penalty: A positive number or ``Constant``.
        void: The property at a density of 0.
        solid: That at 1.
        name: The field's name, for messages.

    Example:
        >>> modulus = design.SIMP(rho, 3, solid=200)
        >>> af.integrate(modulus * dx)
        25.0
    """

    def __init__(
        self,
        density: Expr,
        penalty: Scalar = 3,
        *,
        void: Scalar = 1e-9,
        solid: Scalar = 1,
        name: str = "SIMP",
    ) -> None:
        V = space_of(density)
        self.penalty = as_constant(V.mesh, penalty, "penalty", lambda p: p > 0, "positive")
        super().__init__(V, density, void, solid, name)

    def _share(self, rho: Expr) -> Expr:
        # At zero the power's derivatives hold 0 * inf and log 0, so its Taylor terms stand in.
        p = self.penalty
        taylor = ufl.conditional(ufl.eq(p, 1), rho, ufl.conditional(ufl.eq(p, 2), rho * rho, 0.0))
        up_to_zero = ufl.conditional(ufl.ge(rho, -_ROUND_OFF), taylor, 0.0)
        return ufl.conditional(ufl.gt(rho, TINY), rho**p, up_to_zero)


class RAMP(_Property):
    """``void + (solid - void) density / (1 + penalty (1 - density))``. Collective.

    It lives in the density's space, or in DG0 for plain UFL. The density is clamped to [0, 1],
    since the pole may be just outside; at 0 and 1 the derivatives are those from within.

    Args:
        density: A function, or UFL on one mesh.
        penalty: A number or ``Constant`` over -1.
        void: The property at a density of 0.
        solid: That at 1.
        name: The field's name, for messages.

    Example:
        >>> modulus = design.RAMP(rho, 8, solid=200)
        >>> af.integrate(modulus * dx)
        20.0
    """

    def __init__(
        self,
        density: Expr,
        penalty: Scalar,
        *,
        void: Scalar = 1e-9,
        solid: Scalar = 1,
        name: str = "RAMP",
    ) -> None:
        V = space_of(density)
        self.penalty = as_constant(V.mesh, penalty, "penalty", lambda q: q > -1, "more than -1")
        super().__init__(V, density, void, solid, name)

    def _share(self, rho: Expr) -> Expr:
        rho = clamped(rho, 0.0, 1.0, _ROUND_OFF)
        return rho / (1 + self.penalty * (1 - rho))
