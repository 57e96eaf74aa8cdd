"""When Newton's method has converged."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._arrays import Array
from ..assembly.layout import Layout
from ..linalg.checks import field_norms
from ..symbolic.round_off import NUDGE, ROUND_OFF

_NEGLIGIBLE_STEP = 1e-8
_LEAK, _NEAR = 1e-16, 1e3
_STALLS_FOR_NOISE = 3
"""A hard problem stalls too, and should not pay for the form that measures its round-off."""


@dataclass
class Convergence:
    """The test for one solve. Each field must pass it, since fields differ in their units.

    A field passes if its residual has fallen by ``rtol``, is under ``atol``, or is round-off.
    """

    layout: Layout
    residual: Callable[[Array], Array]
    """Of the jets."""
    own_round_off: Callable[[Array], Array]
    """That of the residual's own sums, at the jets."""
    rtol: float
    atol: float
    stol: float
    reference: Array
    """The first residual's norms."""
    stalls_at: float = 0.9
    """The ratio of one residual to the one before that counts as no progress."""
    _previous: float = np.inf
    _stalls: int = 0
    _noise: Array | float = np.inf
    """Each field's round-off when that was last measured, which takes a residual."""

    def is_met(
        self,
        iteration: int,
        jets: Array,
        residual: Array,
        step: Array,
        moved: Array,
        is_last: bool = False,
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
        if stalled or is_last or (passed | (norms <= _NEAR * self._noise)).all():
            noise = self._round_off(jets, residual)
            passed, self._noise = passed | (norms <= noise), np.where(noise > 0, noise, np.inf)
        if stalled or is_last:
            passed |= stalled & (steps <= _NEGLIGIBLE_STEP * sizes.max())
            self._stalls += 1
            if (self._stalls >= _STALLS_FOR_NOISE or is_last) and not passed.all():
                passed |= norms <= field_norms(self.layout, self.own_round_off(jets))
                # A linear solve leaks the others' noise into a field that should be exactly zero.
                passed |= norms <= _LEAK * norms.max(where=passed, initial=0)
        return bool(passed.all())

    def _round_off(self, jets: Array, residual: Array) -> Array:
        """How much of each field's residual the last digits of the jets account for."""
        change = self.residual(jets * _nudged(jets.shape)) - residual
        return ROUND_OFF / NUDGE * field_norms(self.layout, change)


@lru_cache(maxsize=2)
def _nudged(shape: tuple[int, ...]) -> Array:
    return 1 + np.random.default_rng(0).uniform(-NUDGE, NUDGE, shape)
