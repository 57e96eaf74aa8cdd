"""Bounds on the controls' entries."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from .._parallel import fail_together, on_any_rank
from ..sensitivity.flat import Flat
from ..variables.expressions import describe

type Pair = tuple[object, object] | None
type Bounds = Pair | Sequence[Pair]


def flat_bounds(bounds: Bounds, flat: Flat) -> tuple[Array, Array]:
    """The lower and the upper ones. A tuple of two is for all controls alike. Collective."""
    controls, count = flat.controls, len(flat.blocks)
    with fail_together(flat.comm):
        pairs = _pairs(bounds, count)
    lower, upper = (
        flat.pack(controls.shaped([none if pair[i] is None else pair[i] for pair in pairs]))
        for i, none in enumerate((-np.inf, np.inf))
    )
    is_valid = (lower <= upper) & (lower < np.inf) & (upper > -np.inf)
    for control, block in zip(controls.terminals, flat.blocks, strict=True):
        if on_any_rank(flat.comm, not is_valid[block].all()):
            raise ValueError(
                f"The bounds leave no value for {describe(control)}: a lower one is above its "
                "upper one, or is NaN."
            )
    return lower, upper


def _pairs(bounds: Bounds, count: int) -> list[Sequence[object]]:
    def is_pair(item: object) -> bool:
        return isinstance(item, list | tuple) and len(item) == 2

    if isinstance(bounds, list | tuple):
        are_pairs = len(bounds) == count and all(b is None or is_pair(b) for b in bounds)
        if are_pairs and isinstance(bounds, tuple) and count == 2 and any(map(is_pair, bounds)):
            raise ValueError(
                "bounds could be one (lower, upper) for both controls, or one for each. Give a "
                "list with a pair for each control."
            )
        if are_pairs:
            return [(None, None) if pair is None else pair for pair in bounds]
    if bounds is None or (is_pair(bounds) and (isinstance(bounds, tuple) or count == 1)):
        return [bounds or (None, None)] * count
    raise ValueError(
        "bounds must be a tuple (lower, upper), or a list with such a pair, or None, for each of "
        f"the {count} controls."
    )
