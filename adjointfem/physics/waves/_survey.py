"""Shots that are fired one by one, and read by the same receivers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..._arrays import SCALAR, Array
from ..._frozen import Frozen
from ..._repr import counted, described
from ...ensembles import Cases, Groups
from ...functionals.misfit import Misfit
from ...functionals.sensors import Sensors
from ...laws.sources import PointSource
from ...problems.problem import TransientProblem
from ...sensitivity.ordering import Listed
from ...variables.expressions import Expr
from ...variables.series import TimeSeries
from ._wavelets import low_pass


class Survey(Frozen):
    """Point sources of one wavelet, of which each makes a shot. Every method is collective.

    Add ``load`` to the residual. Between the methods' calls, the first shot is the one that fires.

    Args:
        v: The test function, or for a force its component along that force.
        sources: A row for each shot's place.
        receivers: The ``Sensors`` that read every shot.
        times: Evenly spaced ones, at which the wavelet is given and the receivers are read.
        wavelet: A value for each.

    Attributes:
        load: The sources' term.

    Example:
        >>> t = np.linspace(0, 1, 41)
        >>> ears = af.Sensors(u, [(0.5, 0.5)])
        >>> survey = waves.Survey(v, [(0.2, 0.5), (0.8, 0.5)], ears, t, waves.ricker(t, 3))
        >>> wave = waves.Acoustic(k).residual(u, v) * dx + survey.load
        >>> data = survey.record(af.TransientProblem(wave, u, scheme=af.Newmark(), times=t))
    """

    _instead = ""

    def __init__(
        self, v: Expr, sources: ArrayLike, receivers: Sensors, times: ArrayLike, wavelet: ArrayLike
    ) -> None:
        if not isinstance(receivers, Sensors) or getattr(v, "ufl_shape", None) != ():
            raise TypeError(
                "A Survey takes a scalar test function, such as v or dot(v, direction), and its "
                "receivers as Sensors."
            )
        mesh, self._receivers = receivers._mesh, receivers
        places = np.reshape(sources, (-1, mesh.geometry.dim))
        self._shots = np.eye(len(places))
        self._fired = fem.Constant(mesh, self._shots[0].astype(SCALAR))
        self._wavelet = TimeSeries(mesh, times, np.asarray(wavelet), interpolation="cubic")
        self._whole = self._wavelet.values.real.copy()
        self._filtered: list[tuple[Array, Array]] = []
        self._cutoff: float | None = None
        self.load: ufl.Form = -PointSource(self._wavelet * v, places, self._fired)

    def __repr__(self) -> str:
        return described(self, counted(len(self._shots), "shot"), self._receivers)

    def record(self, problem: TransientProblem) -> Array:
        """The readings, by shot, time, receiver and component."""
        gathers = []
        try:
            for shot in self._shots:
                self._fired.value = shot
                readings: list[Array] = []
                problem.solve(callback=lambda _, kept=readings: kept.append(self._receivers.read()))  # type: ignore[misc]
                gathers.append(
                    CubicSpline(problem.times, readings, extrapolate=False)(self._times(problem))
                )
        finally:
            self._fired.value = self._shots[0]
        return np.array(gathers)

    def misfit(
        self,
        problems: Listed | Sequence[Listed],
        data: ArrayLike,
        *,
        weights: ArrayLike = 1.0,
        groups: Groups | None = None,
    ) -> Cases:
        """A ``Misfit`` for each shot. Its ``total`` is the functional, and it is the problem.

        Args:
            problems: As for ``Cases``.
            data: The measurements, shaped as ``record`` gives them. They are copied.
            weights: As for a ``Misfit``.
            groups: ``Groups`` of ranks, which share the shots.
        """
        whole, times = np.array(data, float), self._wavelet.times
        if whole.shape != (shape := (len(self._shots), len(times), *self._receivers._shape)):
            raise ValueError(
                f"The data need the shape {shape}, by shot and time; not {whole.shape}."
            )
        self._filtered.append((whole, used := whole.copy()))
        self.low_pass(self._cutoff)
        measured = TimeSeries(self._receivers._mesh, times, whole[0])
        inputs: dict[Any, Any] = {self._fired: self._shots, measured: used}
        return Cases(Misfit(self._receivers, measured, weights), problems, inputs, groups=groups)

    def low_pass(self, frequency: float | None) -> None:
        """Filter the wavelet and all misfits' data alike, or with None take them whole again.

        A fit that starts from low frequencies is not caught a whole cycle off.
        """

        def passed(values: Array) -> Array:
            return values if frequency is None else low_pass(self._wavelet.times, values, frequency)

        for whole, used in self._filtered:
            used[:] = [*map(passed, whole)]
        self._wavelet.values[:] = passed(self._whole)
        self._cutoff = frequency

    def _times(self, problem: TransientProblem) -> Array:
        times: Array = np.clip(self._wavelet.times, *problem.times[[0, -1]])
        if not np.allclose(times, self._wavelet.times, 0, 1e-9 * np.ptp(times)):
            raise ValueError("The problem's time levels must span the survey's times.")
        return times
