"""One rank's sparse factors, which are quick to apply to one right-hand side or to many."""

import ctypes
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.linalg import cython_blas

from .._arrays import Array
from .._native import Native, kernel
from .analysis import Analysis

_NUMBERS, _SOURCE = Path(__file__).with_name("numbers.c"), Path(__file__).with_suffix(".c")
_SUBSTITUTION = Path(__file__).with_name("substitution.c")


class Triangles:
    """``A = L D U`` on the eliminated unknowns of a matrix with an analysed pattern.

    In the analysis's order, those are some ``entries`` of the vectors that it solves for.

    Attributes:
        complement: The dense Schur complement on the other unknowns.
    """

    def __init__(self, analysis: Analysis, values: Array, symmetric: bool, entries: Array) -> None:
        count, is_complex = 1 if symmetric else 2, int(np.iscomplexobj(values))
        widths, heights = analysis.widths.astype(np.int64), analysis.heights.astype(np.int64)
        factors = np.empty((count, analysis.entries), values.dtype)
        sizes = heights.max() ** 2, (widths * heights).max(), analysis.most_on_stack
        sums, scaled, stack = (np.empty(count * size, values.dtype) for size in sizes)
        kernel((_NUMBERS, _SOURCE), "factorise", COMPLEX=is_complex, TRIANGLES=count)(
            *(len(widths), analysis.widths, analysis.heights, analysis.children, analysis.rows),
            *(analysis.starts, *analysis.lower, analysis.sources.shape[1], analysis.sources),
            *(np.ascontiguousarray(values), _blas("zgemm" if is_complex else "dgemm")),
            *(factors.shape[1], factors, sums, scaled, stack),
            np.empty((len(widths), 2), np.int64),
            *np.empty((2, len(analysis.order)), np.int32),
        )
        last = sums[: count * heights[-1] ** 2].reshape(count, heights[-1], heights[-1])
        self.complement: Array = np.triu(last[0]).T + np.triu(last[-1], 1)
        self.bytes: int = factors.nbytes + analysis.rows.nbytes
        self._lanes = cache(partial(_Lanes, analysis, factors, entries))
        self._lanes(1)  # so that a missing compiler shows now

    def forward(self, rights: Array, transpose: bool) -> Array:
        """Begin to solve for each row. Returns the others' loads, as columns to overwrite."""
        lanes = self._lanes(_lanes_for(rights))
        lanes.gather(*rights.shape[::-1], rights)
        lanes.forward[-transpose]()
        return lanes.others[:, : len(rights)]

    def backward(self, solutions: Array, transpose: bool) -> None:
        """End that, given the other unknowns in those columns. It fills in the ``entries``."""
        lanes = self._lanes(_lanes_for(solutions))
        lanes.backward[transpose - 1]()
        lanes.scatter(*solutions.shape[::-1], solutions)


def _lanes_for(rows: Array) -> int:
    """A multiple of four fills a vector register."""
    return 1 if len(rows) == 1 else -(-len(rows) // 4) * 4


class _Lanes:
    """Room for some vectors side by side, and the kernels that work on it."""

    def __init__(self, analysis: Analysis, factors: Array, entries: Array, count: int) -> None:
        def named(name: str) -> Native:
            is_complex = int(np.iscomplexobj(factors))
            return kernel((_NUMBERS, _SUBSTITUTION), name, COMPLEX=is_complex, LANES=count)

        x = np.empty((len(analysis.order), count), factors.dtype)
        self.others = x[len(entries) :]
        self.gather, self.scatter = (
            named(name).given(len(entries), entries, len(x), x) for name in ("gather", "scatter")
        )
        turns, room = analysis.turns[:-1], np.empty(analysis.heights.max(), factors.dtype)
        fronts = len(turns), analysis.widths[turns], analysis.heights[turns], analysis.rows
        ends = analysis.starts[-1]
        self.forward = [named("forward").given(*fronts, values, x, room) for values in factors]
        self.backward = [named("backward").given(*fronts, values, x, *ends) for values in factors]


@cache
def _blas(name: str) -> int:
    """The address of one of SciPy's routines."""
    capsule, api = cython_blas.__pyx_capi__[name], ctypes.pythonapi
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    return int(address(("PyCapsule_GetPointer", api))(capsule, label(capsule)))
