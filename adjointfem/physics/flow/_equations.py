"""The equations of incompressible flow: their Galerkin terms and their stabilisation."""

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import ufl
from ufl import div, dot, grad, inner

from ..._frozen import keep_copies
from ...symbolic.rates import Dt
from ...variables.expressions import Clock, Expr, terminals
from ...variables.state import Evolving
from .._parameters import Parameter, as_not_negative, as_parameter, as_positive
from ._fields import mesh_of, require_pair
from ._metric import nodal_metric

_INVERSE_ESTIMATE = 36
"""Weighs viscosity in tau, so that second derivatives cannot outgrow the viscous term."""


@dataclass(frozen=True, eq=False)
class _Flow:
    viscosity: Expr
    _: KW_ONLY
    density: Expr = 1
    resistance: Expr = 0
    body_force: Parameter = None
    transient: bool = False
    symmetric_stress: bool = True

    _convects: ClassVar[bool]

    def __post_init__(self) -> None:
        keep_copies(self)
        checked = {
            "viscosity": as_positive(self.viscosity, "The viscosity"),
            "density": as_positive(self.density, "The density"),
            "resistance": as_not_negative(self.resistance, "The resistance"),
        }
        for name, expression in checked.items():
            object.__setattr__(self, name, expression)

    def residual(self, u: Expr, p: Expr, v: Expr, q: Expr, *, motion: Expr | None = None) -> Expr:
        """The Galerkin terms, for ``dx``, with a the fluid's acceleration:

        ``(density a + resistance u - body_force) . v + stress : grad v - q div u``.

        Where the boundary has no condition and no load, ``stress n = 0``.

        Args:
            u: The velocity.
            p: The pressure.
            v: The velocity's test function.
            q: The pressure's test function.
            motion: The displacement of a moving mesh: a state, or UFL in time. The equations then
                hold on the displaced cells, and are written on those at rest (ALE).
        """
        require_pair(u, p)
        require_pair(v, q, "vq")
        if motion is not None:
            return self._displaced(u, p, v, q, as_parameter(motion, "The motion", [u.ufl_shape]))
        return dot(self._imbalance(u), v) + inner(self.stress(u, p), grad(v)) - q * div(u)

    def vms(self, u: Expr, p: Expr, v: Expr, q: Expr, *, time_step: Parameter = None) -> Expr:
        """The residual-based variational multiscale terms, to add to ``residual``.

        They stabilise equal-order spaces and strong convection, and vanish at an exact solution.
        With r the strong residual of momentum and G the metric of the mesh's nodes, the fine
        scales are ``u' = -tau r`` and ``p' = -div u / (tau tr G)``, where

        ``tau^-2 = density^2 (4 / time_step^2 + u . G u) + 36 viscosity^2 G : G + 4 resistance^2``.

        The terms are ``u' . (grad q + resistance v) - p' div v`` and, with convection,
        ``density (v . (grad u) u' - u' . (grad v)(u + u'))``. Stokes flow has no u in tau.
        Without ``time_step``, tau does not depend on the steps, and so neither does a steady state.

        Give the measure a degree, such as twice the velocity's: tau is no polynomial, and UFL's
        estimate can cost hundreds of points in each cell.

        Args:
            u: The velocity.
            p: The pressure.
            v: The velocity's test function.
            q: The pressure's test function.
            time_step: The steps' size, for tau in a transient flow.
        """
        require_pair(u, p)
        require_pair(v, q, "vq")
        G = nodal_metric(mesh_of(u, "u"), v)
        rate = ufl.sqrt(self._squared_rates(u, G, time_step))  # 1 / tau
        fine_u = (div(self.stress(u, p)) - self._imbalance(u)) / rate
        fine_p = -rate / ufl.tr(G) * div(u)
        terms = dot(fine_u, grad(q) + self.resistance * v) - fine_p * div(v)
        if self._convects:
            terms += self.density * (dot(grad(u) * fine_u, v) - dot(grad(v) * (u + fine_u), fine_u))
        return terms

    def stress(self, u: Expr, p: Expr) -> Expr:
        """``viscosity (grad u + grad u^T) - p I``, or without ``symmetric_stress`` no transpose."""
        require_pair(u, p)
        return self._viscous_stress(u) - p * ufl.Identity(len(u))

    def dissipation(self, u: Expr) -> Expr:
        """The power lost in a unit volume: ``viscous stress : grad u + resistance |u|^2``."""
        mesh_of(u, "u")
        return inner(self._viscous_stress(u), grad(u)) + self.resistance * dot(u, u)

    def traction_force(self, u: Expr, p: Expr, direction: Parameter) -> Expr:
        """``-(stress n) . direction``: on ``ds``, the fluid's force on a wall.

        ``reaction_force`` is more accurate. This one serves on any part of the boundary, and its
        direction may vary, as for a torque.
        """
        traction = self.stress(u, p) * ufl.FacetNormal(mesh_of(u, "u"))
        return -dot(traction, as_parameter(direction, "A direction", [u.ufl_shape]))

    def _displaced(self, u: Expr, p: Expr, v: Expr, q: Expr, motion: Expr) -> Expr:
        F = ufl.Identity(len(u)) + grad(motion)
        of_u, of_v = grad(u) * ufl.inv(F), grad(v) * ufl.inv(F)
        imbalance = self._imbalance(u, of_u)
        if self.transient and any(isinstance(t, Evolving | Clock) for t in terminals(motion)):
            imbalance -= self.density * of_u * Dt(motion)
        work = inner(self._viscous_stress(u, of_u), of_v) - p * ufl.tr(of_v)
        return ufl.det(F) * (dot(imbalance, v) + work - q * ufl.tr(of_u))

    def _viscous_stress(self, u: Expr, gradient: Expr | None = None) -> Expr:
        G = grad(u) if gradient is None else gradient
        return self.viscosity * (G + G.T if self.symmetric_stress else G)

    def _imbalance(self, u: Expr, gradient: Expr | None = None) -> Expr:
        """What the divergence of the stress must equal."""
        terms = self.resistance * u
        if self.transient:
            terms += self.density * Dt(u)
        if self._convects:
            terms += self.density * (grad(u) if gradient is None else gradient) * u
        if self.body_force is not None:
            terms -= as_parameter(self.body_force, "The body force", [u.ufl_shape])
        return terms

    def _squared_rates(self, u: Expr, G: Expr, time_step: Parameter) -> Expr:
        """``tau^-2``. Viscosity keeps it positive, so its root is smooth in a fluid at rest."""
        # Twice the resistance, or in Darcy's limit the fine scale would cancel all of its term.
        total = _INVERSE_ESTIMATE * self.viscosity**2 * inner(G, G) + (2 * self.resistance) ** 2
        if self._convects:
            total += self.density**2 * dot(u, G * u)
        if time_step is not None:
            if not self.transient:
                raise ValueError("Steady flow has no time_step. Omit it, or set transient=True.")
            total += (2 * self.density / as_positive(time_step, "The time step")) ** 2
        return total


