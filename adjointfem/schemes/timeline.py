"""A scheme laid over the time levels of one problem."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .differences import Differences
from .dirk import runge_kutta_table
from .grid import interpolation_weights, step_sizes
from .held import HeldTable, differenced, sampled
from .scheme import Scheme
from .table import Rows, Table, starting_table
from .tableau import l_stable, l_stable_with_explicit_start
from .theta import Theta

# Below 1 by more than the round-off in a triple eigenvalue.
_DAMPED = 0.9999

type Weights = list[Rows]
"""A number for each point of each step."""
type _Tables = tuple[dict[int, Table], dict[int, HeldTable], Differences | None]


@dataclass(frozen=True, eq=False)
class Step:
    """Everything that the sweeps need to know of one step. Step 0 makes the first level."""

    number: int
    size: float
    times: Rows
    """The time of each point."""
    stages: int
    free: dict[int, Table]
    """By the order of the field."""
    held: dict[int, HeldTable]
    is_differenced: bool = False
    """Whether the problem has storage terms."""
    differences: Differences | None = None
    """For them, in all steps but the first."""
    level_times: Sequence[float] = ()
    """Those of the levels that are carried in, newest first."""

    def earlier_time(self, point: int, earlier: int) -> float:
        """That of one of the earlier points in ``differences``."""
        times = [*self.level_times, *self.times[:point]]
        return float(times[earlier if earlier < len(times) else 0] if times else self.times[0])

    def earlier_row(self, table: Table | HeldTable, point: int, earlier: int) -> Rows:
        """The row that gives a field's value there. The first earlier point is the last level."""
        if self.differences:
            return self.differences.row(table, point, earlier)
        return np.eye(1, table.jets.shape[2])[0]

    def shifts(self, stage: int) -> Rows:
        """``shifts[order, k]`` is the derivative of a field's k-th jet by the stage's unknown."""
        shifts = np.zeros((max(self.free) + 1,) * 2)
        for order, table in self.free.items():
            shifts[order, : order + 1] = table.shifts(stage)
        return shifts


def starting_step(
    orders: Collection[int], time: float, solved: bool, is_given: bool = False
) -> Step:
    """The step that makes the first level; for fields of order 0, a whole steady solve."""
    free = {order: starting_table(order, solved, is_given).in_increments() for order in orders}
    held = {order: sampled(free[order], max(order + solved, 1)) for order in orders}
    return Step(0, 0.0, np.full(1 + is_given, time), int(solved), free, held)


