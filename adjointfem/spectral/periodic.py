"""The periodic steady state of a linear problem."""

from collections.abc import Callable, Sequence

import numpy as np

from .._arguments import require_count, require_positive
from .._arrays import Array
from .._machine import notify
from .._repr import described
from ..engine.discretise import Condition, Residual, States, discretise
from ..engine.guards import require_same_on_all_ranks
from ..engine.links import Link
from ..linalg.options import Options
from ..solvers.settings import Settings
from ..sweeps.observation import Observation
from ..terms.equation import Equation
from .harmonic_link import HarmonicLink
from .harmonic_problem import HarmonicProblem
from .harmonics import Harmonics, Phase
from .impedance import Impedance
from .levels import Levels, View
from .linearisation import require_real_build

_MOST_LEFT_OUT = 0.2


class PeriodicProblem(HarmonicProblem):
    """The Fourier series that solves a linear ``R = 0`` and repeats with its loads. Collective.

    The loads and Dirichlet data, in ``Time`` or as a ``TimeSeries``, are read over one period, at
    equal steps. Functionals see the period as they would a transient run with those steps.

    Args:
        R: The transient problem's residual.
        u: Its state, or its list of them.
        bcs: Its Dirichlet conditions.
        period: The data is read from 0 to this.
        harmonics: How many are kept beside the mean. Each costs one solve.
        samples: How many steps there are: over ``2 harmonics``, and by default ``4 harmonics + 4``,
            but at least 32.
        petsc_options: As in ``SteadyProblem``.

    Example:
        >>> driven = (af.Dt(u) + u - ufl.cos(t)) * v * dx  # so u = (cos t + sin t) / 2
        >>> af.PeriodicProblem(driven, u, period=2 * np.pi, harmonics=1).solve()
        >>> af.integrate(u * dx)
        0.5
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        period: float,
        harmonics: int,
        samples: int | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        require_real_build("PeriodicProblem")
        require_positive(period, "period")
        require_count(harmonics, "harmonics")
        samples = max(4 * harmonics + 4, 32) if samples is None else samples
        require_count(samples, "samples")
        if samples <= 2 * harmonics:
            raise ValueError(f"{harmonics} harmonics need more than {2 * harmonics} samples.")
        settings = Settings.of(petsc_options)
        self._model = model = discretise(R, u, bcs, settings)
        model.require_plain("A PeriodicProblem")
        settings.newton_options.report(model.layout.comm)
        require_same_on_all_ranks(
            np.array([period, harmonics, samples]), "the period", model.layout.comm
        )
        equation = Equation(model.form, model.layout, model.structure.orders)
        if not equation.is_affine:
            raise ValueError(
                "A PeriodicProblem must be linear in its state, with coefficients that do not vary "
                "in time. March a TransientProblem over several periods instead."
            )
        self.times: Array = np.linspace(0, period, samples + 1)
        """The sampled levels, from 0 to the period, read-only."""
        self.times.flags.writeable = False
        frequencies = np.arange(harmonics + 1) / period
        weights = np.power.outer(2j * np.pi * frequencies, np.arange(model.order + 1))
        weights[:, 2:] = weights[:, 2:].real
        phases = _phases(self.times, frequencies, weights)
        self._system = Harmonics(
            impedance=Impedance(equation, model.subspace, weights, settings.linear),
            frequencies=frequencies,
            terms=[equation],
            boundary=model.boundary,
            phases=phases,
            view=View(model.layout, model.order, model.structure, Levels(self.times, "time")),
            levels=phases,
            shown=model.shaped(model.layout.states),
        )

    def __repr__(self) -> str:
        harmonics = len(self._system.frequencies) - 1
        return described(self, self._states, period=self.times[-1], harmonics=harmonics)

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        return _PeriodicLink(self._system, self._model.terminals, observations)


class _PeriodicLink(HarmonicLink):
    _has_warned = False

    def _forward(self) -> Array:
        system = self._system
        assert system.boundary is not None
        residuals, held = system.residuals(), system.held()
        if not self._has_warned and (lost := self._left_out(residuals, held)) > _MOST_LEFT_OUT:
            self._has_warned = True
            notify(
                self._comm,
                f"{len(held) - 1} harmonics leave out {lost:.0%} of how the periodic data varies, "
                "in root mean square. Take more, or check the period.",
            )
        return system.completed(residuals, held, check=True)

    def _left_out(self, residuals: Array, held: Array) -> float:
        """For the loads or the Dirichlet data, whichever loses more."""
        system, sums = self._system, np.zeros((2, 3))
        assert system.boundary is not None
        for phase in system.through(system.phases):
            loads = system.terms[0].add_loads(system.layout.zeros())
            for row, found, series in zip(
                sums, (loads, system.boundary.values(0)), (residuals, held), strict=True
            ):
                row += [
                    np.sum(x**2)
                    for x in (found - phase.jets(series)[0], found - series[0, 0], found)
                ]
        lost, varying, whole = self._comm.allreduce(sums).T
        return float(np.sqrt(lost / (varying + 1e-20 * whole + 1e-300)).max())


def _phases(times: Array, frequencies: Array, weights: Array) -> list[Phase]:
    """``u = Re sum_h Y_h exp(2 pi i f_h t)``; the trapezoid rule finds the Y_h of given u."""
    phases, count = [], len(times) - 1
    for level, time in enumerate(times):
        rates = weights.T * np.exp(2j * np.pi * frequencies * time)
        table = np.stack([rates.real, -rates.imag], axis=-1)
        share = (0.5 if level in (0, count) else 1) * np.where(frequencies > 0, 2, 1) / count
        phases.append(Phase(float(time), slice(None), table, share[:, None] * table[0], (0,)))
    return phases
