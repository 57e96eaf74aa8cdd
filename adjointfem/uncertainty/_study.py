"""What all statistics of a functional under uncertain constants share."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._arguments import require_finite_number, require_positive
from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of, fail_together
from ..engine.callbacks import Callback
from ..engine.guards import require_same_on_all_ranks
from ..ensembles.groups import Groups
from ..ensembles.link import EnsembleLink, Ledger, Projection, Statistic
from ..ensembles.members import Ensemble, Experiment, Members, checked_groups, listed_problems
from ..functionals.algebra import Functional, as_functional
from ..sensitivity.ordering import Listed
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, Timed
from ..variables.gradient import Variable
from ._distributions import Distribution
from ._statistics import Deviation, Exceedance, Mean, Sample, Variance


class Study(Ensemble, Frozen):
    """Its coefficients are the mean, and then some whose squares sum to the variance."""

    _instead = ""
    _choice: str
    """What else places the nodes, for messages."""

    def __init__(
        self,
        functional: Functional | ufl.Form,
        problems: Listed | Sequence[Listed],
        inputs: Mapping[fem.Constant, Distribution],
        groups: Groups | None,
        member: str,
    ) -> None:
        listed = listed_problems(problems, type(self).__name__)
        _check_types(inputs)
        self._distributions = [d for constant, d in inputs.items() for _ in constant.value.flat]
        self._germs = [distribution._germ for distribution in self._distributions]
        self._nodes = _Nodes(list(inputs), member)
        self._domain = self._nodes.inputs[0].ufl_domain()
        self._groups = checked_groups(groups, comm_of(self._domain.ufl_cargo()), listed)
        self._experiment = Experiment(as_functional(functional), listed, self._nodes, self._groups)

    @property
    def solves(self) -> int:
        """How many times the problems are solved for each design, by all groups together."""
        return self._nodes.count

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

    def solve(self, *, callback: Callback | None = None) -> None:
        """Bring all results up to date, which solves the problems only if something has changed.

        ``callback`` gets a ``Snapshot`` of each time level of each of this group's solves, while
        the uncertain constants hold their values for it.
        """
        self._link.solve(callback, samples=False)

    @property
    def _states(self) -> list[Terminal]:
        return self._results()

    def _results(self) -> list[Terminal]:
        return [result.terminal for result in self._ledger.statistics]

    def _place(self, germs: Array) -> None:
        """Put the nodes at some rows of the germs' values."""
        pairs = zip(self._distributions, germs.T, strict=True)
        points = np.column_stack([distribution._from_germ(x) for distribution, x in pairs])
        require_same_on_all_ranks(
            points, f"the distributions or {self._choice}", self._groups._everyone
        )
        self._nodes.points, self._nodes.count = points, len(points)

    def _open(self, projection: Projection) -> None:
        """Call this last in a constructor, once the nodes are placed."""
        self._ledger = Ledger(projection)
        self._mean, self._variance = self._new_result(Mean()), self._new_result(Variance())
        self._deviation = self._new_result(Deviation())
        self._link = self._new_link([], None, lambda: None)

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> EnsembleLink:
        return EnsembleLink(Members(self._experiment, time), self._ledger)

    def _new_result(self, statistic: Statistic) -> fem.Constant:
        result = fem.Constant(self._domain, SCALAR(np.nan))
        self._ledger.statistics[Variable(result)] = statistic
        return result

    def _exceedance(
        self, sample: Sample, above: float | None, below: float | None, smoothing: float
    ) -> fem.Constant:
        with fail_together(self._groups._everyone):
            if (above is None) == (below is None):
                raise TypeError("failure_probability takes one limit: either above= or below=.")
            limit: Any = below if above is None else above
            require_finite_number(limit, "The limit")
            require_positive(smoothing, "smoothing")
        width = -smoothing if above is None else smoothing
        settings = np.array([limit, width], dtype=float)
        require_same_on_all_ranks(settings, "a failure probability", self._groups._everyone)
        return self._new_result(Exceedance(sample, limit, width))

    def _coefficients(self) -> Array:
        self.solve()
        return self._link.expansion.coefficients

    def _cost(self) -> str:
        count, inputs = self._groups.count, len(self._germs)
        return (
            f"in {inputs} input{'s' * (inputs > 1)}: {self.solves:,} solves for each design"
            + f", shared by {count} groups" * (count > 1)
        )


class _Nodes:
    """The entries of the uncertain constants, with a row of ``points`` for each node."""

    input, count = "uncertain input", 0
    points: Array

    def __init__(self, constants: Sequence[fem.Constant], member: str) -> None:
        self.inputs, self.member = constants, member
        self._ends = np.cumsum([constant.value.size for constant in constants])[:-1]

    def take(self, number: int) -> None:
        parts = np.split(self.points[number], self._ends)
        for constant, part in zip(self.inputs, parts, strict=True):
            constant.value = part.reshape(constant.ufl_shape)

    def where(self, number: int) -> str:
        values = ", ".join(f"{value:.6g}" for value in self.points[number])
        return (
            f"At {self.member} {number + 1} of {self.count}, where the uncertain inputs are "
            f"({values})"
        )

    def arrays(self) -> Sequence[Array]:
        return ()

    sources = arrays


def _check_types(inputs: object) -> None:
    if not (isinstance(inputs, Mapping) and inputs):
        raise TypeError("Give the uncertain inputs as a dict, such as {constant: Normal(0, 1)}.")
    for constant, distribution in inputs.items():
        if not isinstance(constant, fem.Constant) or isinstance(constant, Timed):
            raise TypeError(
                "An uncertain input is a plain fem.Constant. For an uncertain field, give the "
                "inputs of a RandomField."
            )
        if not isinstance(distribution, Distribution):
            raise TypeError(
                "A distribution is a Normal, Uniform, LogNormal, Beta, Gamma or Discrete of "
                f"adjointfem.uncertainty, not {distribution!r}."
            )
