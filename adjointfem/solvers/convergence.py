"""When Newton's method has converged."""

from collections.abc import Callable
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np

from ..forms.layout import Layout
from ..forms.symbolic import Array

_NUDGE = 1e-8
ROUND_OFF = 16 * np.finfo(float).eps
_NEGLIGIBLE_STEP = 1e-8


def field_norms(layout: Layout, vector: Array) -> Array:
    """The Euclidean norm of each field. Collective."""
    with np.errstate(over="ignore"):
        if layout.field_count == 1:
            squares = np.array([np.vdot(vector, vector).real], dtype=float)
        else:
            squares = np.bincount(layout.dof_fields, np.abs(vector) ** 2, layout.field_count)
            squares = squares.astype(float)
    layout.comm.Allreduce(MPI.IN_PLACE, squares)
    norms: Array = np.sqrt(squares)
    return norms


@dataclass
class Convergence:
    """The test for one solve. Each field must pass it, since fields differ in their units.

    A field passes if its residual has fallen by ``rtol``, is under ``atol``, or is round-off.
    """

    layout: Layout
    residual: Callable[[Array], Array]
    """Of the jets."""
    rtol: float
    atol: float
    stol: float
    reference: Array
    """The first residual's norms."""
    stalls_at: float = 0.9
    """The ratio of one residual to the one before that counts as no progress."""
    _previous: float = np.inf

    def is_met(
        self, iteration: int, jets: Array, residual: Array, step: Array, moved: Array
    ) -> bool:
        """Judge an iterate, given the last step and the jet that it moved. Collective."""
        norms = field_norms(self.layout, residual)
        if iteration == 1:
            # A field may start at rest, and be disturbed by the others' first step.
            self.reference = np.maximum(self.reference, np.minimum(norms, self.reference.max()))
        passed = norms <= np.maximum(self.rtol * self.reference, self.atol)
        stalled, self._previous = norms.max() > self.stalls_at * self._previous, norms.max()
        if passed.all() or iteration == 0:
            return bool(passed.all())

        steps, sizes = field_norms(self.layout, step), field_norms(self.layout, moved)
        if not np.isfinite(sizes).all():
            return False
        passed |= steps < self.stol * sizes
        passed |= norms <= self._round_off(jets, residual)
        if stalled:
            # Some round-off is not the state's: a tiny strain added to the identity, say.
            passed |= steps <= _NEGLIGIBLE_STEP * sizes.max()
        return bool(passed.all())

    def _round_off(self, jets: Array, residual: Array) -> Array:
        """How much of each field's residual the last digits of the jets account for."""
        nudges = np.random.default_rng(0).uniform(-_NUDGE, _NUDGE, jets.shape)
        change = self.residual(jets * (1 + nudges)) - residual
        return ROUND_OFF / _NUDGE * field_norms(self.layout, change)
