"""One problem under many loads, shots or samples."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of, fail_together
from .._repr import counted, described
from ..engine.callbacks import Callback
from ..engine.derived import Derived
from ..engine.guards import require_same_on_all_ranks
from ..functionals.algebra import Functional, as_functional
from ..sensitivity.controls import Controls
from ..sensitivity.ordering import Listed
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, describe
from ..variables.gradient import Variable
from ..variables.shape import Shape
from ..variables.spaces import domain_of
from ..variables.state import Evolving, Frequency, Time
from ..variables.watch import fingerprint
from .groups import Groups
from .link import EnsembleLink, Ledger, Statistic
from .members import Ensemble, Experiment, Members, checked_groups, listed_problems


class Cases(Ensemble, Frozen):
    """A functional q of some problems, for each of several values of their inputs.

    The results are constants, which hold NaN until a solve: ``values[i] = q_i``, their ``total``
    and their ``mean``. List it among a reduced functional's problems, and any formula in them has
    exact derivatives and Hessian products. Cases with equal matrices share their factors, and only
    one case's steps are kept at a time. The inputs and the states keep the values that they had.
    Construction and all methods are collective, over all groups.

    Args:
        functional: q, a functional or a form.
        problems: One problem, or a list in run order.
        inputs: For each ``Constant``, ``Function`` or ``TimeSeries`` that differs, a list with its
            value in each case: a number, an array, or one of its own kind. A ``Misfit``'s measured
            series may be one. Values are not copied, so each solve sees them as they are then.
        groups: ``Groups`` of ranks, which solve the cases side by side.

    Attributes:
        values: A constant for each case.
        total: Their sum.
        mean: Their mean.

    Example:
        >>> cases = af.Cases(u * dx, problem, {k: [1, 2, 4]})
        >>> cases.solve()
        >>> float(cases.total)  # of 1 / (2 k)
        0.875
    """

    _instead = "Or change in place the lists and the values that it was given."

    def __init__(
        self,
        functional: Functional | ufl.Form,
        problems: Listed | Sequence[Listed],
        inputs: Mapping[Terminal, Sequence[object]],
        *,
        groups: Groups | None = None,
    ) -> None:
        listed, variation = listed_problems(problems, "Cases"), _Listed(inputs)
        domain, count = domain_of(variation.inputs[0]), variation.count
        groups = checked_groups(groups, comm_of(domain.ufl_cargo()), listed)
        require_same_on_all_ranks(np.array(count), "the number of cases", groups._everyone)
        with fail_together(groups._everyone):
            variation.arrays()  # which checks them
        self._experiment = Experiment(as_functional(functional), listed, variation, groups)
        sums = [*(_Sum(slice(i, i + 1)) for i in range(count)), _Sum(), _Sum(weight=1 / count)]
        results = [fem.Constant(domain, SCALAR(np.nan)) for _ in sums]
        self._ledger = Ledger(_Identity(), dict(zip(map(Variable, results), sums, strict=True)))
        self.values, (self.total, self.mean) = tuple(results[:count]), results[count:]
        self._link = self._new_link([], None, lambda: None)

    def __repr__(self) -> str:
        count = self._experiment.groups.count
        groups = [f"shared by {count} groups"] * (count > 1)
        return described(self, counted(len(self.values), "case"), *groups)

    def solve(self, *, callback: Callback | None = None) -> None:
        """Bring the results up to date, which solves the cases only if something has changed.

        ``callback`` gets a ``Snapshot`` of each time level of each of this group's cases, while the
        inputs hold that case's values.
        """
        self._link.solve(callback, samples=False)

    @property
    def _states(self) -> list[Terminal]:
        return self._results()

    def _results(self) -> list[Terminal]:
        return [*self.values, self.total, self.mean]

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> EnsembleLink:
        return EnsembleLink(Members(self._experiment, time), self._ledger)


class _Listed:
    """A user's lists of values. Every method is collective."""

    member, input = "case", "varied input"

    def __init__(self, inputs: Mapping[Terminal, Any]) -> None:
        if not (isinstance(inputs, Mapping) and inputs):
            raise TypeError("Give the inputs of Cases as a dict, such as {load: [1, 2, 5]}.")
        self.inputs: Sequence[Terminal] = list(inputs)
        self._lists = list(inputs.values())
        for terminal, values in inputs.items():
            is_set = isinstance(terminal, Derived | Evolving | Frequency | Shape | Time)
            if is_set or not isinstance(terminal, fem.Constant | fem.Function):
                raise TypeError(
                    "An input of Cases is a Constant, a Function or a TimeSeries that holds plain "
                    f"data, not a {type(terminal).__name__}."
                )
            if not (isinstance(values, list | tuple | range) or np.ndim(values) > 0):
                raise TypeError(f"Give {describe(terminal)} a list, with its value in each case.")
        self.count, self._setter = len(self._lists[0]), Controls(self.inputs)

    def take(self, number: int) -> None:
        self._setter.assign(self._arrays_of(number))

    def where(self, number: int) -> str:
        return f"In case {number + 1} of {self.count}"

    def arrays(self) -> list[Array]:
        counts = [len(values) for values in self._lists]
        if set(counts) != {self.count} or not self.count:
            raise ValueError(
                f"The lists of Cases have {', '.join(map(str, counts))} values. Each needs one "
                "for every case, and the number of cases cannot change."
            )
        # Digests, as all cases' fields together may be large.
        digests = [fingerprint(self._arrays_of(number)) for number in range(self.count)]
        return [np.frombuffer(b"".join(digests), np.uint8)]

    def sources(self) -> list[Terminal]:
        listed = (value for values in self._lists for value in values)
        return [value for value in listed if isinstance(value, fem.Constant | fem.Function)]

    def _arrays_of(self, number: int) -> list[Array]:
        return self._setter.arrays([values[number] for values in self._lists])


class _Identity:
    def project(self, values: Array) -> Array:
        return values

    project_transposed = project


@dataclass(frozen=True)
class _Sum(Statistic):
    """That of some cases, times a weight."""

    cases: slice = slice(None)
    weight: float = 1.0

    def value(self, c: Array) -> complex:
        total: complex = self.weight * c[self.cases].sum()
        return total

    def gradient(self, c: Array) -> Array:
        weights = np.zeros_like(c)
        weights[self.cases] = self.weight
        return weights
