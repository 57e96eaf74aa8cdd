"""Error bars for a few parameters, with no prior."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from .._arguments import require_positive
from .._arrays import Array
from .._errors import SolverError
from .._frozen import read_only
from .._repr import counted, described
from ..functionals.reductions import SquaredMisfit
from ..sensitivity.reduced import ReducedFunctional
from ._gaussian import Gaussian
from ._laplace import parameters_of, require_centred
from ._roots import Diagonal, Product, Stretch

_MOST_ENTRIES, _UNSEEN, _INVOLVED = 2000, 1e-11, 1e-5


class Estimate(Gaussian):
    """A least-squares fit's covariance, ``noise^2 H^-1``, at the controls' present values.

    H is the misfit's Hessian, from one product for each entry. Its arrays have the entries of all
    controls, in their order, and printing it gives a table. Collective.

    Args:
        misfit: Half a weighted sum of squares, at its minimum.
        noise: The standard deviation of a reading of weight 1; so 1 if the weights are the inverse
            variances. With None it is found from what the fit leaves, which takes ``Misfit``s
            alone.
        names: One for each entry.
        gauss_newton: Whether H is Gauss-Newton's matrix.

    Attributes:
        values: The entries.
        deviations: Their standard errors; infinite for one that the data do not determine.
        covariance: Likewise infinite there.
        correlation: That between the entries.
        noise: As given, or as found.
        collinearity: How far a change in one entry can be hidden by the others: 1 if not at all.
            Over about 15, the entries are hard to tell apart.
        unidentifiable: A row for each change of the entries that no reading sees.

    Example:
        >>> result = af.minimize(misfit, bounds=(0.5, 4), progress=False)
        >>> print(inference.Estimate(misfit, noise=0.01).deviations)  # 0.01 sqrt(24)
        [0.04899]
    """

    def __init__(
        self,
        misfit: ReducedFunctional,
        *,
        noise: float | None,
        names: Sequence[str] | None = None,
        gauss_newton: bool = True,
    ) -> None:
        parameters = parameters_of(misfit, "Estimate")
        if (count := parameters.global_size) > _MOST_ENTRIES:
            raise ValueError(f"Estimate is for a few entries, not {count}. Use LaplacePosterior.")
        self._names = [str(i) for i in range(count)] if names is None else [*map(str, names)]
        if len(self._names) != count:
            raise ValueError(
                f"The controls have {count} entries, but there are {len(self._names)} names."
            )
        if noise is not None:
            require_positive(noise, "noise")
        rows = [parameters.curvatures(misfit, units, gauss_newton) for units in parameters.units()]
        hessian = parameters.whole(np.vstack(rows))
        scales = np.sqrt(np.abs(np.diag(hessian)))
        scales[scales == 0] = 1
        curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2 / np.outer(scales, scales))
        if curvatures[0] < -1e-6:
            raise SolverError(
                "The misfit curves downward here. Minimise it first, check its sign, or take "
                "gauss_newton=True."
            )
        is_unseen = curvatures < _UNSEEN
        self._freedom = _readings(misfit) - np.sum(~is_unseen) if noise is None else np.inf
        if self._freedom < 1:
            raise ValueError("There are too few readings to find the noise from. Give it.")
        self.noise = float(np.sqrt(2 * misfit() / self._freedom) if noise is None else noise)

        spreads = 1 / np.sqrt(np.where(is_unseen, 1e-16, curvatures))
        stretch = Stretch(parameters, parameters.own(axes.T), spreads)
        self._define(
            parameters,
            parameters.read(),
            Product([Diagonal(parameters.own(self.noise / scales)), stretch]),
        )
        inverse = axes * spreads**2 @ axes.T
        self.correlation = read_only(inverse / np.sqrt(np.outer(*[np.diag(inverse)] * 2)))
        is_loose = np.linalg.norm(axes[:, is_unseen], axis=1) > _INVOLVED
        seen = axes * (spreads**2 * ~is_unseen) @ axes.T * self.noise**2 / np.outer(scales, scales)
        covariance = np.where(np.outer(is_loose, is_loose), np.copysign(np.inf, inverse), seen)
        self.values, self.covariance = (
            read_only(parameters.whole(self._mean)),
            read_only(covariance),
        )
        self.deviations = read_only(np.sqrt(np.diag(covariance)))
        self.collinearity = float(np.inf if is_unseen.any() else spreads[0])
        unseen = axes.T[is_unseen] / scales
        largest = np.take_along_axis(unseen, np.abs(unseen).argmax(axis=1, keepdims=True), axis=1)
        self.unidentifiable = read_only(unseen / largest)
        slope = (
            parameters.whole(parameters.slopes(misfit)[0]) / scales @ axes * spreads * ~is_unseen
        )
        # An exact fit leaves only the optimiser's own error, which would pass for noise.
        if noise is not None or self.noise > 1e-5 * np.linalg.norm(scales * self.values):
            require_centred(parameters, parameters.own(slope) / self.noise, "minimize")

    def __repr__(self) -> str:
        return described(self, counted(len(self.values), "parameter"), noise=self.noise)

    def __str__(self) -> str:
        width = max(map(len, self._names))
        lines = [f"{'':{width}}{'value':>14}{'deviation':>12}   95 % interval"]
        for name, value, deviation, (low, high) in zip(
            self._names, self.values, self.deviations, self.intervals(), strict=True
        ):
            interval = f"{low:.6g} to {high:.6g}" if deviation < np.inf else "not determined"
            lines.append(f"{name:{width}}{value:14.6g}{deviation:12.3g}   {interval}")
        return "\n".join(
            [
                *lines,
                f"The noise is {self.noise:.3g}, and the collinearity {self.collinearity:.3g}.",
            ]
        )

    def intervals(self, level: float = 0.95) -> Array:
        """Each entry's lower and upper confidence limit, by Student's t if the noise was found.

        Args:
            level: The part of all experiments whose interval would hold the truth.
        """
        require_positive(level, "level", below=1)
        reach = stats.t.ppf((1 + level) / 2, self._freedom) * self.deviations
        return np.column_stack([self.values - reach, self.values + reach])


def _readings(misfit: ReducedFunctional) -> int:
    terms = [t for t in misfit._evaluation.terms.values() if isinstance(t, SquaredMisfit)]
    if not terms or len(terms) < len(misfit._evaluation.terms):
        raise ValueError(
            "The noise can be found only from a plain sum of Misfits, whose readings can be "
            "counted. Give it as a number."
        )
    return sum(int(np.sum((t.weights > 0) & ~np.isnan(t.measured.values))) for t in terms)
