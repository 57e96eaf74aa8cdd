"""Each workload's right answer and targets. The driver reads them without loading MPI."""

from dataclasses import dataclass
from typing import NamedTuple

REFERENCE_DECIMALS = 12
MOST_DERIVATIVE_COST = 1.2  # in forward solves, on every workload
# Newton's relative tolerance in the workloads' definition.
NEWTON_ERROR = 1e-10


class Answer(NamedTuple):
    """The functional, and the sum of its derivative's entries, at the changed control."""

    value: float
    derivative_sum: float


@dataclass(frozen=True)
class Reference:
    """What a workload must reach at full size. Ratios are the peer's time over ours."""

    answer: Answer
    target_ratio: float
    """A floor: a run below it fails."""
    aim_ratio: float
    """Only reported."""
    most_memory_share: float | None = None
    """A ceiling on our peak memory over the peer's."""
    solver_error: float = 0.0
    """The relative error that stopping an iteration may leave in the answer."""


REFERENCES = {
    "heat": Reference(
        Answer(0.647725932316, -0.128090414023),
        target_ratio=15,
        aim_ratio=30,
        most_memory_share=0.5,
    ),
    "wave": Reference(Answer(0.111762897445, -0.016337747905), target_ratio=18, aim_ratio=30),
    "nlheat": Reference(
        Answer(0.605988070507, -0.134293677943),
        target_ratio=3.5,
        aim_ratio=8,
        solver_error=NEWTON_ERROR,
    ),
    "flow": Reference(
        Answer(4.763221320024, -2.577178380262),
        target_ratio=2.5,
        aim_ratio=6,
        solver_error=NEWTON_ERROR,
    ),
}
