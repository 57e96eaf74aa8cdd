"""What an optimisation returns, and the rows of its history."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .._arrays import Array
from .._repr import Drawn

type Reason = Literal[
    "converged",
    "target reached",
    "small steps",
    "iteration limit",
    "stalled",
    "infeasible",
    "unbounded",
    "failed solves",
    "callback",
    "worn mesh",  # which meshing.minimize takes up
]


@dataclass(frozen=True)
class OptimizationResult(Drawn):
    """Why an optimisation stopped, and where. The controls and states hold that iterate.

    Example:
        >>> result = af.minimize(J, bounds=(0.5, 4), progress=False)
        >>> result.reason, result.value
        ('converged', 0.125)
    """

    reason: Reason
    """One of "converged", "target reached", "small steps", "iteration limit", "stalled",
    "infeasible", "unbounded", "failed solves" and "callback"."""
    message: str
    """The figures behind the reason."""
    multipliers: Array
    """They make ``dJ + sum multipliers_i dC_i`` vanish away from the bounds."""
    history: np.recarray = field(repr=False)
    """A NumPy record array, with a row for each iterate and for the start of each stage.

    Its columns are ``iteration``, ``stage``, ``evaluations``, ``value``, ``optimality``,
    ``violation``, ``step``, ``seconds`` and ``constraints``.
    """
    kkt_residual: float = np.nan
    """How far it is from the Karush-Kuhn-Tucker conditions, with no units.

    That is the violation, or the optimality as ``rtol`` measures it, whichever is greater.
    """

    def __post_init__(self) -> None:
        object.__setattr__(self, "history", self.history.view(History))

    @property
    def converged(self) -> bool:
        """Whether the tolerances, the ``target``, or a method's ``change`` were met."""
        return self.reason in ("converged", "target reached", "small steps")

    @property
    def value(self) -> float:
        """That of the objective."""
        return float(self.history.value[-1])

    @property
    def constraints(self) -> Array:
        """The values of their functionals."""
        values: Array = self.history.constraints[-1].copy()
        return values

    @property
    def iterations(self) -> int:
        """How many were taken, in all stages."""
        return int(self.history.iteration[-1])

    @property
    def evaluations(self) -> int:
        """At how many points the problems were solved."""
        return int(self.history.evaluations[-1])

    def __str__(self) -> str:
        return (
            f"{self.reason.capitalize()} after {self.iterations} iterations: {self.message} "
            f"The KKT residual is {self.kkt_residual:.1e}."
        )


class History(np.recarray, Drawn):
    """That of an optimisation."""


def history_of(rows: list[tuple[Any, ...]], constraints: int) -> np.recarray:
    """The record array of some rows."""
    counts = [(name, np.int64) for name in ("iteration", "stage", "evaluations")]
    numbers = [(name, float) for name in ("value", "optimality", "violation", "step", "seconds")]
    columns = np.dtype([*counts, *numbers, ("constraints", float, (constraints,))])
    return np.array(rows, dtype=columns).view(np.recarray)


def heading(is_constrained: bool) -> str:
    """That of the progress lines."""
    violation = f"{'violation':>11}" if is_constrained else ""
    return f"iteration  solves{'value':>17}{'optimality':>12}{violation}{'step':>11}{'seconds':>9}"


def line(row: np.record) -> str:
    """An iterate's progress line."""
    violation = f"{row.violation:11.2e}" if len(row.constraints) else ""
    return (
        f"{row.iteration:9}{row.evaluations:8}{row.value:17.9g}{row.optimality:12.2e}{violation}"
        f"{row.step:11.2e}{row.seconds:9.1f}"
    )
