"""Where a transported mass comes from and goes to."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array


@dataclass(frozen=True)
class Ledger:
    """The mass at each time level, and the masses that pass in each step, on every rank.

    What the flow takes out is outflow, whatever its sign. A prescribed or diffusive flux counts
    as inflow where it enters, and as outflow where it leaves.

    Example:
        >>> inlet = transport.TotalFlux(1, left)
        >>> ledger = transport.ELLAM(u, [inlet], velocity=(1, 0), times=[0, 0.25]).ledger()
        >>> ledger.inflow.real, ledger.imbalance.real
        (array([0.25]), array([0.]))
    """

    times: Array
    """The time levels."""
    stored: Array
    """The integral of u, at each level."""
    inflow: Array
    """What enters through the boundary, in each step."""
    outflow: Array
    """What leaves through it."""
    source: Array
    """What f, apart from its kinetics, and the jumps add."""
    reaction: Array
    """What R and the kinetics remove."""

    @property
    def imbalance(self) -> Array:
        """What each step's change in ``stored`` leaves unexplained."""
        gap: Array = np.diff(self.stored) - self.inflow + self.outflow - self.source + self.reaction
        return gap
