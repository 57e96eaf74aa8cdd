"""The matrix of an inner product, for products and solves."""

from typing import Self

from mpi4py import MPI
import numpy as np
import ufl
from petsc4py import PETSc

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..assembly.entries import matrix_of, rows_of
from ..assembly.layout import Layout
from ..linalg.cache import Inverses
from ..linalg.inverse import LinearSettings
from ..linalg.subspace import Held
from ..symbolic.residual import prepared
from ..terms.equation import Equation
from ..variables.state import State

_SOLVES = 100
_UNREACHED = 1e-24
"""The square of round-off in a basis function, as a part of the largest diagonal entry."""
_CANCELLED = 1e-14
"""What is left of terms that cancel, as those of a gradient along a boundary do off it."""


class Gram:
    """A form that is linear in a layout's states and in its multipliers. Methods are collective.

    Solutions are zero on the ``held`` entries, which by default are those that the form does not
    reach. The matrix stays as it is until ``refresh``.
    """

    def __init__(self, form: ufl.Form, layout: Layout, held: Array | None = None) -> None:
        self.layout = layout
        self._equation = Equation(prepared(form, layout), layout, [0] * layout.field_count)
        self.refresh()
        self.held = held = self._unreached() if held is None else held
        subspace = Held(layout, held)
        self._inverses = Inverses(self._equation, subspace, LinearSettings(), lambda _: _SOLVES)

    @classmethod
    def of(cls, bilinear: ufl.Form, held: Array | None = None) -> Self:
        """That of a form in a test and a trial function of one space."""
        test, trial = bilinear.arguments()
        layout = Layout([State(test.ufl_function_space())])
        form = ufl.replace(bilinear, {trial: layout.states[0], test: layout.multipliers[0]})
        return cls(form, layout, held)

    @property
    def matrix(self) -> PETSc.Mat:
        """With the held rows and columns as the form gives them."""
        return self._equation.matrices[0].value

    def refresh(self) -> None:
        """Follow the mesh and the form's coefficients."""
        self._equation.refresh()

    def diagonal(self) -> Array:
        vector = self.matrix.getDiagonal()
        entries: Array = vector.array_r.copy()
        vector.destroy()
        return entries

    def multiply(self, vector: Array, transpose: bool = False) -> Array:
        return self.layout.multiply(self.matrix, vector, transpose)

    def solve(self, right: Array) -> Array:
        """For a vector, or for each row of an array."""
        return self._inverses.of(np.ones((1, 1))).solve(right)

    def _unreached(self) -> Array:
        sizes, comm = np.abs(self.diagonal()), self.layout.comm
        largest = comm.allreduce(sizes.max(initial=0), op=MPI.MAX)
        is_unreached: Array = sizes <= _UNREACHED * largest
        if on_any_rank(comm, (~is_unreached & (sizes <= _CANCELLED * largest)).any()):
            # A graded mesh has small entries too, but not beside large ones.
            pattern = rows_of(self.matrix)
            pattern.data[:] = 1
            around = self.layout.multiply(
                matrix_of(pattern, comm, len(sizes)), sizes.astype(SCALAR)
            )
            is_unreached |= sizes <= _CANCELLED * around.real
        return is_unreached
