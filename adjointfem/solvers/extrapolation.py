"""Guess a stage's solution from those of the steps before."""

from mpi4py import MPI
import numpy as np

from .._arrays import Array

_MOST_TERMS = 10


class Extrapolation:
    """Newton's backward series, summed as far as its terms shrink. Collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._number = comm, -2
        self._differences = np.zeros((0, 0))

    def guess(self, number: int) -> Array | None:
        """The value in a step, if the last one that was added is its neighbour."""
        if abs(number - self._number) != 1:
            self._differences = self._differences[:0]
            return None
        sizes = np.vecdot(self._differences, self._differences)
        self._comm.Allreduce(MPI.IN_PLACE, sizes)
        count = [*(sizes[1:] < sizes[:-1]).tolist(), False].index(False) + 1
        total: Array = np.add.reduce(self._differences[:count])
        return total

    def add(self, number: int, value: Array) -> None:
        """Take up a step's value, after its guess was asked for."""
        rows = np.empty((min(len(self._differences) + 1, _MOST_TERMS), len(value)))
        rows[0] = value
        for lower, older, row in zip(rows, self._differences, rows[1:], strict=False):
            np.subtract(lower, older, out=row)
        self._number, self._differences = number, rows
