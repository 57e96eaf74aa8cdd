"""Limits that hold at every point, and their terms in an augmented Lagrangian."""

from dataclasses import KW_ONLY, dataclass

from mpi4py import MPI
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import SCALAR, Array
from .._parallel import comm_of
from .._repr import described
from ..engine.declared import Site
from ..functionals import integrate
from ..functionals.algebra import Bare
from ..functionals.extremes import Extremes
from ..functionals.placing import Rule, Sites
from ..symbolic.quadrature import with_fixed_quadrature
from ..variables.expressions import Expr, lowered, terminals
from ..variables.spaces import home_of, mesh_of_domain, same_mesh
from .constraints import checked_scale


@dataclass(frozen=True, eq=False, repr=False)
class LocalConstraint:
    """``lower <= expression <= upper`` at every point, in steady problems.

    Each point has a multiplier y of its own. For a scaled limit g <= 0, ``minimize`` adds the mean
    of ``(max(0, y + mu g)^2 - y^2) / (2 mu)`` to the objective, and every few iterations it sets y
    to ``max(0, y + mu g)`` and raises mu. So all the points cost one adjoint solve.

    Args:
        expression: A scalar. A Lagrange function is limited at its nodes, and any other UFL at the
            measure's quadrature points.
        measure: The cells in which it holds, a ``dx``. For a boundary, take a submesh's.
        lower: The least value that it may have.
        upper: The greatest.
        scale: As for a ``Constraint``.

    Example:
        >>> cool = af.LocalConstraint(u, dx, upper=0.4)  # so k is at least 2.5
        >>> result = af.minimize(misfit, bounds=(0.5, 4), constraints=cool, progress=False)
        >>> round(float(k), 4)
        2.5
    """

    expression: Expr
    measure: ufl.Measure
    _: KW_ONLY
    lower: float | None = None
    upper: float | None = None
    scale: float | None = None

    def __post_init__(self) -> None:
        is_scalar = (
            isinstance(self.expression, ufl.core.expr.Expr) and not self.expression.ufl_shape
        )
        if not (is_scalar and _functions(self.expression)):
            raise TypeError(
                "A LocalConstraint needs a scalar UFL expression of a State or Function, and its "
                "measure apart: LocalConstraint(stress, dx, upper=...)."
            )
        if not isinstance(self.measure, ufl.Measure) or self.measure.integral_type() != "cell":
            raise TypeError(
                "A LocalConstraint holds on cells, so its measure is a dx. For a boundary, limit a "
                "design.Field on domain.submesh(name), with that one's dx."
            )
        limits = [limit for limit in (self.lower, self.upper) if limit is not None]
        if not limits:
            raise ValueError("A LocalConstraint takes lower, upper or both.")
        object.__setattr__(self, "scale", checked_scale(self, limits, self.scale))

    def __repr__(self) -> str:
        return described(self, self.expression, lower=self.lower, upper=self.upper)


class Penalty:
    """A local constraint's term, with its multipliers. Methods are collective.

    Attributes:
        functional: The term.
        weight: mu, in the objective's units.
        multipliers: A function at the points for each limit.
    """

    def __init__(self, constraint: LocalConstraint) -> None:
        expression, measure = constraint.expression, constraint.measure
        mesh = mesh_of_domain(measure.ufl_domain() or home_of(_functions(expression)))
        points, weights = _rule(expression, measure := measure.reconstruct(domain=mesh), mesh)
        rule = {
            "quadrature_rule": "custom",
            "quadrature_points": points,
            "quadrature_weights": weights,
        }
        self._dx, self._comm = measure(metadata=rule | {"quadrature_degree": 1}), comm_of(mesh)
        self._volume = integrate(1 * self._dx)
        if not self._volume > 0:
            raise ValueError("A LocalConstraint's measure holds no cell.")
        element = basix.ufl.quadrature_element(mesh.basix_cell(), points=points, weights=weights)
        space = fem.functionspace(mesh, element)
        self._readings = Extremes(lowered(expression), self._dx, mesh)
        self._entries = space.dofmap.list[self._readings.entities]
        assert constraint.scale is not None
        sides = [(1, constraint.upper), (-1, constraint.lower)]
        self._sides = [(s / constraint.scale, limit) for s, limit in sides if limit is not None]
        self.multipliers = [fem.Function(space) for _ in self._sides]
        self.weight = mu = fem.Constant(mesh, SCALAR(1))
        self._pressures, term = [], 0
        for y, (factor, limit) in zip(self.multipliers, self._sides, strict=True):
            g = fem.Constant(mesh, SCALAR(factor)) * (
                expression - fem.Constant(mesh, SCALAR(limit))
            )
            # The usual difference of squares would cancel.
            h = ufl.conditional(ufl.gt(y + mu * g, 0), g, -y / mu)
            term += h * (y + mu / 2 * h)
            self._pressures.append(y + mu * h)
        self.functional = _Steady(term * self._dx) / self._volume

    def standing(self) -> tuple[float, float]:
        """The expression's value that is furthest out, and the violation.

        A point under its limit counts as a violation too, as far as its multiplier holds it there.
        """
        worst, violation = (-np.inf, 0.0), 0.0
        for y, (factor, limit), g in zip(
            self.multipliers, self._sides, self._excesses(), strict=True
        ):
            largest = self._comm.allreduce(float(g.max(initial=-np.inf)), op=MPI.MAX)
            worst = max(worst, (largest, limit + largest / factor))
            h = np.maximum(g, -y.x.array[self._entries] / self.weight.value)
            violation = max(violation, float(np.abs(h).max(initial=0)))
        return worst[1], self._comm.allreduce(violation, op=MPI.MAX)

    def update(self) -> None:
        """Take the multipliers that make the Lagrangian's gradient that of the augmented one."""
        for y, g in zip(self.multipliers, self._excesses(), strict=True):
            values = y.x.array
            values[self._entries] = np.maximum(values[self._entries] + self.weight.value * g, 0)
            y.x.scatter_forward()

    def total_multiplier(self) -> float:
        """How fast the least objective falls as all the limits rise."""
        pairs = zip(self._sides, self._pressures, strict=True)
        return sum(f * integrate(pressure * self._dx) for (f, _), pressure in pairs) / self._volume

    def _excesses(self) -> list[Array]:
        values = self._readings.values().reshape(self._entries.shape)
        return [factor * (values - limit) for factor, limit in self._sides]


class _Steady(Bare):
    def _rule(self, site: Site, sites: Sites) -> Rule:
        try:
            return super()._rule(site, sites)
        except ValueError:
            raise ValueError(
                "A LocalConstraint cannot hold at many times or frequencies. Limit a smooth "
                "maximum: Constraint(KS(expression, dx, rho=...), upper=...)."
            ) from None


def _functions(expression: Expr) -> list[fem.Function]:
    return [f for f in terminals(expression) if isinstance(f, fem.Function)]


def _rule(expression: Expr, measure: ufl.Measure, mesh: Mesh) -> tuple[Array, Array]:
    """The points at which it is limited, and positive weights for them."""
    found = with_fixed_quadrature(expression * measure).integrals()[0].metadata()
    if "quadrature_points" in found:
        return found["quadrature_points"], np.abs(found["quadrature_weights"])
    cell = mesh.basix_cell()
    if isinstance(expression, fem.Function) and same_mesh(expression.function_space.mesh, mesh):
        points = expression.function_space.element.interpolation_points
    else:
        points = basix.make_quadrature(cell, found["quadrature_degree"])[0]
    return points, np.full(len(points), basix.cell.volume(cell) / len(points))
