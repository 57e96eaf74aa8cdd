"""Point sensors."""

from collections.abc import Sequence
from math import prod

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._frozen import Frozen
from .._parallel import comm_of, fail_together
from .._repr import counted, described
from ..assembly.points import PointEvaluation
from ..engine.declared import Site
from ..engine.guards import require_same_on_all_ranks
from ..symbolic.analytic import analytic
from ..symbolic.history import is_at_points
from ..symbolic.marks import by_chain_rule, marks_in
from ..symbolic.meshes import brought_onto
from ..terms.data import Data
from ..terms.readings import Readings
from ..terms.term import Term
from ..variables.expressions import Expr, lowered, terminals
from ..variables.spaces import domain_of, home_of


class Sensors(Frozen):
    """A UFL expression of states, rates, controls and time, read at points. Collective.

    A sensor stays with the material if the mesh moves. In ``TimeIntegral``, ``AtTime`` and
    ``AtEnd``, sensors stand for the sum of their readings; ``Misfit`` compares the readings with
    measurements.

    Args:
        expression: Of any shape. It must hold a ``State`` or a ``Function``.
        points: A row for each sensor, the same on all ranks.
        names: One for each sensor, for messages.

    Example:
        >>> problem.solve()
        >>> af.Sensors(u, [(0.3, 0.5), (1, 1)]).read().real
        array([0.3, 1. ])
    """

    def __init__(
        self, expression: Expr, points: ArrayLike, names: Sequence[str] | None = None
    ) -> None:
        is_ufl = isinstance(expression, ufl.core.expr.Expr)
        functions = (
            [f for f in terminals(expression) if isinstance(f, fem.Function)] if is_ufl else []
        )
        if not functions or ufl.algorithms.extract_arguments(expression):
            raise TypeError("Sensors read a UFL expression that holds a State or a Function.")
        domain = home_of(functions)
        self._mesh = next(f.function_space.mesh for f in functions if domain_of(f) == domain)
        if found := list(filter(is_at_points, functions)):
            raise ValueError(
                f"{found[0].name!r} has values at quadrature points alone, so no sensor can read "
                "it. Integrate it over a small region instead."
            )
        self._marked, self._expression = expression, self._placed(by_chain_rule(expression))
        with fail_together(comm_of(self._mesh)):
            places = _checked_points(points, self._mesh.geometry.dim)
            labels = (
                [str(i) for i in range(len(places))] if names is None else list(map(repr, names))
            )
            if len(labels) != len(places):
                raise ValueError(f"There are {len(places)} sensors but {len(labels)} names.")
        require_same_on_all_ranks(places, "the sensors' points", comm_of(self._mesh))
        self._shape = (len(places), *expression.ufl_shape)
        evaluation = PointEvaluation(self._mesh, places, labels, prod(expression.ufl_shape))
        self._data = Data(self._expression, evaluation)

    def __repr__(self) -> str:
        return described(self, self._marked, counted(self._shape[0], "point"))

    def read(self) -> Array:
        """The present readings on every rank, by sensor and then component. Collective."""
        return self._data.value().reshape(self._shape)

    def _placed(self, expression: Expr) -> Expr:
        return analytic(brought_onto(lowered(expression), self._mesh, "A sensor's expression"))

    def _readings(self, site: Site, repeated: bool) -> Term:
        data = self._data
        if marks_in(self._marked):
            expression = self._placed(site.layout.with_rates(self._marked))
            data = Data(expression, data.interpolation)
        return Readings(data, site.layout, site.order, repeated)


def _checked_points(points: ArrayLike, dim: int) -> Array:
    try:
        places = np.array(points, dtype=float)
    except (TypeError, ValueError):
        places = np.empty(0)
    places = places.reshape(-1, 1) if places.ndim < 2 and dim == 1 else np.atleast_2d(places)
    flat = places.ndim == 2 and not places[:, dim:].any()
    if not (flat and places.size and places.shape[1] >= dim and np.isfinite(places).all()):
        raise ValueError(f"Sensors need one or more points, each with {dim} finite coordinates.")
    return np.ascontiguousarray(places[:, :dim])
