"""A functional's polynomial chaos expansion, as a problem."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arguments import require_count, require_finite_number, require_positive
from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._machine import notify
from .._parallel import comm_of, fail_together
from ..engine.callbacks import Callback
from ..engine.guards import require_same_on_all_ranks
from ..ensembles.groups import Groups
from ..ensembles.link import EnsembleLink, Ledger, Statistic
from ..ensembles.members import Ensemble, Experiment, Members, checked_groups, listed_problems
from ..functionals.algebra import Functional, as_functional
from ..sensitivity.ordering import Listed
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, Timed
from ..variables.gradient import Variable
from ._distributions import Distribution
from ._grid import Basis, SparseGrid
from ._statistics import (
    Deviation,
    Exceedance,
    Mean,
    SobolIndices,
    Variance,
    quasi_random,
    sobol_indices,
)

_MOST_SAMPLES = 2**24


class PolynomialChaos(Ensemble, Frozen):
    """The statistics of a functional q of some problems, under independent uncertain constants.

    q is solved for at the nodes of a sparse grid, and projected on orthonormal polynomials, ``q =
    sum_k c_k psi_k``. The results are constants, which hold NaN until a solve:

        mean = c_0,    variance = sum_{k > 0} c_k^2,    deviation = sqrt(variance).

    List it among a reduced functional's problems, and they have exact derivatives, from an adjoint
    at each node. The uncertain constants and the problems' states keep the values that they had.
    Construction and all methods are collective, over all groups.

    Args:
        functional: q, a functional or a form.
        problems: One problem, or a list in run order.
        inputs: The distribution of each uncertain scalar ``fem.Constant``.
        order: The polynomials include all of this total degree.
        groups: ``Groups`` of ranks, which solve the nodes side by side.
        max_solves: A grid of more nodes is refused. ``solves`` is their number.

    Example:
        >>> inputs = {k: uncertainty.Uniform(1, 2)}
        >>> chaos = uncertainty.PolynomialChaos(u * dx, problem, inputs, order=3)
        >>> chaos.solve()
        >>> float(chaos.mean)  # ln(2) / 2
        0.3466
    """

    _instead = ""

    def __init__(
        self,
        functional: Functional | ufl.Form,
        problems: Listed | Sequence[Listed],
        inputs: Mapping[fem.Constant, Distribution],
        *,
        order: int,
        groups: Groups | None = None,
        max_solves: int = 2000,
    ) -> None:
        listed = listed_problems(problems, "PolynomialChaos")
        _check_types(inputs)
        constants, self._distributions = list(inputs), list(inputs.values())
        self._domain, self._order = constants[0].ufl_domain(), order
        comm = comm_of(self._domain.ufl_cargo())
        self._groups = groups = checked_groups(groups, comm, listed)
        with fail_together(groups._everyone):
            self._check_sizes(max_solves)
            grid = SparseGrid([d._germ for d in self._distributions], order, max_solves)
        pairs = zip(self._distributions, grid.nodes.T, strict=True)
        points = np.column_stack([distribution._from_germ(x) for distribution, x in pairs])
        require_same_on_all_ranks(points, "the distributions or the order", groups._everyone)

        self._experiment = Experiment(
            as_functional(functional), listed, _Nodes(constants, points), groups
        )
        self._grid, self._ledger = grid, Ledger(grid)
        self._samples: dict[int, Basis] = {}
        self._mean, self._variance = self._new_result(Mean()), self._new_result(Variance())
        self._deviation = self._new_result(Deviation())
        self._link = self._new_link([], None, lambda: None)
        notify(groups._everyone, f"{self!r}.")

    @property
    def solves(self) -> int:
        """How many times the problems are solved for each design, by all groups together."""
        return self._experiment.variation.count

    @property
    def mean(self) -> fem.Constant:
        """The functional's expected value."""
        return self._mean

    @property
    def variance(self) -> fem.Constant:
        """Its variance, which is never negative."""
        return self._variance

    @property
    def deviation(self) -> fem.Constant:
        """Its standard deviation, which has no derivative where it is zero."""
        return self._deviation

    def failure_probability(
        self,
        *,
        above: float | None = None,
        below: float | None = None,
        smoothing: float,
        samples: int = 2**14,
    ) -> fem.Constant:
        """One more result: the probability that q is ``above`` a limit, or ``below`` one.

        It is the mean of ``Phi((q - above) / smoothing)`` for the normal distribution function Phi.
        The mean is that of the expansion over a fixed quasi-random sample. So it takes no further
        solves and is smooth in the design, but it cannot resolve a probability under about ``10 /
        samples``.

        Args:
            above: The limit over which q fails.
            below: The limit under which it fails. Give one of the two.
            smoothing: In q's units: it acts as a normal error in q of this deviation.
            samples: The sample's size, a power of 2.
        """
        with fail_together(self._groups._everyone):
            if (above is None) == (below is None):
                raise TypeError("failure_probability takes one limit: either above= or below=.")
            limit: Any = below if above is None else above
            require_finite_number(limit, "The limit")
            require_positive(smoothing, "smoothing")
            require_count(samples, "samples")
            if samples & (samples - 1) or samples > _MOST_SAMPLES:
                raise ValueError(f"samples must be a power of 2 up to 2**24, not {samples}.")
        width = -smoothing if above is None else smoothing
        settings = np.array([limit, width, samples], dtype=float)
        require_same_on_all_ranks(settings, "a failure probability", self._groups._everyone)
        if samples not in self._samples:
            self._samples[samples] = quasi_random(self._grid, samples)
        return self._new_result(Exceedance(self._samples[samples], limit, width))

    def solve(self, *, callback: Callback | None = None) -> None:
        """Bring all results up to date, which solves the nodes only if something has changed.

        ``callback`` gets a ``Snapshot`` of each time level at each of this group's nodes, while the
        uncertain constants hold that node's values.
        """
        self._link.solve(callback, samples=False)

    def sobol(self) -> SobolIndices:
        """The ``first``-order and ``total`` Sobol indices, in the order of the inputs."""
        return sobol_indices(self._grid, self._coefficients())

    def surrogate(self) -> Callable[..., Array]:
        """The expansion at the present design, as a function of a number or array for each input.

        That function stays as it is when the design changes, and is not collective.
        """
        grid, distributions = self._grid, self._distributions
        coefficients = self._coefficients()

        def expansion(*values: ArrayLike) -> Array:
            if len(values) != len(distributions):
                raise TypeError(
                    f"The surrogate takes an argument for each of the {len(distributions)} "
                    f"uncertain inputs, not {len(values)}."
                )
            arrays = np.broadcast_arrays(*(np.asarray(value, dtype=float) for value in values))
            germs = [d._to_germ(x) for d, x in zip(distributions, arrays, strict=True)]
            return Basis(grid, germs).expand(coefficients)

        return expansion

    def __repr__(self) -> str:
        count = self._groups.count
        return (
            f"PolynomialChaos of order {self._order} in {len(self._distributions)} "
            f"input{'s' * (len(self._distributions) > 1)}: {self.solves:,} solves for each design"
            + (f", shared by {count} groups" if count > 1 else "")
        )

    @property
    def _states(self) -> list[Terminal]:
        return self._results()

    def _results(self) -> list[Terminal]:
        return [result.terminal for result in self._ledger.statistics]

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> EnsembleLink:
        return EnsembleLink(Members(self._experiment, time), self._ledger)

    def _new_result(self, statistic: Statistic) -> fem.Constant:
        result = fem.Constant(self._domain, SCALAR(np.nan))
        self._ledger.statistics[Variable(result)] = statistic
        return result

    def _coefficients(self) -> Array:
        self.solve()
        return self._link.expansion.coefficients

    def _check_sizes(self, max_solves: int) -> None:
        require_count(self._order, "order")
        require_count(max_solves, "max_solves")
        for distribution in self._distributions:
            if self._order > (highest := distribution._germ.degrees[-1]):
                raise ValueError(
                    f"The rules for {distribution} go up to order {highest}, not {self._order}. "
                    "If that is too low, the functional is too rough in it for polynomials."
                )


