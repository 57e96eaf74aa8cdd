"""A functional's statistics over a sample of the true model, as a problem."""

from collections.abc import Mapping, Sequence
from numbers import Integral

import numpy as np
import ufl
from dolfinx import fem

from .._arguments import require_count
from .._arrays import Array
from .._frozen import read_only
from .._parallel import fail_together
from ..ensembles.groups import Groups
from ..functionals.algebra import Functional
from ..sensitivity.ordering import Listed
from ._distributions import Distribution
from ._statistics import independent, scrambled
from ._study import Study


class MonteCarlo(Study):
    """The statistics of a functional q over a random sample of its uncertain constants.

    It solves the problems for each sample, as ``Cases`` does, so q need not be smooth, and the cost
    does not grow with the number of inputs. The results are constants, which hold NaN until a
    solve:

        mean = sum_i q_i / n,    variance = sum_i (q_i - mean)^2 / (n - 1).

    The sample is drawn once. So they are smooth in the design, and have exact derivatives if it is
    listed among a reduced functional's problems. Construction and all methods are collective, over
    all groups.

    Args:
        functional: q, a functional or a form.
        problems: One problem, or a list in run order.
        inputs: The distribution of each uncertain ``fem.Constant``, as for ``PolynomialChaos``.
        samples: n, 2 or more.
        quasi: Whether to take scrambled Sobol points, of which n must be a power of 2. For a smooth
            q their error is much less than the ``standard_error``.
        seed: A whole number, which chooses the sample.
        groups: ``Groups`` of ranks, which solve the samples side by side.

    Attributes:
        points: The inputs' values, with a row for each sample.

    Example:
        >>> inputs = {k: uncertainty.Uniform(1, 2)}
        >>> sampled = uncertainty.MonteCarlo(u * dx, problem, inputs, samples=32, quasi=True)
        >>> sampled.solve()
        >>> round(float(sampled.mean), 2)  # ln(2) / 2
        0.35
    """

    _choice = "the sample"

    def __init__(
        self,
        functional: Functional | ufl.Form,
        problems: Listed | Sequence[Listed],
        inputs: Mapping[fem.Constant, Distribution],
        *,
        samples: int,
        quasi: bool = False,
        seed: int = 0,
        groups: Groups | None = None,
    ) -> None:
        super().__init__(functional, problems, inputs, groups, "sample")
        with fail_together(self._groups._everyone):
            require_count(samples, "samples")
            if samples < 2 or (quasi and samples & (samples - 1)):
                wanted = "a power of 2 under quasi=True" if quasi else "2 or more"
                raise ValueError(f"samples must be {wanted}, not {samples}.")
            if not isinstance(seed, Integral) or seed < 0:
                raise ValueError(f"seed must be a whole number, 0 or more, not {seed!r}.")
        self._place(np.transpose((scrambled if quasi else independent)(self._germs, samples, seed)))
        self.points = read_only(self._nodes.points)
        self._moments: _Moments = _Moments(samples)
        self._open(self._moments)

    def failure_probability(
        self, *, above: float | None = None, below: float | None = None, smoothing: float
    ) -> fem.Constant:
        """One more result: the samples' mean of ``Phi((q - above) / smoothing)``.

        Phi is the normal distribution function. It cannot resolve a probability under about 10 / n.

        Args:
            above: The limit over which q fails.
            below: The limit under which it fails. Give one of the two.
            smoothing: In q's units: it acts as a normal error in q of this deviation.
        """
        return self._exceedance(self._moments, above, below, smoothing)

    def values(self) -> Array:
        """q for each sample, at the present design."""
        return self._moments.expand(self._coefficients()).real

    def standard_error(self) -> float:
        """That of the mean at the present design, ``deviation / sqrt(n)``."""
        return float(np.linalg.norm(self._coefficients()[1:]) / np.sqrt(self.solves))

    def __repr__(self) -> str:
        return f"MonteCarlo {self._cost()}"


class _Moments:
    """The coefficients of n values: their mean, and their offsets from it over ``sqrt(n - 1)``."""

    def __init__(self, count: int) -> None:
        self._root = np.sqrt(count - 1)

    def project(self, values: Array) -> Array:
        # Without the offset, its round-off would stand in the variance.
        variation = values - values[0]
        return np.append(values[0] + variation.mean(), (variation - variation.mean()) / self._root)

    def project_transposed(self, seeds: Array) -> Array:
        weights: Array = seeds[0] / len(seeds[1:]) + (seeds[1:] - seeds[1:].mean()) / self._root
        return weights

    def expand(self, coefficients: Array) -> Array:
        values: Array = coefficients[0] + self._root * coefficients[1:]
        return values

    def means(self, values: Array) -> Array:
        return np.append(values.mean(), self._root * values / len(values))
