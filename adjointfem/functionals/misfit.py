"""The misfit of readings against measurements."""

import numpy as np
import scipy.sparse
import ufl
from numpy.typing import ArrayLike

from .._parallel import comm_of
from .._repr import described
from ..symbolic.residual import arguments_of
from ..variables.series import TimeSeries
from .algebra import Leaf
from .measured import Measured
from .observing import observation_of, site_of, symbolic_of
from .placing import Need, Sites
from .reductions import Reduction, SquaredMisfit
from .sensors import Sensors


class Misfit(Leaf):
    """``sum weights (reading - measured)^2 / 2`` over sensors, components and times. Collective.

    NumPy arrays are not copied: each evaluation sees them as they are then.

    Args:
        sensors: ``Sensors``, or a form for one reading: a ``problem.reaction``, say.
        measured: A ``TimeSeries`` of numbers, shaped like ``sensors.read()`` at each knot. Its
            times need not be step times: readings are interpolated to the scheme's order. A plain
            array compares a steady solution, or the last level. NaN marks a missing measurement.
        weights: They broadcast against the measurements.

    Example:
        >>> sensors = af.Sensors(u, [(0.5, 0.5), (1, 0.5)])
        >>> af.ReducedFunctional(af.Misfit(sensors, [0.5, 0.8]), problem, k)()  # 0.2^2 / 2
        0.02
    """

    _instead = "Or change in place the array or TimeSeries that it was given."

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
        self._data = Measured(measured, weights, shape, comm)

    def __repr__(self) -> str:
        return described(self, self._sensors)

    def _term(self, sites: Sites) -> Reduction:
        sensors, measured = self._sensors, self._data.source
        need = Need("A Misfit against a TimeSeries") if isinstance(measured, TimeSeries) else None
        site = site_of(sensors, sites, need)
        if isinstance(measured, TimeSeries) and site.timeline:
            sites.runs.require_live("A Misfit", symbolic_of(sensors), site, measured.times[0])
            rows = [
                scipy.sparse.csr_array(site.timeline.interpolation_weights(t)[None])
                for t in measured.times
            ]
            by_level = scipy.sparse.vstack(rows, format="csr")
            needed = np.bincount(by_level.indices, minlength=by_level.shape[1]) > 0
            points, interpolation = sites.at_levels(site, 1.0 * needed)[0], by_level[:, needed]
        else:
            points, interpolation = sites.at_end(site)[0], scipy.sparse.csr_array([[1.0]])
        observation = observation_of(sensors, site, points, sites)
        return SquaredMisfit(site, observation, interpolation, self._data)