class _Nodes:
    """The values of the uncertain constants, with a row of ``points`` for each node."""

    member, input = "node", "uncertain input"

    def __init__(self, constants: Sequence[fem.Constant], points: Array) -> None:
        self.inputs, self._points, self.count = constants, points, len(points)

    def take(self, number: int) -> None:
        for constant, value in zip(self.inputs, self._points[number], strict=True):
            constant.value = value

    def where(self, number: int) -> str:
        values = ", ".join(f"{value:.6g}" for value in self._points[number])
        return f"At node {number + 1} of {self.count}, where the uncertain inputs are ({values})"

    def arrays(self) -> Sequence[Array]:
        return ()

    sources = arrays


def _check_types(inputs: object) -> None:
    if not (isinstance(inputs, Mapping) and inputs):
        raise TypeError("Give the uncertain inputs as a dict, such as {constant: Normal(0, 1)}.")
    for constant, distribution in inputs.items():
        if (
            not isinstance(constant, fem.Constant)
            or isinstance(constant, Timed)
            or constant.ufl_shape
        ):
            raise TypeError(
                "An uncertain input is a plain scalar fem.Constant. Write an uncertain vector or "
                "field as UFL in several of them."
            )
        if not isinstance(distribution, Distribution):
            raise TypeError(
                "A distribution is a Normal, Uniform, LogNormal or Beta of adjointfem.uncertainty, "
                f"not {distribution!r}."
            )
