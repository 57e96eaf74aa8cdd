"""One system of equations within a step."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

type Rows = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class Solve:
    """``R_i = 0`` at each of some ``points`` of a step, solved together for their unknowns.

    R_i is the sum of the residual's terms at point i. A term whose label has ``weights`` is taken
    at the points before instead, as ``sum_j weights[label][i, j] term(point j)``. So it is never
    solved for, and weights of zero leave it out.
    """

    points: range
    weights: Mapping[str, Rows] = field(default_factory=dict)
    fields: frozenset[int] | None = None
    """Those whose rows are solved, if the others stay as they are."""

    def __post_init__(self) -> None:
        shape = len(self.points), self.points.start
        if any(rows.shape != shape for rows in self.weights.values()):
            raise ValueError("A solve's weights have a row for each point, over the points before.")

    def weights_of(self, labels: Collection[str]) -> Rows | None:
        """Those of a term with some labels, or None if it is solved for. Zeros prevail."""
        found = [rows for label, rows in self.weights.items() if label in labels]
        return min(found, key=np.count_nonzero, default=None)
