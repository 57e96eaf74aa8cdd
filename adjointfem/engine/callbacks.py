"""Let a user watch a sweep."""

from collections.abc import Callable
from dataclasses import dataclass

from dolfinx import fem


@dataclass(frozen=True)
class Snapshot:
    """What a callback sees of one time level. Later steps overwrite its functions: copy to keep.

    Example:
        >>> seen = []
        >>> transient.solve(callback=lambda now: seen.append((now.step, float(now.time))))
        >>> seen[-1]
        (4, 1.0)
    """

    step: int
    """0 is the first level, and the only one of a steady problem."""
    time: float
    """That of the level; in a frequency response, the frequency."""
    state: fem.Function | list[fem.Function]
    """The problem's state or list of states. ``Dt`` of it holds the rate."""
    adjoint: fem.Function | list[fem.Function] | None = None
    """In a backward sweep, the adjoint state of the step that ends here.

    It is the sum of the stages' multipliers in ``L = J + sum multiplier . R``, over the step's
    size, so it approximates the continuous adjoint. A steady problem's is the multiplier itself.
    """
    functional: int = 0
    """Whose adjoint state it is, if there is a list of functionals."""
    tangent: fem.Function | list[fem.Function] | None = None
    """In a tangent sweep, the state's derivative along the direction."""


type Callback = Callable[[Snapshot], object]
"""It is called on every rank, and must not change the problem's data."""