class Timeline:
    """The steps of a scheme, for an equation whose fields have the given orders in time.

    ``lag`` is how often some row must be differentiated before it holds a highest derivative or an
    algebraic field: 1 for incompressible flow, and 2 for a constraint on a position.
    ``internal_orders`` are those of fields that are eliminated point by point, or recall a level.
    With ``first_is_given``, no solve changes the initial data of algebraic fields.
    """

    quantity = "time"

    def __init__(
        self,
        scheme: Scheme,
        times: Rows,
        orders: Collection[int],
        lag: int,
        internal_orders: Collection[int] = (),
        is_differenced: bool = False,
        first_is_given: bool = False,
    ) -> None:
        self.times, self.first_is_given = times, first_is_given
        self._is_differenced = is_differenced
        self._orders = sorted({*orders, *internal_orders})
        singular_mass = self._orders[-1] > 0 and (lag > 0 or min(orders) == 0)
        self._scheme = _suited(scheme, self._orders, lag) if singular_mass else scheme
        orders = self._orders
        if max(orders) == 0 and not _solves_levels(scheme):
            self._scheme = Theta(0.5)  # nothing evolves, so no level need be extrapolated
        elif internal_orders:
            self._scheme = self._scheme.at_levels()

        # A few steps of one order less leave the global order as it is.
        tableaux = l_stable_with_explicit_start if lag == 2 else l_stable
        self._starter = tableaux(min(scheme.accuracy, 4))
        self._starting_steps = self._scheme.starting_steps
        may_start = singular_mass and max(orders) == 1 and self._scheme.depth == scheme.depth
        if may_start and _damps(scheme, 1) and self._reads_initial_rate():
            # Unlike the solve for consistent rates, this takes an impulsive start in its stride.
            self._starting_steps = max(self._starting_steps, 1)
        self.needs_initial_solve = max(orders) == 0 or self._reads_initial_rate()
        self.accuracy, self.depth = self._scheme.accuracy, self._scheme.depth
        self._tables: dict[tuple[bool, tuple[float, ...]], _Tables] = {}
        sizes = step_sizes(times).tolist()
        self._steps = [
            self.step(n, times[n - 1], times[n], sizes[max(n - self.depth, 0) : n])
            for n in range(1, len(times))
        ]

    def step(self, number: int, start: float, end: float, sizes: Sequence[float]) -> Step:
        """Any step, given the sizes of those that it reaches back over and, last, its own."""
        key = number <= self._starting_steps, tuple(sizes[::-1])
        if key not in self._tables:
            self._tables[key] = self._tables_for(*key)
        free, held, differences = self._tables[key]
        table = free[self._orders[-1]]
        times = np.where(table.fractions == 1, end, start + table.fractions * sizes[-1])
        step = Step(number, sizes[-1], times, table.stages, free, held)
        if differences:
            levels = (start - np.cumsum([0, *sizes[-2::-1]]))[: differences.levels]
            return replace(step, is_differenced=True, differences=differences, level_times=levels)
        return step

    def reach(self) -> tuple[int, int] | None:
        """How many earlier values, and rates, a storage term needs; None if it is not conserved."""
        found = [
            Differences.of(self._table(n <= self._starting_steps, 1, [1.0] * min(n, self.depth)))
            for n in range(1, self.depth + 2)
        ]
        known = [differences for differences in found if differences]
        if len(known) < len(found):
            return None
        return max(d.values.shape[1] for d in known), max(d.rated_levels for d in known)

    def steps(self, initial_solve: bool = False) -> list[Step]:
        """All steps. The first solves for consistent rates if it is asked to, or has to."""
        solved = initial_solve or self.needs_initial_solve
        solved &= not (self.first_is_given and self._orders == [0])
        first = starting_step(self._orders, self.times[0], solved, self.first_is_given)
        return [replace(first, is_differenced=self._is_differenced), *self._steps]

    def scheme_weights(self) -> Weights:
        """The quadrature rule that keeps the scheme's order."""
        weights = self.level_weights(np.zeros(len(self.times)))
        for step in self._steps:
            table = step.free[self._orders[-1]]
            weights[step.number] += step.size * table.weights
            for back, weight in enumerate(table.past_weights, start=1):
                weights[step.number - back][-1] += step.size * weight
        return weights

    def level_weights(self, at_levels: Rows) -> Weights:
        """A rule that looks at the time levels alone."""
        weights = [
            np.zeros(1 + self.first_is_given),
            *(np.zeros(len(step.times)) for step in self._steps),
        ]
        for points, weight in zip(weights, at_levels, strict=True):
            points[-1] = weight
        return weights

    def interpolation_weights(self, time: float, count: int | None = None) -> Rows:
        """The levels' weights in a value at any time, from ``count`` of them or to the order."""
        return interpolation_weights(self.times, time, count or max(self._scheme.accuracy, 2))

    def _table(self, starting: bool, order: int, recent: Sequence[float]) -> Table:
        if starting:
            return runge_kutta_table(
                self._starter, order, recent[0], len(recent), self._scheme.depth
            )
        return self._scheme.table(order, recent)

    def _tables_for(self, starting: bool, recent: tuple[float, ...]) -> _Tables:
        free = {o: self._table(starting, o, recent).in_increments() for o in self._orders}
        held = {
            order: differenced(table)
            if self._scheme.differences_data(order)
            else sampled(table, order + 1, self._is_differenced)
            for order, table in free.items()
        }
        return free, held, Differences.of(free[1]) if self._is_differenced else None

    def _reads_initial_rate(self) -> bool:
        """Whether any point depends on the highest jet of the first level."""
        for order in self._orders:
            unknown = np.arange(order + 1) == order
            for number in range(1, self._scheme.depth + 1):
                table = self._table(number <= self._starting_steps, order, [1.0] * number)
                if table.jets[..., : table.carried][..., unknown].any():
                    return True
                unknown = table.carry[:, : table.carried][:, unknown].any(axis=1)
        return False


def _even_step(scheme: Scheme, order: int) -> Table:
    return scheme.table(order, [1.0] * scheme.depth)


def _solves_levels(scheme: Scheme) -> bool:
    table = _even_step(scheme, 0)
    return table.stages == len(table.fractions)


def _damps(scheme: Scheme, order: int) -> bool:
    return _even_step(scheme, order).stiff_radius() < _DAMPED


def _suited(scheme: Scheme, orders: list[int], lag: int) -> Scheme:
    """The scheme in the form that suits a singular mass, or else an error that names it."""
    suited = scheme.for_index_three() if lag == 2 else scheme
    if not all(_even_step(scheme, order).is_implicit for order in orders):
        fault = "it has an explicit stage or is not stiffly accurate"
    elif lag and not all(_damps(scheme, order) for order in orders if order):
        fault = "it does not damp errors in a constraint, so its multiplier would oscillate or grow"
    elif suited is None:
        fault = "its stages are of first order, so a position constraint's force would not converge"
    else:
        return suited
    feature = "a constraint" if lag else "an algebraic field"
    raise ValueError(
        f"{scheme!r} cannot take an equation with {feature}: {fault}. Use BDF, DIRK(order), "
        "Bossak, GeneralizedAlpha with rho_inf < 1, or Theta with theta > 1/2."
    )
