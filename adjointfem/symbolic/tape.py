"""Formulas in single numbers, each written once, and their gradients by the reverse mode."""

from collections.abc import Callable, Collection, Hashable
from enum import IntEnum
from heapq import heappop, heappush

type Scalar = int
"""The place of an operation on a tape. Its negative stands for the negative of the result."""
type _Share = Callable[[Scalar, Callable[[], Scalar]], None]
"""Takes an operand, and what writes its part of an adjoint if that is needed."""

ZERO: Scalar = 0
ONE: Scalar = 1


class Op(IntEnum):
    """Those from ``DIVIDE`` on are in the order of ``tape_code.c``."""

    NUMBER, INPUT, ADD, MULTIPLY = range(4)
    DIVIDE, SQRT, POWER, SIN, COS, ABS, SELECT, LESS, AT_MOST, EQUAL, MAX, MIN = range(4, 16)
    EXP, LN, TAN, COSH, SINH, TANH, ACOS, ASIN, ATAN, ATAN2, ERF = range(16, 27)


class NoSlopeError(Exception):
    """An operation's derivative may jump or overflow, and needs the care of ``finite.py``."""


class Tape:
    """Each operation follows its operands. No rewriting changes a finite result by a bit."""

    def __init__(self) -> None:
        self.operations: list[tuple[int, ...]] = [(Op.NUMBER,), (Op.NUMBER,)]
        """Each is an ``Op`` and its operands."""
        self.numbers: dict[Scalar, float] = {ZERO: 0.0, ONE: 1.0}
        self.inputs: dict[Scalar, Hashable] = {}
        self._places: dict[Hashable, Scalar] = {(Op.NUMBER, 0.0): ZERO, (Op.NUMBER, 1.0): ONE}

    def number(self, value: float) -> Scalar:
        self.numbers[place := self._leaf(Op.NUMBER, abs(value))] = abs(value)
        return -place if value < 0 else place

    def input(self, key: Hashable) -> Scalar:
        self.inputs[place := self._leaf(Op.INPUT, key)] = key
        return place

    def apply(self, op: Op, *operands: Scalar) -> Scalar:
        if (place := self._places.get(key := (op, *operands))) is None:
            place = self._places[key] = len(self.operations)
            self.operations.append(key)
        return place

    def add(self, a: Scalar, b: Scalar) -> Scalar:
        if not (a and b) or a == -b:
            return a + b
        if abs(a) > abs(b):
            a, b = b, a
        return self.apply(Op.ADD, a, b) if a > 0 else -self.apply(Op.ADD, -a, -b)

    def multiply(self, a: Scalar, b: Scalar) -> Scalar:
        first, second = sorted((abs(a), abs(b)))
        if first <= ONE:
            return a * b
        product = self.apply(Op.MULTIPLY, first, second)
        return product if (a > 0) == (b > 0) else -product

    def divide(self, a: Scalar, b: Scalar) -> Scalar:
        return a * b if not a or abs(b) == ONE else self.apply(Op.DIVIDE, a, b)

    def select(self, condition: Scalar, true: Scalar, false: Scalar) -> Scalar:
        return true if true == false else self.apply(Op.SELECT, condition, true, false)

    def resting_on(self, inputs: Collection[Scalar]) -> list[bool]:
        """Which of the operations so far depend on some inputs."""
        rests: list[bool] = []
        for place, (_, *operands) in enumerate(self.operations):
            rests.append(True in [rests[abs(x)] for x in operands] or place in inputs)
        return rests

    def require_slopes(self, result: Scalar, inputs: Collection[Scalar]) -> None:
        """Raise ``NoSlopeError`` if a result has no gradient by some inputs."""
        rests, waiting, seen = self.resting_on(inputs), [abs(result)], set[Scalar]()
        while waiting:
            if rests[place := waiting.pop()] and place not in seen and place not in self.inputs:
                seen.add(place)
                self._pass_on(place, ONE, lambda x, _: waiting.append(abs(x)), rests)

    def gradient(self, result: Scalar, varies: list[bool]) -> dict[Scalar, Scalar]:
        """A result's derivatives by the inputs that ``resting_on`` was given, unless zero."""
        adjoints, waiting, found = dict[Scalar, Scalar](), list[Scalar](), {}

        def share(x: Scalar, slope: Callable[[], Scalar]) -> None:
            if varies[place := abs(x)]:
                if place not in adjoints:
                    heappush(waiting, -place)
                adjoints[place] = self.add(adjoints.get(place, ZERO), slope() * (x // place))

        share(result, lambda: ONE)
        while waiting:
            if weight := adjoints[place := -heappop(waiting)]:
                if place in self.inputs:
                    found[place] = weight
                else:
                    self._pass_on(place, weight, share, varies)
        return found

    def _pass_on(self, place: Scalar, weight: Scalar, share: _Share, varies: list[bool]) -> None:
        """Hand an operation's adjoint to its operands."""
        times, over = self._times, self._over
        match self.operations[place]:
            case Op.MULTIPLY, a, b:
                share(a, lambda: times(weight, b))
                share(b, lambda: times(weight, a))
            case Op.ADD, a, b:
                share(a, lambda: weight)
                share(b, lambda: weight)
            case Op.DIVIDE, a, b:
                share(a, lambda: over(weight, b))
                share(b, lambda: times(over(weight, b), -place))
            case Op.SQRT, a:
                share(a, lambda: over(weight, self.add(place, place)))
            case Op.POWER, a, p if abs(p) in self.numbers:
                lower = self.number(self.numbers[abs(p)] * (1 if p > 0 else -1) - 1)
                share(a, lambda: times(weight, self.multiply(p, self.apply(Op.POWER, a, lower))))
            case Op.SIN, a:
                share(a, lambda: times(weight, self.apply(Op.COS, a)))
            case Op.COS, a:
                share(a, lambda: times(weight, -self.apply(Op.SIN, a)))
            case Op.SELECT, condition, true, false if not varies[abs(condition)]:
                share(true, lambda: self.select(condition, weight, ZERO))
                share(false, lambda: self.select(condition, ZERO, weight))
            case _:
                raise NoSlopeError

    def _times(self, weight: Scalar, factor: Scalar) -> Scalar:
        return self._masked(self.multiply, weight, factor)

    def _over(self, weight: Scalar, divisor: Scalar) -> Scalar:
        return self._masked(self.divide, weight, divisor)

    def _masked(self, scale: Callable[[int, int], int], weight: Scalar, factor: Scalar) -> Scalar:
        """A branch that is not taken has no weight, even where its slope is infinite."""
        if self.operations[abs(weight)][0] != Op.SELECT:
            return scale(weight, factor)
        _, condition, *branches = self.operations[abs(weight)]
        scaled = self.select(condition, *(self._masked(scale, x, factor) for x in branches))
        return scaled if weight > 0 else -scaled

    def _leaf(self, op: Op, key: Hashable) -> Scalar:
        if (place := self._places.get((op, key))) is None:
            place = self._places[op, key] = len(self.operations)
            self.operations.append((op,))
        return place
