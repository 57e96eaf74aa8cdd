"""Turn some tapes into one call of ``tape_code.c``. Nothing communicates."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._native import Native, aligned_zeros, function_of
from ..symbolic.tape import ONE, ZERO, Op, Scalar, Tape

_TERM = np.dtype([("to", np.int32), ("from", np.int32), ("weight", float)])
type _Instruction = tuple[int, Scalar, Scalar, Scalar, Scalar]
"""A code, a result and three operands."""


class Weights(NamedTuple):
    """For each of a tape's points, some ``places`` with their ``values``."""

    places: Array
    values: Array


class Job(NamedTuple):
    """A tape at some points, of which each result is added, weighted, to places in an array."""

    tape: Tape
    points: int
    results: Sequence[tuple[Scalar, Weights]]
    addresses: Callable[[Scalar], Weights]
    """Those of the numbers in memory that sum to an input."""


class TapeCode:
    """Runs some jobs, and adds to the array that it is given. It keeps their inputs alive."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._jobs = [job for job in jobs if job.points]
        self._run = _linked(self._jobs)

    def __call__(self, out: Array) -> None:
        self._run(out)


def _linked(jobs: Sequence[Job]) -> Native:
    gathers, scatters, code = [_terms(0, 0, [])], [_terms(0, 0, [])], list[Sequence[int]]()
    addresses, heads, registers = list[Array](), list[tuple[int, int]](), list[Array]()
    first = given = 0
    for job in jobs:
        width, tape = job.points if job.points == 1 else -(-job.points // 4) * 4, job.tape
        instructions, leaves = _instructions(tape, [scalar for scalar, _ in job.results])
        slots, count = _allotted(instructions, leaves, {abs(x) for x, _ in job.results})
        starts, points = first + width * np.array(slots), np.arange(job.points)[:, None]
        registers.append(values := np.ones((count, width)))
        for leaf in leaves:
            if leaf in tape.numbers:
                values[slots[leaf]] = tape.numbers[leaf]
                continue
            places, weights = job.addresses(leaf)
            numbers = given + np.arange(places.size).reshape(places.shape)
            values[slots[leaf], : job.points], given = 0, given + places.size
            gathers.append(_terms(starts[leaf] + points, numbers, weights))
            addresses.append(places.ravel())
        for scalar, (places, weights) in job.results:
            scatters.append(_terms(places, starts[abs(scalar)] + points, np.sign(scalar) * weights))
        rows = np.array(instructions, int).reshape(-1, 5)
        code += np.column_stack([rows[:, 0], starts[rows[:, 1:]]]).tolist()
        heads.append((len(rows), width))
        first += values.size
    room = aligned_zeros(first)
    room[:] = np.concatenate([room[:0], *(values.ravel() for values in registers)])
    gathered, scattered = np.concatenate(gathers), np.concatenate(scatters)
    return interpreter().given(
        np.concatenate([np.zeros(0, np.intp), *addresses]),
        *(len(gathered), gathered, len(heads), np.array(heads, np.int64), np.array(code, np.int32)),
        *(len(scattered), scattered, room),
    )


@cache
def interpreter() -> Native:
    code = Path(__file__).with_suffix(".c").read_text()
    return function_of(code, "run", ["-O2", "-ffp-contract=off", "-fno-math-errno"])


def _terms(to: Array | int, source: Array | int, weights: Array | list[float]) -> Array:
    columns = np.broadcast_arrays(to, source, weights)
    terms = np.empty(np.count_nonzero(is_kept := columns[2] != 0), _TERM)
    terms["to"], terms["from"], terms["weight"] = (column[is_kept] for column in columns)
    return terms


def _instructions(tape: Tape, results: Sequence[Scalar]) -> tuple[list[_Instruction], list[Scalar]]:
    """Those that the results need, and the numbers and inputs that they read.

    A product that only one sum reads is made by that. The negative of an operand at place i, where
    a function needs it, takes the place i + n.
    """
    operations, uses = tape.operations, Counter([ZERO, ONE, *map(abs, results)])
    needed = list[Scalar]()
    for place in range(max(uses), -1, -1):
        if place in uses:
            needed.append(place)
            for operand in operations[place][1:]:
                uses[abs(operand)] += 1
    own, leaves = dict[Scalar, _Instruction](), list[Scalar]()
    for place in reversed(needed):
        match operations[place]:
            case (_,):
                leaves.append(place)
            case Op.MULTIPLY, a, b:
                own[place] = 0, place, a, b, ZERO
            case Op.ADD, a, b:
                if uses[abs(b)] == 1 and operations[abs(b)][0] == Op.MULTIPLY:
                    a, b = b, a
                is_made = uses[abs(a)] == 1 and operations[abs(a)][0] == Op.MULTIPLY
                factors = own.pop(abs(a))[2:4] if is_made else (abs(a), ONE)
                own[place] = (a < 0) + 2 * (b < 0), place, *factors, abs(b)
            case op, *operands:
                places = [len(operations) - x if x < 0 else x for x in (*operands, ZERO, ZERO)]
                for x, negative in zip(operands, places, strict=False):
                    if x < 0:
                        own.setdefault(negative, (1, negative, -x, ONE, ZERO))
                own[place] = op, place, places[0], places[1], places[2]
    return [*own.values()], leaves


def _allotted(
    instructions: Sequence[_Instruction], leaves: Sequence[Scalar], kept: set[Scalar]
) -> tuple[list[int], int]:
    """Each place's register, and their count. One that is read no more serves again."""
    last_uses = {x: i for i, (_, _, *operands) in enumerate(instructions) for x in operands}
    slots = [0] * (1 + max([*leaves, *(to for _, to, *_ in instructions)]))
    for slot, leaf in enumerate(leaves):
        slots[leaf] = slot
    count, free, kept = len(leaves), list[int](), kept.union(leaves)
    for i, (_, to, *operands) in enumerate(instructions):
        free += [slots[x] for x in set(operands) if last_uses[x] == i and x not in kept]
        slots[to], count = (free.pop(), count) if free else (count, count + 1)
    return slots, count
