"""A scheme laid over the time levels of one problem."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .differences import Differences
from .grid import interpolation_weights, step_sizes
from .outline import Outline
from .runge_kutta import runge_kutta_table
from .scheme import Kind, Scheme
from .solve import Rows, Solve
from .step import Step, starting_step
from .table import Table
from .tableau import l_stable, l_stable_with_explicit_start
from .theta import Theta

type Weights = list[Rows]
"""A number for each point of each step."""


class Timeline:
    """The steps of a scheme, for one equation.

    With ``first_is_given``, no solve changes the initial data of algebraic fields.
    """

    quantity = "time"

    def __init__(
        self,
        scheme: Scheme,
        times: Rows,
        outline: Outline,
        is_differenced: bool = False,
        first_is_given: bool = False,
    ) -> None:
        self.times, self.first_is_given = times, first_is_given
        self._outline, self._is_differenced = outline, is_differenced
        self._scheme, order = scheme._suited_to(outline), max(outline.orders.values())
        if order == 0 and not scheme._solves_levels:
            self._scheme = Theta(0.5)  # nothing evolves, so no level need be extrapolated
        self.kinds = [self._scheme._kind_of(*field) for field in outline.orders.items()]
        """Each field's."""
        self._kinds = sorted(set(self.kinds))

        # A few steps of one order less leave the global order as it is.
        tableaux = l_stable_with_explicit_start if outline.lag == 2 else l_stable
        self._starter = tableaux(min(scheme.accuracy, 4))
        self._starting_steps = self._scheme.starting_steps
        may_start = outline.has_singular_mass and order == 1 and self._scheme.depth == scheme.depth
        if may_start and not scheme.labels and scheme._damps(1) and self._reads_initial_rate():
            # Unlike the solve for consistent rates, this takes an impulsive start in its stride.
            self._starting_steps = max(self._starting_steps, 1)
        self.needs_initial_solve = order == 0 or self._reads_initial_rate()
        self.accuracy, self.depth = self._scheme.accuracy, self._scheme.depth
        self._patterns: dict[tuple[bool, tuple[float, ...]], Step] = {}
        sizes = step_sizes(times).tolist()
        self._steps = [
            self.step(n, times[n - 1], times[n], sizes[max(n - self.depth, 0) : n])
            for n in range(1, len(times))
        ]

    def step(self, number: int, start: float, end: float, sizes: Sequence[float]) -> Step:
        """Any step, given the sizes of those that it reaches back over and, last, its own."""
        key = number <= self._starting_steps, tuple(sizes[::-1])
        if key not in self._patterns:
            self._patterns[key] = self._pattern(*key)
        step = self._patterns[key]
        times = np.where(step.times == 1, end, start + step.times * sizes[-1])
        if step.differences:
            levels = (start - np.cumsum([0, *sizes[-2::-1]]))[: step.differences.levels]
            step = replace(step, is_differenced=True, level_times=levels)
        return replace(step, number=number, times=times)

    def steady_table(self, size: float) -> Table:
        """That of the highest order's fields, in a long run of equal steps."""
        return self._table(False, self._kinds[-1], [size] * self.depth)

    def reach(self) -> tuple[int, int] | None:
        """How many earlier values, and rates, a storage term needs; None if it is not conserved."""
        kind = next(kind for kind in self._kinds if kind.order == 1)
        found = [
            Differences.of(self._table(n <= self._starting_steps, kind, [1.0] * min(n, self.depth)))
            for n in range(1, self.depth + 2)
        ]
        known = [differences for differences in found if differences]
        if len(known) < len(found):
            return None
        return max(d.values.shape[1] for d in known), max(d.rated_levels for d in known)

    def steps(self, initial_solve: bool = False) -> list[Step]:
        """All steps. The first solves for consistent rates if it is asked to, or has to."""
        solved = initial_solve or self.needs_initial_solve
        solved &= not (self.first_is_given and self._kinds[-1].order == 0)
        first = starting_step(self._kinds, self.times[0], solved, self.first_is_given)
        return [replace(first, is_differenced=self._is_differenced), *self._steps]

    def scheme_weights(self) -> Weights:
        """The quadrature rule that keeps the scheme's order."""
        weights = self.level_weights(np.zeros(len(self.times)))
        for step in self._steps:
            table = step.free[self._kinds[-1]]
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

    def _table(self, starting: bool, kind: Kind, recent: Sequence[float]) -> Table:
        if starting:
            return runge_kutta_table(
                self._starter, kind.order, recent[0], len(recent), self._scheme.depth
            )
        return self._scheme._free_table(kind, recent)

    def _pattern(self, starting: bool, recent: Sequence[float]) -> Step:
        """A step after others of some sizes, with its points' fractions for times."""
        free = {kind: self._table(starting, kind, recent).in_increments() for kind in self._kinds}
        held = {k: self._scheme._held_table(k, t, self._is_differenced) for k, t in free.items()}
        step = Step(1, recent[0], free[self._kinds[-1]].fractions, free, held, self._solves(free))
        if self._is_differenced:
            return replace(step, differences=Differences.of(free[Kind(1)]))
        return step

    def _solves(self, tables: dict[Kind, Table]) -> list[Solve]:
        """Those of all tables, each on the fields whose tables have it."""
        solves = {solve.points[0]: solve for table in tables.values() for solve in table.solves}
        solved = self._outline.solved
        if any(solve.weights.keys() - self._scheme.labels for solve in solves.values()):
            raise ValueError(f"{self._scheme!r} weights a label that its labels do not list.")
        for first, solve in solves.items():
            fields = frozenset(f for f in solved if first in tables[self.kinds[f]].columns)
            solves[first] = replace(solve, fields=None if fields == solved else fields)
        return [solves[first] for first in sorted(solves)]

    def _reads_initial_rate(self) -> bool:
        """Whether a solve, or a level, depends on the highest jet of the first level."""
        unknown = {kind: np.arange(kind.order + 1) == kind.order for kind in self._kinds}
        for number in range(1, self._scheme.depth + 1):
            starting, recent = number <= self._starting_steps, [1.0] * number
            tables = {kind: self._table(starting, kind, recent) for kind in self._kinds}
            lagged = self._lagged(self._solves(tables))
            for kind, table in tables.items():
                others = range(max(table.columns, default=-1) + 1, len(table.fractions))
                points = [*table.columns, *(others if not kind.parts else others[-1:])]
                jets = table.jets if kind in lagged else table.jets[points]
                if jets[..., : table.carried][..., unknown[kind]].any():
                    return True
                unknown[kind] = table.carry[:, : table.carried][:, unknown[kind]].any(axis=1)
        return False

    def _lagged(self, solves: Sequence[Solve]) -> set[Kind]:
        """The fields whose highest jet some solve reads, and does not solve for."""
        found, orders = set(), self._outline.orders
        for solve in solves:
            fields = orders.keys() if solve.fields is None else solve.fields
            for labels, entries in self._outline.terms.items():
                if (weights := solve.weights_of(labels)) is None or weights.any():
                    read = {jet for row, jet in entries if jet and row in fields}
                    highest = {field for field, k in read if k == orders[field]}
                    found |= highest if weights is not None else highest - fields
        return {self.kinds[field] for field in found - self._outline.recalled}
