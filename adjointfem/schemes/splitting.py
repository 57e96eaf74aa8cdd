"""Operator splitting: the tables of several schemes, joined into one."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from .held import HeldTable, sampled
from .outline import Outline
from .scheme import Kind, Scheme
from .solve import Rows, Solve
from .split_part import REST, SplitPart, require_whole
from .table import Columns, Point, Table, starting_table


class _Substep(NamedTuple):
    """One table of one part, with its place in the step as fractions of that."""

    part: int
    table: Table
    start: float
    length: float


class Splitting(Scheme):
    """Operator splitting: ``M u' + A + B = 0`` as ``M u' + A = 0`` and ``M u' + B = 0`` in turn.

    Lie's method takes each part over the whole step, in the order given, and has order 1. Strang's
    takes the last part over the whole step, between half steps of the others, and has order 2. The
    mass is all that is linear in the highest rates. Each other term must be in exactly one part.

    A field that several parts move has the mean over the step as its rate at a level. If it is of
    second order, the first of them moves its position, and the others only its velocity. A part
    sees the fields that it does not move as they were left; if it reads an algebraic one, or a
    highest rate, the order is 1.

    Args:
        parts: Two or more ``SplitPart``.
        method: ``"strang"`` or ``"lie"``.

    Example:
        >>> reaction = af.labelled(50 * u * (u - 1) * v * dx, "reaction")
        >>> R = (af.Dt(u) * v + ufl.inner(ufl.grad(u), ufl.grad(v))) * dx + reaction
        >>> reacting = af.SplitPart(af.DIRK(2), terms="reaction", substeps=4)
        >>> strang = af.Splitting(af.SplitPart(af.DIRK(2)), reacting)
        >>> af.TransientProblem(R, u, scheme=strang, times=times, initial=0.5).solve()
    """

    def __init__(self, *parts: SplitPart, method: Literal["strang", "lie"] = "strang") -> None:
        if len(parts) < 2 or not all(isinstance(part, SplitPart) for part in parts):
            raise TypeError(
                "A Splitting takes two or more parts, as in Splitting(SplitPart(DIRK(2)), "
                'SplitPart(DIRK(2), terms="reaction")).'
            )
        if method not in ("strang", "lie"):
            raise ValueError(f'A Splitting\'s method is "strang" or "lie", not {method!r}.')
        self._parts, self._method = parts, method
        self._fields: Sequence[frozenset[int]] = ()
        """Those that each part moves, once it is suited to an equation."""

    def __repr__(self) -> str:
        schemes = ", ".join(repr(part.scheme) for part in self._parts)
        return f"Splitting({schemes}, method={self._method!r})"

    @property
    def accuracy(self) -> int:
        return min(1 + (self._method == "strang"), *(p.scheme.accuracy for p in self._parts))

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        return self._free_table(Kind(order, tuple(range(len(self._parts)))), sizes)

    @property
    def labels(self) -> frozenset[str]:
        return self._split_labels.union(*(part.scheme.labels for part in self._parts))

    @property
    def _split_labels(self) -> frozenset[str]:
        return frozenset({REST}).union(*(part._terms for part in self._parts))

    @property
    def _solves_levels(self) -> bool:
        return True

    def _kind_of(self, field: int, order: int) -> Kind:
        return Kind(order, tuple(i for i, own in enumerate(self._fields) if field in own))

    def _suited_to(self, outline: Outline) -> Scheme:
        if outline.internal:
            raise ValueError(
                "A Splitting cannot take an InternalVariable, which every solve would advance. "
                "Make it a State, or use IMEX."
            )
        suited, parts = copy(self), []
        suited._fields = [part._fields_in(outline) for part in self._parts]
        require_whole(self._parts, suited._fields, outline)
        for part, own in zip(self._parts, map(outline.on, suited._fields), strict=True):
            parts.append(replace(part, scheme=part.scheme._suited_to(own)))
            if own.lag and parts[-1]._needs_rate:
                raise ValueError(
                    f"{part.scheme!r} cannot take a constraint as a part of a splitting, since it "
                    "starts from a rate. Use Radau or BDF(1) for that part."
                )
        suited._parts = tuple(parts)
        return suited

    def _free_table(self, kind: Kind, sizes: Sequence[float]) -> Table:
        substeps = list(self._substeps(kind, sizes[0]))
        w = Columns(kind.order, sum(s.table.stages for s in substeps if s.part in kind.parts))
        now, unknowns = w.past[0], w.unknowns
        points: list[Point] = []
        solves: list[Solve] = []
        for part, table, start, length in substeps:
            jets = [now] * len(table.fractions)
            if part in kind.parts:
                solves += [self._placed(solve, part, len(points)) for solve in table.solves]
                still, moved = np.split(now, [kind.order - table.order])
                own, unknowns = np.split(unknowns, [table.stages])
                jets = [np.vstack([still, rows @ np.vstack([moved, own])]) for rows in table.jets]
            points += map(Point, start + length * table.fractions, jets)
            now = jets[-1]
        if kind.order and len(kind.parts) > 1:  # each part has only its own share of the rate
            now = np.vstack([now[:-1], (now[-2] - w.past[0, -2]) / sizes[0]])
        return w.table([*points, Point(1.0, now, 0.5)], past_weights=[0.5], solves=solves)

    def _held_table(self, kind: Kind, free: Table, with_history: bool) -> HeldTable:
        """Data follows the time of each part that moves its field, and only the first has its rate.

        Otherwise the mass would pass that rate on to the free entries once for each part.
        """
        held = sampled(free, kind.order + 1)
        jets, now = held.jets.copy(), np.eye(*held.jets.shape[1:])
        parts = [s.part for s in self._substeps(kind, 1.0) for _ in s.table.fractions]
        for point, part in enumerate(parts):
            if kind.order and part in kind.parts[1:]:
                jets[point, -1] = 0
            jets[point] = now = jets[point] if part in kind.parts else now
        return replace(held, jets=jets)

    def _substeps(self, kind: Kind, size: float) -> Iterator[_Substep]:
        *others, last = range(len(self._parts))
        turns = [(part, 0.0, 1.0) for part in (*others, last)]
        if self._method == "strang":
            turns = [(part, 0.0, 0.5) for part in others] + turns[-1:]
            turns += [(part, 0.5, 0.5) for part in reversed(others)]
        for number, start, span in turns:
            part = self._parts[number]
            order = min(kind.order, 1) if number in kind.parts[1:] else kind.order
            if part._needs_rate:
                yield _Substep(number, starting_table(order, solved=True), start, 0.0)
            length = span / part.substeps
            table = part.scheme.table(order, [length * size])
            for i in range(part.substeps):
                yield _Substep(number, table, start + i * length, length)

    def _placed(self, solve: Solve, part: int, first: int) -> Solve:
        """A part's own solve, in a step where its table begins at some point."""
        points = range(first + solve.points.start, first + solve.points.stop)
        weights: dict[str, Rows] = {
            label: np.pad(rows, ((0, 0), (first, 0))) for label, rows in solve.weights.items()
        }
        for label in self._split_labels - self._parts[part]._terms:
            weights[label] = np.zeros((len(points), points.start))
        return Solve(points, weights)
