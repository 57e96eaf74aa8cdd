"""Exchange the entries of a distributed vector that a rank needs but does not own."""

import numpy as np
from petsc4py import PETSc

from .._arrays import SCALAR, Array


class Ghosts:
    """The ``values`` at some global ``entries`` of vectors like one. Every method is collective."""

    def __init__(self, like: PETSc.Vec, entries: Array) -> None:
        self.values = np.zeros(len(entries), SCALAR)
        self._whole = like
        self._own = PETSc.Vec().createWithArray(self.values, comm=PETSc.COMM_SELF)
        wanted = PETSc.IS().createGeneral(entries.astype(PETSc.IntType), PETSc.COMM_SELF)
        self._scatter = PETSc.Scatter().create(like, wanted, self._own, None)

    def fetch(self, owned: Array) -> Array:
        """Take their values from each rank's owned entries."""
        self._whole.placeArray(owned)
        try:
            self._scatter.scatter(self._whole, self._own)
        finally:
            self._whole.resetArray()
        return self.values

    def add_to(self, owned: Array) -> None:
        """The transpose: add their values to a contiguous array on each owner."""
        self._whole.placeArray(owned)
        try:
            self._scatter.scatter(self._own, self._whole, addv=True, mode="reverse")
        finally:
            self._whole.resetArray()
