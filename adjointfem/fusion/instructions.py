"""A program's instructions, as ``instructions.c`` defines them, and their order in passes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from .._arrays import Array

REGISTER = 4096
"""The most entries in a chunk."""
MOST_SOURCES = 4
AHEAD = 256
"""A gather looks so far ahead in its indices."""


class Code(IntEnum):
    MIX, TIMES, ADD_DOT, GATHER, SCATTER, PRODUCT = range(6)


class Row(NamedTuple):
    """A vector in one of a program's arrays."""

    array: int
    offset: int
    size: int


@dataclass(eq=False, slots=True)
class Value:
    """A vector that instructions take chunk by chunk. With no ``home``, only they see it."""

    size: int
    home: Row | None = None


class Instruction(NamedTuple):
    """A ``Row`` among its operands is indexed as a whole."""

    code: Code
    to: Value | Row
    sources: Sequence[Value | Row]
    weights: Sequence[float] = ()
    tables: Sequence[Array | None] = (None, None, None)

    @property
    def operands(self) -> tuple[Value | Row, ...]:
        return self.to, *self.sources

    @property
    def length(self) -> int:
        return (self.to if isinstance(self.to, Value) else self.sources[0]).size


type Pass = list[Instruction]
"""Some of one length, of which none needs more than a chunk of what the others make."""


def passes_of(phases: Sequence[list[Instruction]]) -> list[list[Pass]]:
    """Those of each phase, without the instructions whose results go nowhere."""
    passes = [defaultdict[int, Pass](list) for _ in phases]
    first_uses: dict[Value | Row, int] = {}
    for number, phase in reversed([*enumerate(phases)]):
        for instruction in reversed(phase):
            to, at = instruction.to, number
            if isinstance(to, Value) and not to.home:
                if to not in first_uses:
                    continue
                if instruction.code in (Code.GATHER, Code.PRODUCT):
                    at = first_uses[to]  # where its result need not go through the memory
            first_uses |= dict.fromkeys(instruction.sources, at)
            passes[at][instruction.length].append(instruction)
    return [[one[::-1] for length, one in phase.items() if length] for phase in passes]


def place_values(passes: Iterable[Pass], new_row: Callable[[int], Row]) -> dict[Value, Row]:
    """Give a home to each value that outlives its pass, and return registers for the others."""
    last_uses: dict[Value | Row, tuple[Pass, Instruction]] = {}
    for one in (passes := list(passes)):
        last_uses |= {x: (one, instruction) for instruction in one for x in instruction.sources}
    registers = dict[Value, Row]()
    for one in passes:
        free = list[Row]()
        for instruction in one:
            if isinstance(to := instruction.to, Value) and not to.home:
                if last_uses[to][0] is one:
                    registers[to] = free.pop() if free else new_row(min(to.size, REGISTER))
                else:
                    to.home = new_row(to.size)
            ended = {x for x in instruction.sources if last_uses[x][1] is instruction}
            free += [registers[x] for x in ended if isinstance(x, Value) and x in registers]
    return registers
