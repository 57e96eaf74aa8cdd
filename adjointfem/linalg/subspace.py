"""The vectors that a stage's unknown may be: zero where held, and of zero mean in some fields."""

from collections.abc import Callable, Mapping

from mpi4py import MPI
import numpy as np
import ufl
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError
from .._parallel import on_any_rank
from ..assembly.forms import VectorForm
from ..assembly.layout import Layout
from ..symbolic.quadrature import with_fixed_quadrature
from ..variables.expressions import Expr

_NULL = 1e-7
"""What a constant may do to the residual, as a part of what an uneven field does."""
_IMBALANCE = 0.02
"""The part of the data that may fail to balance, as interpolated data does."""


class Subspace:
    """Every method is collective.

    A field that ``floats`` is known only up to a constant n, and its rows sum to a number that no
    unknown changes. With c its basis functions' integrals, the unknown is taken from the range of
    ``P = I - n c^T / c^T n``, and ``P^T R = 0`` is solved. c does not follow a moving mesh, so
    that P has no derivative.
    """

    def __init__(
        self, layout: Layout, is_held: Array, floats: Mapping[int, Expr] | None = None
    ) -> None:
        self.layout, self.held = layout, np.flatnonzero(is_held)
        self.fixed = self.held
        """The held entries and one of each floating field, without which a matrix is regular."""
        self._floating: dict[int, tuple[Array, Array]] = {}
        for field, scalar in (floats or {}).items():
            entries = np.flatnonzero(layout.dof_fields == field)
            if on_any_rank(layout.comm, is_held[entries].any()):
                raise ValueError(
                    f"A Dirichlet condition fixes {layout.describe(field)}, so its mean cannot be "
                    "chosen. Leave out that condition, or zero_mean."
                )
            integral = with_fixed_quadrature(scalar * ufl.dx(layout.mesh))
            weights = VectorForm(integral, layout.states, layout).assemble()[entries]
            self._floating[field] = entries, weights / self._sum(weights)
            if not layout.comm.exscan(len(entries)):
                self.fixed = np.union1d(self.fixed, entries[:1])

    def centre(self, vector: Array) -> Array:
        """Shift the floating fields to zero mean, in place. ``vector`` may have several rows."""
        for entries, weights in self._floating.values():
            vector[..., entries] -= self._sum(vector[..., entries] * weights)
        return vector

    def balance(self, vector: Array) -> Array:
        """The transpose of ``centre``: spread what the floating fields' rows sum to."""
        for entries, weights in self._floating.values():
            vector[..., entries] -= self._sum(vector[..., entries]) * weights
        return vector

    def restrict(self, residual: Array) -> Array:
        """Keep the part of a residual that the unknown answers for, in place."""
        residual[..., self.held] = 0
        return self.balance(residual)

    def require_null(self, matrix: PETSc.Mat, probe: Array) -> None:
        """Refuse a matrix to which a floating field's constant is not null, on either side."""
        for field, (entries, _) in self._floating.items():
            constant = self.layout.zeros()
            constant[entries] = 1
            for transpose in (False, True):
                even, uneven = (
                    self._free_size(self.layout.multiply(matrix, vector, transpose))
                    for vector in (constant, constant * probe)
                )
                if even > _NULL * uneven:
                    raise SolverError(
                        f"zero_mean names {self.layout.describe(field)}, but the equation is not "
                        "free of its constant. Leave zero_mean out if a boundary is open; on "
                        "curved cells, raise the quadrature degree."
                    )

    def require_balance(self, residual_at: Callable[[Array], Array], jets: Array) -> None:
        """Refuse data that leaves a floating field's equations without a solution."""
        if not self._floating:
            return
        data = np.zeros_like(jets)
        data[:, self.held] = jets[:, self.held]
        residual = residual_at(data)
        for field, (entries, _) in self._floating.items():
            net, gross = abs(self._sum(residual[entries])[0]), self._size(residual[entries])
            if net > _IMBALANCE * gross:
                # All of it may be round-off, as under a sliding lid. Uneven data would show more.
                uneven = data * np.random.default_rng(0).uniform(0, 2, data.shape)
                if net > _NULL * self._size(residual_at(uneven)[entries]):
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

    def _free_size(self, vector: Array) -> float:
        vector[self.held] = 0
        return self._size(vector)
