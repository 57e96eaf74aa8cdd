"""The subspace of a field that is known only up to a constant."""

from collections.abc import Hashable

from mpi4py import MPI
import numpy as np
import ufl
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError
from .._parallel import on_any_rank
from ..assembly.forms import VectorForm
from ..assembly.layout import Layout
from ..symbolic.parts import fields_named_by
from ..symbolic.quadrature import with_fixed_quadrature
from ..variables.watch import fingerprint
from .subspace import ResidualOfData, Subspace, with_diagonal

_NULL = 1e-7
"""What a constant may do to the residual, as a part of what an uneven field does."""
_IMBALANCE = 0.02
"""The part of the data that may fail to balance, as interpolated data does."""


class ZeroMean(Subspace):
    """``P = I - n c^T / c^T n``, for each field of a ``part`` of the states.

    n is the field's constant, and c holds its basis functions' integrals. Its rows must sum to a
    number that no unknown changes. c does not follow a moving mesh, so that P has no derivative.
    """

    def __init__(self, part: object, layout: Layout, is_held: Array) -> None:
        """A field that is wholly held stays as it is."""
        super().__init__(layout)
        self._is_free = ~is_held
        self._fields: dict[int, tuple[Array, Array]] = {}
        for field, scalar in fields_named_by(part, layout, "zero_mean").items():
            entries = np.flatnonzero((layout.dof_fields == field) & ~layout.is_pivot)
            if not on_any_rank(layout.comm, not is_held[entries].all()):
                continue
            if field in layout.offset_fields:
                raise ValueError(
                    f"A condition gives {layout.describe(field)} an offset, so zero_mean cannot "
                    "take it. Hold it at one vertex, or write the offset's gradient as a load."
                )
            if on_any_rank(layout.comm, is_held[entries].any()):
                raise ValueError(
                    f"A Dirichlet condition fixes {layout.describe(field)}, so its mean cannot be "
                    "chosen. Leave out that condition, or zero_mean."
                )
            integral = with_fixed_quadrature(
                scalar * ufl.dx(ufl.domain.extract_unique_domain(scalar))
            )
            weights = VectorForm(integral, layout.states, layout).assemble()[entries]
            self._fields[field] = entries, weights / self._sum(weights)
            if not layout.comm.exscan(len(entries)):
                self.fixed = np.union1d(self.fixed, entries[:1])

    @property
    def key(self) -> Hashable:
        return fingerprint(array for arrays in self._fields.values() for array in arrays)

    def expand(self, y: Array) -> Array:
        for entries, weights in self._fields.values():
            y[..., entries] -= self._sum(y[..., entries] * weights)
        return y

    def restrict(self, residual: Array) -> Array:
        for entries, weights in self._fields.values():
            residual[..., entries] -= self._sum(residual[..., entries]) * weights
        return residual

    def reduce(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """As n is null on both sides, it is enough to fix one entry."""
        return with_diagonal(matrix, self.fixed)

    def require_suited(self, matrix: PETSc.Mat) -> None:
        layout = self.layout
        probe = np.random.default_rng(layout.comm.rank).uniform(-1, 1, layout.size)
        for field, (entries, _) in self._fields.items():
            constant = layout.zeros()
            constant[entries] = 1
            for transpose in (False, True):
                even, uneven = (
                    self._size(layout.multiply(matrix, vector, transpose)[self._is_free])
                    for vector in (constant, constant * probe)
                )
                if even > _NULL * uneven:
                    raise SolverError(
                        f"zero_mean names {layout.describe(field)}, but the equation is not "
                        "free of its constant. Leave zero_mean out if a boundary is open; on "
                        "curved cells, raise the quadrature degree."
                    )

    def require_solvable(self, residual: ResidualOfData) -> None:
        for field, (entries, _) in self._fields.items():
            rows = residual(1.0)[entries]
            net, gross = abs(self._sum(rows)[0]), self._size(rows)
            if net > _IMBALANCE * gross:
                # All of it may be round-off, as under a sliding lid. Uneven data would show more.
                uneven = residual(np.random.default_rng(0).uniform(0, 2, self.layout.size))
                if net > _NULL * self._size(uneven[entries]):
                    raise SolverError(
                        f"the equations for {self.layout.describe(field)} have no solution: "
                        f"{net / gross:.0%} of their data, {net:.3g} in all, does not balance. "
                        "What flows into an enclosed domain must flow out of it."
                    )

    def _sum(self, values: Array) -> Array:
        total: Array = values.sum(axis=-1, keepdims=True)
        self.layout.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def _size(self, values: Array) -> float:
        return float(self._sum(np.abs(values))[0])
