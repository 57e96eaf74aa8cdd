"""Which readings would tell most."""

from collections.abc import Sequence
from itertools import batched

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from ..design._arguments import as_array, as_numbers
from ..engine.links import Cotangent
from ..functionals.misfit import Misfit
from ..functionals.reductions import SquaredMisfit
from ..functionals.sensors import Sensors
from ..sensitivity.ordering import Listed
from ..sensitivity.reduced import ReducedFunctional
from ..variables.series import TimeSeries
from ._parameters import Parameters

_ADJOINTS_AT_ONCE = 32


def sensitivities(
    parameters: Parameters,
    sensors: Sensors,
    problems: Listed | Sequence[Listed],
    times: ArrayLike | None,
    noise: ArrayLike,
) -> Array:
    """The readings' derivatives over their noise, by sensor, reading and entry. Collective."""
    if not isinstance(sensors, Sensors):
        raise TypeError(f"The candidates must be Sensors, not a {type(sensors).__name__}.")
    deviations = as_numbers(noise, sensors._shape[:1], "noise")
    if not (deviations > 0).all():
        raise ValueError("The noise must be positive.")
    nothing: Array | TimeSeries = np.zeros(sensors._shape)
    if times is not None:
        knots = as_array(times, "times")
        nothing = TimeSeries(sensors._mesh, knots, np.zeros((knots.size, *sensors._shape)))
    controls = parameters.controls
    J = ReducedFunctional(Misfit(sensors, nothing), problems, controls.shaped(controls.terminals))
    J()
    [term] = J._evaluation.terms.values()
    assert isinstance(term, SquaredMisfit)
    way = _by_tangents if parameters.global_size < term.measured.values.size else _by_adjoints
    shape = (len(term.measured.values), len(deviations), int(np.prod(sensors._shape[1:])))
    slopes = way(parameters, J, term).reshape(*shape, parameters.size).swapaxes(0, 1)
    by_sensor = slopes.reshape(shape[1], shape[0] * shape[2], parameters.size)
    scaled: Array = by_sensor / deviations[:, None, None]
    return scaled


def _by_tangents(parameters: Parameters, J: ReducedFunctional, term: SquaredMisfit) -> Array:
    columns = []
    for unit in (row for rows in parameters.units() for row in rows):
        J._aim(J._controls.shaped(parameters.unpack(unit)))
        columns.append(term.interpolation @ J._evaluation.chain.tangent().samples[term.observation])
    return parameters.own(np.reshape(columns, (len(columns), -1)).T)


def _by_adjoints(parameters: Parameters, J: ReducedFunctional, term: SquaredMisfit) -> Array:
    chain, controls, readings, rows = J._evaluation.chain, J._controls, term.measured.values, []
    for batch in batched(range(readings.size), _ADJOINTS_AT_ONCE):
        units = [np.eye(1, readings.size, i).reshape(readings.shape) for i in batch]
        firsts = [
            Cotangent(
                {term.observation: term.interpolation.T @ unit}, chain.gradient(controls.terminals)
            )
            for unit in units
        ]
        chain.adjoint(firsts)
        rows += [parameters.pack(controls.collect(first.gradient)) for first in firsts]
    return np.array(rows)


def greedy_choice(
    parameters: Parameters, rows: Array, aims: Array | None, count: int
) -> tuple[Array, Array, Array]:
    """The choices, their gains and the first scores, from slopes by white noise. Collective."""
    chosen, scores = [], []
    before = 0 if aims is None else float(parameters.total(np.sum(aims**2))) or 1
    for _ in range(count):
        signals, axes = np.linalg.eigh(parameters.total(rows @ rows.swapaxes(1, 2)))
        signals, rows = np.maximum(signals, 0), axes.swapaxes(1, 2) @ rows
        if aims is None:
            scores.append(np.log1p(signals).sum(axis=1) / 2)
        else:
            shared = parameters.total(rows @ aims.T) ** 2
            scores.append((shared.sum(axis=2) / (1 + signals)).sum(axis=1) / before)
        # Of candidates that symmetry makes equal, round-off must not choose.
        chosen.append(best := int(np.argmax(scores[-1] >= (1 - 1e-9) * scores[-1].max())))
        seen, root = rows[best].copy(), np.sqrt(1 + signals[best])
        narrowing = seen / (root * (1 + root))[:, None]
        rows = rows - parameters.total(rows @ seen.T) @ narrowing
        aims = None if aims is None else aims - parameters.products(aims, seen) @ narrowing
    return np.array(chosen), np.array(scores)[range(count), chosen], scores[0]
