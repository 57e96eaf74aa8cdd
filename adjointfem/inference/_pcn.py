"""The preconditioned Crank-Nicolson chain."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._machine import notify
from .._progress import counting, show_progress
from ..sensitivity.reduced import ReducedFunctional
from ._parameters import Parameters

_BEST_ACCEPTANCE, _FEW = 0.3, 20


@dataclass(frozen=True)
class MarkovChain:
    """What a chain has seen of the posterior.

    Example:
        >>> prior = inference.NormalPrior(k, mean=2, deviation=0.1)
        >>> result = inference.most_likely(misfit, prior, progress=False)
        >>> inference.LaplacePosterior(misfit, prior).pcn(50, burn_in=5).acceptance > 0.9
        True
    """

    acceptance: float
    """The part of the proposals that it took."""
    step_size: float
    """Up to 1, at which each proposal is a new draw of the Gaussian."""
    effective_size: float
    """How many independent draws it is worth, at least, for the recorded values and the misfit."""
    mean: Any = field(repr=False)
    """That of the controls."""
    variance: Any = field(repr=False)
    """That of each of their entries."""
    values: Array = field(repr=False)
    """Those of the recorded functionals, by step."""


def walk(
    parameters: Parameters,
    departure: Callable[[Array], tuple[float, Array]],
    record: ReducedFunctional | None,
    steps: int,
    burn_in: int,
    seed: int,
) -> MarkovChain:
    """Sample ``exp(-departure)`` times the law of white noise. Collective.

    That function sets the controls, and returns them too.
    """
    chances = np.log(np.random.default_rng(seed).uniform(size=burn_in + steps))
    noise, size, taken, failures = np.zeros(parameters.size), 1.0, 0, 0
    energy, x = departure(noise)
    centre, value = x, record() if record else np.zeros(0)
    sums, values, energies = np.zeros((2, parameters.size)), [], []
    with counting("pCN step", len(chances)) as count, show_progress(False):
        for step, chance in enumerate(chances):
            proposal = np.sqrt(1 - size**2) * noise + size * parameters.noise(seed, step + 1, 1)[0]
            try:
                tried = departure(proposal)
            except SolverError:
                tried, failures = (np.inf, x), failures + 1
            if is_taken := chance < energy - tried[0]:
                noise, (energy, x), value = proposal, tried, record() if record else value
            if step < burn_in:
                size = min(size * np.exp((is_taken - _BEST_ACCEPTANCE) / np.sqrt(4 + step / 4)), 1)
            else:
                taken += is_taken
                sums += (x - centre) ** np.array([[1], [2]])
                values.append(value)
                energies.append(energy)
            count(step + 1)
    worth = min(map(_effective_size, np.column_stack([values, energies]).T)) if taken else 1.0
    if failures:
        notify(
            parameters.comm, f"the solve failed at {failures} proposals, which were turned down."
        )
    if worth < min(_FEW, steps / 4):
        notify(parameters.comm, f"the chain is worth only {worth:.0f} draws. Take more steps.")
    shift, square = sums / steps
    mean, variance = (
        parameters.shaped(centre + shift, "mean"),
        parameters.shaped(square - shift**2, "variance"),
    )
    return MarkovChain(float(taken / steps), float(size), worth, mean, variance, np.array(values))


def _effective_size(series: Array) -> float:
    """By Geyer's rule: the correlations count, in pairs, while those are positive."""
    count = len(series)
    if count < 4 or np.ptp(series) <= 1e-9 * np.abs(series).max():
        return count
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * count)) ** 2
    correlations = np.fft.irfft(spectrum)[: count - count % 2]
    pairs = correlations.reshape(-1, 2).sum(axis=1) / correlations[0]
    return float(count / max(2 * pairs[np.cumprod(pairs > 0, dtype=bool)].sum() - 1, 1))
