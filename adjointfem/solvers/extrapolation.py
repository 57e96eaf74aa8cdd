"""Guess a stage's solution from those of the steps before."""

from mpi4py import MPI
import numpy as np

from .._arrays import Array

_MOST_TERMS = 10


class Extrapolation:
    """Newton's backward series, summed as far as its terms shrink. Collective."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self._comm, self._number = comm, -2
        self._differences: list[Array] = []

    def guess(self, number: int) -> Array | None:
        """The value in a step, if the last one that was added is its neighbour."""
        if abs(number - self._number) != 1:
            self._differences = []
            return None
        sizes = np.array([term @ term for term in self._differences])
        self._comm.Allreduce(MPI.IN_PLACE, sizes)
        count = 1 + int(np.cumprod(sizes[1:] < sizes[:-1]).sum())
        return sum(self._differences[1:count], self._differences[0].copy())

    def add(self, number: int, value: Array) -> None:
        """Take up a step's value, after its guess was asked for."""
        differences = [value]
        for older in self._differences[: _MOST_TERMS - 1]:
            differences.append(differences[-1] - older)
        self._number, self._differences = number, differences
