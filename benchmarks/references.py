"""Each workload's right answer and speed target. The driver reads them without loading MPI."""

from dataclasses import dataclass
from typing import NamedTuple

REFERENCE_DECIMALS = 12


class Answer(NamedTuple):
    """The functional, and the sum of its derivative's entries, at the changed control."""

    value: float
    derivative_sum: float


@dataclass(frozen=True)
class Reference:
    """What a workload must reach at full size. The ratio is the peer's time over ours."""

    answer: Answer
    target_ratio: float


REFERENCES = {
    "heat": Reference(Answer(0.647725932316, -0.128090414023), target_ratio=15),
    "wave": Reference(Answer(0.111762897445, -0.016337747905), target_ratio=18),
}
