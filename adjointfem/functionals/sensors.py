"""Point sensors, and their misfit against measurements."""

from collections.abc import Sequence
from math import prod

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._parallel import fail_together
from ..forms.analytic import analytic
from ..forms.data import Data
from ..forms.points import PointEvaluation, Readings
from ..forms.series import TimeSeries
from ..forms.spaces import same_mesh
from ..forms.symbolic import Array, Expr, lowered, terminals
from ..problems.declared import Site
from ..problems.guards import require_same_on_all_ranks
from ..sweeps.probe import Probe
from .algebra import Leaf
from .placing import Need, Sites, end_weights, weighted_points
from .terms import SquaredMisfit, Term


class Sensors:
    """A UFL expression of states, rates, controls and time, read at points. Collective.

    ``points`` has a row for each sensor and is the same on all ranks. A sensor stays with the
    material if the mesh moves. In ``TimeIntegral``, ``AtTime`` and ``AtEnd``, sensors stand for the
    sum of their readings; ``Misfit`` compares the readings with measurements.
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
        self._mesh = functions[0].function_space.mesh
        if not all(same_mesh(f.function_space.mesh, self._mesh) for f in functions):
            raise ValueError("A sensor's expression must be on one mesh.")
        self._expression = analytic(lowered(expression))
        with fail_together(self._mesh.comm):
            places = _checked_points(points, self._mesh.geometry.dim)
            labels = (
                [str(i) for i in range(len(places))] if names is None else list(map(repr, names))
            )
            if len(labels) != len(places):
                raise ValueError(f"There are {len(places)} sensors but {len(labels)} names.")
        require_same_on_all_ranks(places, "the sensors' points", self._mesh.comm)
        self._shape = (len(places), *expression.ufl_shape)
        evaluation = PointEvaluation(self._mesh, places, labels, prod(expression.ufl_shape))
        self._data = Data(self._expression, evaluation)

    def read(self) -> Array:
        """The present readings on every rank, by sensor and then component. Collective."""
        return self._data.evaluate().reshape(self._shape)

    def _observable(self, site: Site) -> Readings:
        return Readings(self._data, site.layout, site.order)


class Misfit(Leaf):
    """``sum weights (reading - measured)^2 / 2`` over sensors, components and times.

    ``measured`` is a ``TimeSeries`` of numbers, shaped like ``sensors.read()`` at each knot. Its
    times need not be step times: readings are interpolated to the scheme's order. A plain array
    compares a steady solution, or the last level. NaN marks a missing measurement. ``weights``
    broadcast against the measurements.
    """

    def __init__(
        self, sensors: Sensors, measured: TimeSeries | ArrayLike, weights: ArrayLike = 1.0
    ) -> None:
        super().__init__()
        if not isinstance(sensors, Sensors):
            raise TypeError(f"A Misfit needs Sensors, not a {type(sensors).__name__}.")
        self._sensors = sensors
        self._measured = measured if isinstance(measured, TimeSeries) else np.array(measured, float)
        data = (
            measured.values if isinstance(measured, TimeSeries) else np.array(measured, float)[None]
        )
        single = prod(sensors._shape) == 1 == data[0].size
        if isinstance(measured, fem.Function) or not (data.shape[1:] == sensors._shape or single):
            raise ValueError(
                f"The sensors read an array of shape {sensors._shape}, but a measurement has the "
                f"shape {data.shape[1:]}. Give a TimeSeries(mesh, times, values) with a row for "
                "each time."
            )
        try:
            self._weights = np.broadcast_to(np.array(weights, float), data.shape).reshape(
                len(data), -1
            )
        except ValueError:
            raise ValueError(
                f"A Misfit's weights must broadcast to the shape {data.shape}."
            ) from None
        if not (np.isfinite(self._weights).all() and self._weights.min() >= 0):
            raise ValueError("A Misfit's weights must be finite, and zero or more.")
        require_same_on_all_ranks(data, "the measurements", sensors._mesh.comm)

    def _term(self, sites: Sites) -> Term:
        sensors, measured = self._sensors, self._measured
        need = Need("A Misfit against a TimeSeries") if isinstance(measured, TimeSeries) else None
        site = sites.home_of(sensors._expression, [sensors._mesh.ufl_domain()], need)
        site.structure.require_known_rates(sensors._expression)
        if isinstance(measured, TimeSeries) and site.timeline:
            rows = [
                scipy.sparse.csr_array(site.timeline.interpolation_weights(t)[None])
                for t in measured.times
            ]
            by_level = scipy.sparse.vstack(rows, format="csr")
            needed = np.bincount(by_level.indices, minlength=by_level.shape[1]) > 0
            weights, interpolation = (
                site.timeline.level_weights(needed.astype(float)),
                by_level[:, needed],
            )
        else:
            weights, interpolation = end_weights(site), scipy.sparse.csr_array([[1.0]])
        probe = Probe(sensors._observable(site), weighted_points(weights)[0])
        return SquaredMisfit(site, probe, interpolation, measured, self._weights)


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