@dataclass(frozen=True, eq=False)
class Stokes(_Flow):
    """``density du/dt + resistance u = div stress + body_force`` and ``div u = 0``.

    It is ``NavierStokes`` with no convection. If no parameter depends on the state, the equations
    are linear, and the matrix of the steady ``residual`` is symmetric.

    Args:
        viscosity: The dynamic one. It may depend on the state.
        density: The mass of a unit volume.
        resistance: Brinkman's coefficient: viscosity over permeability.
        body_force: That on a unit volume.
        transient: Whether du/dt is present.
        symmetric_stress: Whether the viscous stress holds the transpose of grad u too.

    Example:
        >>> Q = flow.taylor_hood_space(mesh)
        >>> (u, p), (v, q) = ufl.split(af.State(Q)), ufl.TestFunctions(Q)
        >>> R = flow.Stokes(1e-3, resistance=1e4 * (1 - rho)).residual(u, p, v, q) * dx
    """

    _convects = False


@dataclass(frozen=True, eq=False)
class NavierStokes(_Flow):
    """``density (du/dt + (grad u) u) + resistance u = div stress + body_force``, ``div u = 0``.

    Without ``symmetric_stress`` the viscous stress is ``viscosity grad u``. For a uniform viscosity
    that changes only the natural condition, to ``viscosity du/dn = p n``, which lets a developed
    channel flow leave undisturbed.

    Args:
        viscosity: The dynamic one. It may depend on the state.
        density: The mass of a unit volume.
        resistance: Brinkman's coefficient: viscosity over permeability.
        body_force: That on a unit volume.
        transient: Whether du/dt is present.
        symmetric_stress: Whether the viscous stress holds the transpose of grad u too.

    Example:
        >>> Q = flow.equal_order_space(mesh)
        >>> (u, p), (v, q) = ufl.split(af.State(Q)), ufl.TestFunctions(Q)
        >>> water = flow.NavierStokes(1e-3, density=1000, transient=True)
        >>> R = water.residual(u, p, v, q) * dx + water.vms(u, p, v, q) * dx(degree=2)
    """

    _convects = True
