"""What all Gaussian laws of the controls can do."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import require_count
from .._arrays import Array
from .._frozen import Frozen, read_only
from .._repr import described
from ..engine.guards import require_same_on_all_ranks
from ..functionals.sensors import Sensors
from ..sensitivity.ordering import Listed
from ..sensitivity.reduced import ReducedFunctional
from ._parameters import Parameters
from ._placement import greedy_choice, sensitivities
from ._roots import Root, variances

PROBES = 4000


@dataclass(frozen=True)
class Prediction:
    """The law of some functionals, to first order about the controls' mean.

    Example:
        >>> prior = inference.NormalPrior(k, mean=1, deviation=0.1)
        >>> print(prior.predict(J).deviation)
        0.05
    """

    mean: float | Array
    """Their values at that mean."""
    deviation: float | Array
    """Their standard deviations."""
    covariance: Array
    """A matrix, also for one functional."""


@dataclass(frozen=True)
class Placement:
    """The best of some candidate sensors, each chosen with those before it in place.

    Example:
        >>> prior = inference.NormalPrior(k, mean=1, deviation=0.1)
        >>> prior.next_sensors(af.Sensors(u, [(0.2, 0), (0.9, 0)]), problem, noise=0.01).chosen
        array([1])
    """

    chosen: Array
    """Their numbers, in order."""
    gains: Array
    """What each adds: information in nats, or the part of the target's variance that it removes."""
    scores: Array
    """What each candidate would gain as the first."""


class Gaussian(Frozen):
    """A normal law of the controls: a prior, a Laplace posterior or an estimate.

    Its results have the structure of the controls. Every method is collective, and leaves the
    controls as they were.

    Example:
        >>> prior = inference.NormalPrior(k, mean=1, deviation=0.1)
        >>> print(isinstance(prior, inference.Gaussian), prior.variance())
        True 0.01
    """

    _instead = ""
    _parameters: Parameters
    _mean: Array
    _root: Root

    def __repr__(self) -> str:
        return described(self, *self._parameters.controls.terminals)

    def _define(self, parameters: Parameters, mean: Array, root: Root) -> None:
        self._parameters, self._mean, self._root, self._drawn = parameters, mean, root, 0

    def mean(self) -> Any:
        """A copy of it."""
        return self._parameters.shaped(self._mean, "mean")

    def sample(self, seed: int | None = None) -> Any:
        """A draw, which is the same on any number of ranks.

        Args:
            seed: The draw's number. By default the calls take 0, 1, 2 and so on.

        Example:
            >>> draw = inference.NormalPrior(k, mean=1, deviation=0.1).sample()
            >>> value = J(draw)
        """
        if seed is None:
            seed, self._drawn = self._drawn, self._drawn + 1
        [change] = self._root(self._parameters.noise(checked_seed(seed, self._parameters), 0, 1))
        return self._parameters.shaped(self._mean + change, "sample")

    def variance(self, *, probes: int = PROBES) -> Any:
        """That of each entry, so for a Lagrange field that at each node.

        Args:
            probes: The most vectors to which the covariance's root is applied. With as many as
                there are entries, it is exact. With n fewer, its standard error is at most 2 %, or
                about ``sqrt(2 / n)`` if that is more.
        """
        require_count(probes, "probes")
        return self._parameters.shaped(variances(self._root, self._parameters, probes), "variance")

    def predict(self, J: ReducedFunctional) -> Prediction:
        """The law of a functional, or of a list of them, from one backward sweep.

        Args:
            J: Of the same controls, on any problems.
        """
        values, rows = self._linearised(J, "predict")
        covariance = self._parameters.products(rows, rows)
        deviation = np.sqrt(np.diag(covariance))
        return Prediction(
            values, deviation if J._many else float(deviation[0]), read_only(covariance)
        )

    def next_sensors(
        self,
        candidates: Sensors,
        problems: Listed | Sequence[Listed],
        *,
        noise: ArrayLike,
        count: int = 1,
        times: ArrayLike | None = None,
        target: ReducedFunctional | None = None,
    ) -> Placement:
        """Where to measure next, by the problems as they are linearised at the mean.

        It takes an adjoint for each reading, or a tangent for each entry if those are fewer.

        Args:
            candidates: The places to choose from. One may be chosen twice, to be read twice.
            problems: Those that they read, as for a ``ReducedFunctional``.
            noise: The standard deviation of a reading: one number, or one for each candidate.
            count: How many to choose.
            times: When each is read in a transient problem; by default at the end alone.
            target: Functionals whose summed variance is to fall. By default the gain is the
                expected information about all the controls, which is D-optimal design.
        """
        require_count(count, "count")
        with self._parameters.at(self._mean):
            slopes = sensitivities(self._parameters, candidates, problems, times, noise)
        flat = slopes.reshape(slopes.shape[0] * slopes.shape[1], slopes.shape[2])
        rows = self._root(flat, transpose=True).reshape(slopes.shape)
        aims = None if target is None else self._linearised(target, "next_sensors' target")[1]
        return Placement(*greedy_choice(self._parameters, rows, aims, count))

    def _linearised(self, J: ReducedFunctional, user: str) -> tuple[Any, Array]:
        """Its values, and its derivatives by the white noise."""
        self._parameters.require_controls_of(J, user)
        with self._parameters.at(self._mean):
            return J(), self._root(self._parameters.slopes(J), transpose=True)


def checked_seed(seed: object, parameters: Parameters) -> int:
    """Collective."""
    if not (isinstance(seed, Integral) and 0 <= int(seed) < 2**63):
        raise ValueError(f"A seed must be a whole number from 0, not {seed!r}.")
    require_same_on_all_ranks(np.array(int(seed)), "the seed", parameters.comm)
    return int(seed)
