"""Run passes: by an interpreter, and those that prove costly by loops that are compiled for them.

Nothing is fused or reordered, so an entry comes out the same to the last bit either way.
"""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import numpy as np

from .._arrays import SCALAR, Array
from .._machine import vector_width
from .._native import CompilerError, Native, address, function_of
from .._profile import timed
from .instructions import AHEAD, MOST_SOURCES, REGISTER, Pass, Row, Value
from .sliced import SLICE

_FLAGS = ["-O2", "-ffp-contract=off"]
_CHUNK = 256
COSTLY = 50_000_000
"""In instructions times entries: an interpreter takes about a tenth as long as the compiler."""
_LEAST_LENGTH, _MOST_INSTRUCTIONS = 4000, 48
"""Shorter vectors cost less than the call, and more of them at once overtax the prefetcher."""
_LOOPS: dict[str, int] = {}
"""The addresses of those that have been compiled, by their code; zero if that has failed."""
_POINTER = ctypes.c_void_p
_BIND = ctypes.PYFUNCTYPE(
    ctypes.c_int, _POINTER, ctypes.c_int64, _POINTER, _POINTER, ctypes.py_object
)
_PYTHON = np.array(
    [
        ctypes.cast(ctypes.pythonapi[name], _POINTER).value
        for name in ("PyTuple_GetItem", "PyObject_GetBuffer", "PyBuffer_Release")
    ],
    np.uintp,
)


class Passes:
    """Some that follow each other, on the arrays that are at the ``addresses`` at each call."""

    def __init__(self, passes: Sequence[Pass], registers: dict[Value, Row], addresses: Array):
        code = np.array([row for one in passes for row in _encoded(one, registers)], np.int64)
        self._heads = np.array(
            [(one[0].length, len(one), _chunk(one), 0) for one in passes], np.int64
        )
        self._run = _interpreter().given(len(passes), self._heads, code, addresses).complete
        self._calls, self._due = 0, list[tuple[int, int, str]]()
        """The call at which a pass becomes costly, its number, and its loop; the last first."""
        for number, one in enumerate(passes):
            if one[0].length >= _LEAST_LENGTH and len(one) <= _MOST_INSTRUCTIONS:
                loop = _loop(one, registers)
                call = 0 if loop in _LOOPS else COSTLY // (one[0].length * len(one))
                self._due.append((call, number, loop))
        self._due.sort(reverse=True)

    def __call__(self) -> None:
        while self._due and self._due[-1][0] <= self._calls:
            _, number, loop = self._due.pop()
            self._heads[number, -1] = _compiled(loop)
        self._calls += 1
        self._run()


def _chunk(one: Pass) -> int:
    """Short ones stay in the nearest cache, but many vectors load well only in long ones."""
    return _CHUNK if len(one) <= _MOST_INSTRUCTIONS else REGISTER


def _encoded(one: Pass, registers: dict[Value, Row]) -> list[list[int]]:
    def words(operand: Value | Row) -> tuple[int, int, bool]:
        if isinstance(operand, Row):
            return operand.array, operand.offset, False
        row = operand.home or registers[operand]
        return row.array, row.offset, bool(operand.home)

    rows = []
    for each in one:
        count, weights = len(each.sources), np.zeros(MOST_SOURCES)
        weights[: len(each.weights)] = each.weights
        rows.append([each.code, count, *(word for x in each.operands for word in words(x))])
        rows[-1] += [0, 0, 0] * (MOST_SOURCES - count)
        rows[-1] += [0 if table is None else address(table) for table in each.tables]
        rows[-1] += weights.view(np.int64).tolist()
    return rows


def _loop(one: Pass, registers: dict[Value, Row]) -> str:
    """The C code of a pass. It holds no size and no weight, so that many problems share it."""
    names: dict[Value | Row, str] = {}
    head, body = [], []
    for i, each in enumerate(one):
        head.append(f"const instruction i{i} = code[{i}];")
        for j, x in enumerate(each.operands):
            if x in names:
                continue
            names[x] = f"x{len(names)}"
            if x in registers:
                head.append(f"lanes {names[x]}[PARTS];")
                names[x] = f"(scalar *) {names[x]}"
            else:
                head.append(f"scalar *{names[x]} = start_of(i{i}.operands[{j}], arrays);")
                names[x] += " + first" * isinstance(x, Value)
        count = len(each.sources)
        operands = ", ".join(
            [*map(names.__getitem__, each.operands), *["0"] * (MOST_SOURCES - count)]
        )
        body.append(f"execute({each.code.name}, {count}, &i{i}, first, SLICE, {operands});")
    return "\n".join(
        [
            "KERNEL loop(int64_t length, const instruction *code, scalar *const *arrays) {",
            *head,
            "for (int64_t first = 0; first < length; first += SLICE) {",
            *body,
            "}}",
        ]
    )


def _compiled(loop: str) -> int:
    if loop not in _LOOPS:
        try:
            with timed("compilation"):
                _LOOPS[loop] = _function(loop, "loop", max(vector_width(), 4)).address
        except (CompilerError, OSError):  # a batch job's node may have only a cache
            _LOOPS[loop] = 0
    return _LOOPS[loop]


def binder(sizes: dict[int, int], addresses: Array) -> Callable[[tuple[Array, ...]], int]:
    """What notes the addresses of some arrays, whose numbers and sizes are given, and counts them.

    It stops at one that does not fit.
    """
    tables = _PYTHON, np.array([*sizes.items()], np.int64), addresses
    first, *others = (table.ctypes.data_as(ctypes.c_void_p) for table in tables)
    return partial(_BIND(_interpreter("bind").address), first, len(sizes), *others)


@cache
def _interpreter(name: str = "run") -> Native:
    return _function(Path(__file__).with_name("interpreter.c").read_text(), name, lanes=4)


def _function(code: str, name: str, lanes: int) -> Native:
    """With four lanes it runs on any processor."""
    instructions = Path(__file__).with_name("instructions.c").read_text()
    macros = {"SLICE": SLICE, "AHEAD": AHEAD, "LANES": lanes if np.dtype(SCALAR) == float else 1}
    defines = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    return function_of(defines + instructions + code, name, _FLAGS + ["-mavx512f"] * (lanes == 8))
