"""A scheme laid over the time levels of one problem."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from .dirk import DIRK
from .grid import step_sizes
from .held import HeldTable, differenced, sampled
from .polynomials import value_weights
from .scheme import Scheme
from .table import Rows, Table, starting_table
from .theta import Theta

# Below 1 by more than the round-off in a triple eigenvalue.
_DAMPED = 0.9999

type Weights = list[Rows]
"""A number for each point of each step."""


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

    def slopes(self, stage: int) -> Rows:
        """``slopes[order, k]`` is the derivative of a field's k-th jet by the stage's unknown."""
        slopes = np.zeros((max(self.free) + 1,) * 2)
        for order, table in self.free.items():
            slopes[order, : order + 1] = table.slopes(stage)
        return slopes


def starting_step(orders: Collection[int], time: float, solved: bool) -> Step:
    """The step that makes the first level; for fields of order 0, a whole steady solve."""
    free = {order: starting_table(order, solved).in_increments() for order in orders}
    held = {order: sampled(free[order], max(order + solved, 1)) for order in orders}
    return Step(0, 0.0, np.array([time]), int(solved), free, held)


class Timeline:
    """The steps of a scheme, for an equation whose fields have the given orders in time.

    ``constrained`` says that some rows of the equation hold none of its highest derivatives or
    algebraic fields, as incompressibility does.
    """

    def __init__(
        self, scheme: Scheme, times: Rows, orders: Collection[int], constrained: bool
    ) -> None:
        self.times = times
        self._orders = sorted(orders)
        self._scheme = self._first_scheme = scheme
        if max(orders) == 0:
            if _even_step(scheme, 0).fractions[0] != 1 and not isinstance(scheme, DIRK):
                # Nothing evolves, so every level can be solved, and none need be extrapolated.
                self._scheme = self._first_scheme = Theta(0.5)
        elif constrained or min(orders) == 0:
            damped = _check_singular_mass(scheme, self._orders, constrained)
            if damped and max(orders) == 1 and self._reads_initial_rate():
                self._first_scheme = DIRK(min(scheme.accuracy, 4))
        self.needs_initial_solve = max(orders) == 0 or self._reads_initial_rate()
        self._steps = list(self._march())

    def steps(self, initial_solve: bool = False) -> list[Step]:
        """All steps. The first solves for consistent rates if it is asked to, or has to."""
        solved = initial_solve or self.needs_initial_solve
        return [starting_step(self._orders, self.times[0], solved), *self._steps]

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
        weights = [np.zeros(1), *(np.zeros(len(step.times)) for step in self._steps)]
        for points, weight in zip(weights, at_levels, strict=True):
            points[-1] = weight
        return weights

    def interpolation_weights(self, time: float) -> Rows:
        """The levels' weights in a value at any time, to the scheme's order."""
        times, weights = self.times, np.zeros(len(self.times))
        after = int(np.clip(np.searchsorted(times, time), 1, len(times) - 1))
        size = times[after] - times[after - 1]
        nearest = int(np.abs(times - time).argmin())
        if abs(times[nearest] - time) <= 1e-9 * size:
            weights[nearest] = 1
            return weights
        if not times[0] < time < times[-1]:
            raise ValueError(
                f"The time {time:g} lies outside the problem's times, {times[0]:g} to "
                f"{times[-1]:g}."
            )
        count = min(max(self._scheme.accuracy, 2), len(times))
        first = int(np.clip(after - (count + 1) // 2, 0, len(times) - count))
        stencil = slice(first, first + count)
        weights[stencil] = value_weights((times[stencil] - time) / size)
        return weights

    def _scheme_of(self, number: int) -> Scheme:
        return self._first_scheme if number == 1 else self._scheme

    def _march(self) -> Iterator[Step]:
        @cache
        def tables(
            scheme: Scheme, recent: tuple[float, ...]
        ) -> tuple[dict[int, Table], dict[int, HeldTable]]:
            free = {order: scheme.table(order, recent).in_increments() for order in self._orders}
            held = {
                order: differenced(table)
                if self._scheme.differences_data(order)
                else sampled(table, order + 1)
                for order, table in free.items()
            }
            return free, held

        sizes = step_sizes(self.times).tolist()
        for number, size in enumerate(sizes, start=1):
            recent = sizes[max(number - self._scheme.depth, 0) : number][::-1]
            free, held = tables(self._scheme_of(number), tuple(recent))
            table = free[self._orders[-1]]
            start, end = self.times[number - 1 : number + 1]
            times = np.where(table.fractions == 1, end, start + table.fractions * size)
            yield Step(number, size, times, table.stages, free, held)

    def _reads_initial_rate(self) -> bool:
        """Whether any point depends on the highest jet of the first level."""
        for order in self._orders:
            unknown = np.arange(order + 1) == order
            for number in range(1, self._scheme.depth + 1):
                table = self._scheme_of(number).table(order, [1.0] * number)
                if table.jets[..., : table.carried][..., unknown].any():
                    return True
                unknown = table.carry[:, : table.carried][:, unknown].any(axis=1)
        return False


def _even_step(scheme: Scheme, order: int) -> Table:
    return scheme.table(order, [1.0] * scheme.depth)


def _check_singular_mass(scheme: Scheme, orders: list[int], constrained: bool) -> bool:
    """Refuse a scheme that does not suit a singular mass; say whether it damps stiff modes."""
    tables = [_even_step(scheme, order) for order in orders if order > 0]
    damped = all(table.stiff_radius() < _DAMPED for table in tables)
    if not all(table.is_implicit for table in tables):
        fault = "it has an explicit stage or is not stiffly accurate"
    elif constrained and not damped:
        fault = "it does not damp errors in a constraint, so its multiplier would oscillate or grow"
    else:
        return damped
    feature = "a constraint" if constrained else "an algebraic field"
    raise ValueError(
        f"{scheme!r} cannot take an equation with {feature}: {fault}. Use BDF, DIRK(order), "
        "Bossak, GeneralizedAlpha with rho_inf < 1, or Theta with theta > 1/2."
    )
