"""The vectors that a solve's unknown may be."""

from collections.abc import Callable, Hashable

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from ..assembly.layout import Layout
from ..variables.watch import fingerprint

type ResidualOfData = Callable[[Array | float], Array]
"""The residual with no unknown, once the Dirichlet data has been multiplied by some factors."""


class Subspace:
    """The range of a square projector P, in which ``du = P y`` solves ``P^T R = 0``.

    This is the whole space. Subclasses narrow it, and ``a & b`` is an intersection. P has no
    derivative. ``expand`` and ``restrict`` may overwrite their vector, which may have several rows.
    Every method is collective.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.held: Array = np.zeros(0, dtype=int)
        """The entries that are zero in all its vectors."""
        self.fixed: Array = self.held
        """Those and the others that y leaves at zero, without which a matrix is regular."""

    def __and__(self, other: "Subspace") -> "Subspace":
        return _Intersection(self, other)

    @property
    def key(self) -> Hashable:
        """Equal only for subspaces that are, so that those can share factors."""
        return () if type(self) is Subspace else id(self)

    def expand(self, y: Array) -> Array:
        """``P y``."""
        return y

    def restrict(self, residual: Array) -> Array:
        """``P^T residual``."""
        return residual

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """``P^T A P``, with the identity on the fixed entries. It may be A, overwritten."""
        return matrix

    def require_suited(self, matrix: PETSc.Mat) -> None:
        """Refuse a matrix for which ``reduce`` would be wrong."""

    def require_solvable(self, residual: ResidualOfData) -> None:
        """Refuse data under which ``P^T R = 0`` does not give what the user asked for."""


class Held(Subspace):
    """Zero on some entries."""

    def __init__(self, layout: Layout, is_held: Array) -> None:
        super().__init__(layout)
        self.held = self.fixed = np.flatnonzero(is_held)

    @property
    def key(self) -> Hashable:
        return fingerprint([self.held])

    def expand(self, y: Array) -> Array:
        if len(self.held):
            y[..., self.held] = 0
        return y

    def restrict(self, residual: Array) -> Array:
        return self.expand(residual)

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return with_diagonal(matrix, self.held)


class MostlyHeld(Held):
    """Whole fields are held, so their zeros are dropped, or the factors would fill in on them."""

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        starts, columns, values = super().reduce(matrix).getValuesCSR()
        if matrix.getAttr("thinned") is None:
            ones = matrix.duplicate()
            ones.setValuesCSR(starts, columns, np.ones_like(values))
            ones.assemble()
            kept = super().reduce(ones).getValuesCSR()[2] != 0
            ones.destroy()
            rows = np.append(0, kept.cumsum())[starts].astype(PETSc.IntType), columns[kept]
            sizes, comm = (matrix.getSizes(), matrix.getBlockSizes()), self.layout.comm
            matrix.setAttr(
                "thinned", (kept, rows, PETSc.Mat().createAIJ(*sizes, csr=rows, comm=comm))
            )
        kept, rows, thinned = matrix.getAttr("thinned")
        thinned.setValuesCSR(*rows, values[kept])
        thinned.assemble()
        return thinned


class Stacked(Subspace):
    """Several vectors of a subspace, end to end. Its matrices are made of reduced blocks."""

    def __init__(self, inner: Subspace, count: int) -> None:
        super().__init__(inner.layout.stacked(count))
        self.inner, self._shape = inner, (count, inner.layout.size)
        firsts = inner.layout.size * np.arange(count)[:, None]
        self.held, self.fixed = (firsts + inner.held).ravel(), (firsts + inner.fixed).ravel()

    @property
    def key(self) -> Hashable:
        return self._shape, self.inner.key

    def expand(self, y: Array) -> Array:
        return self.inner.expand(y.reshape(*y.shape[:-1], *self._shape)).reshape(y.shape)

    def restrict(self, residual: Array) -> Array:
        parts = residual.reshape(*residual.shape[:-1], *self._shape)
        return self.inner.restrict(parts).reshape(residual.shape)

    def require_solvable(self, residual: ResidualOfData) -> None:
        def last(factors: Array | float) -> Array:
            repeated = np.tile(np.broadcast_to(factors, self._shape[1]), self._shape[0])
            part: Array = residual(repeated).reshape(self._shape)[-1]
            return part

        self.inner.require_solvable(last)


class _Intersection(Subspace):
    """Of two whose projectors commute."""

    def __init__(self, first: Subspace, second: Subspace) -> None:
        super().__init__(first.layout)
        self._first, self._second = first, second
        self.held = np.union1d(first.held, second.held)
        self.fixed = np.union1d(first.fixed, second.fixed)

    @property
    def key(self) -> Hashable:
        return self._first.key, self._second.key

    def expand(self, y: Array) -> Array:
        return self._first.expand(self._second.expand(y))

    def restrict(self, residual: Array) -> Array:
        return self._second.restrict(self._first.restrict(residual))

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        return self._second.reduce(self._first.reduce(matrix))

    def require_suited(self, matrix: PETSc.Mat) -> None:
        self._first.require_suited(matrix)
        self._second.require_suited(matrix)

    def require_solvable(self, residual: ResidualOfData) -> None:
        self._first.require_solvable(residual)
        self._second.require_solvable(residual)


def with_diagonal(matrix: PETSc.Mat, entries: Array, diagonal: float = 1.0) -> PETSc.Mat:
    """Clear the rows and columns of some of this rank's entries, in place. Collective."""
    rows = matrix.getOwnershipRange()[0] + entries
    matrix.zeroRowsColumns(rows.astype(PETSc.IntType), diagonal)
    return matrix
