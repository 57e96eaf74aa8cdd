"""The misfit of readings against measurements."""

from math import prod

import numpy as np
import scipy.sparse
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._parallel import comm_of
from ..forms.residual import arguments_of
from ..forms.series import TimeSeries
from ..problems.guards import require_same_on_all_ranks
from ..sweeps.probe import Probe
from .algebra import Leaf
from .integrals import observable_of, site_of
from .placing import Need, Sites, end_weights, weighted_points
from .sensors import Sensors
from .terms import SquaredMisfit, Term


class Misfit(Leaf):
    """``sum weights (reading - measured)^2 / 2`` over sensors, components and times. Collective.

    In place of ``sensors``, a form gives one reading: a ``problem.reaction``, say.

    ``measured`` is a ``TimeSeries`` of numbers, shaped like ``sensors.read()`` at each knot. Its
    times need not be step times: readings are interpolated to the scheme's order. A plain array
    compares a steady solution, or the last level. NaN marks a missing measurement. ``weights``
    broadcast against the measurements.
    """

    def __init__(
        self,
        sensors: Sensors | ufl.Form,
        measured: TimeSeries | ArrayLike,
        weights: ArrayLike = 1.0,
    ) -> None:
        super().__init__()
        if isinstance(sensors, Sensors):
            shape, comm = sensors._shape, comm_of(sensors._mesh)
        elif isinstance(sensors, ufl.Form) and sensors.integrals() and not arguments_of(sensors):
            shape, comm = (), comm_of(sensors.integrals()[0].ufl_domain().ufl_cargo())
        else:
            raise TypeError(
                "A Misfit needs Sensors, or a form with no test function, not a "
                f"{type(sensors).__name__}."
            )
        self._sensors = sensors
        self._measured = measured if isinstance(measured, TimeSeries) else np.array(measured, float)
        data = (
            measured.values if isinstance(measured, TimeSeries) else np.array(measured, float)[None]
        )
        single = prod(shape) == 1 == data[0].size
        if isinstance(measured, fem.Function) or not (data.shape[1:] == shape or single):
            raise ValueError(
                f"The sensors read an array of shape {shape}, but a measurement has the "
                f"shape {data.shape[1:]}. Give a TimeSeries(mesh, times, values) with a row for "
                "each time."
            )
        try:
            self._weights = np.broadcast_to(np.array(weights, float), data.shape).reshape(
                (len(data), -1) if shape else -1
            )
        except ValueError:
            raise ValueError(
                f"A Misfit's weights must broadcast to the shape {data.shape}."
            ) from None
        if not (np.isfinite(self._weights).all() and self._weights.min() >= 0):
            raise ValueError("A Misfit's weights must be finite, and zero or more.")
        require_same_on_all_ranks(data, "the measurements", comm)

    def _term(self, sites: Sites) -> Term:
        sensors, measured = self._sensors, self._measured
        need = Need("A Misfit against a TimeSeries") if isinstance(measured, TimeSeries) else None
        site = site_of(sensors, sites, need)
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
        points = weighted_points(weights)[0]
        probe = Probe(observable_of(sensors, site, len(points)), points)
        return SquaredMisfit(site, probe, interpolation, measured, self._weights)
