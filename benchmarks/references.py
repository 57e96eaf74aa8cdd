"""Each workload's right answer and targets. The driver reads them without loading MPI."""

from dataclasses import dataclass
from typing import NamedTuple

REFERENCE_DECIMALS = 12
MOST_DERIVATIVE_COST = 1.0  # in values, on every workload
LEAST_GAIN_OF_TWO_RANKS = 1.4
# The relative tolerance of the workloads' iterations.
ITERATION_ERROR = 1e-10


class Answer(NamedTuple):
    """The functional, and the sum of its derivative's entries, at the changed control."""

    value: float
    derivative_sum: float


@dataclass(frozen=True)
class Target:
    """Beside one peer. Speeds are the peer's time over ours."""

    least_speed: float | None = None
    """A floor: a run below it fails."""
    aim: float | None = None
    """Only reported."""
    most_memory: float | None = None
    """A ceiling on our peak memory over the peer's."""


@dataclass(frozen=True)
class Reference:
    """What a workload must reach at full size."""

    answer: Answer
    peers: dict[str, Target]
    solver_error: float = 0.0
    """The relative error that stopping an iteration may leave in the answer."""


REFERENCES = {
    "heat": Reference(
        Answer(0.647725932316, -0.128090414023),
        {"Firedrake": Target(5, 8, 1), "dolfinx-adjoint": Target(15, 30, 0.5)},
    ),
    "wave": Reference(
        Answer(0.111762897445, -0.016337747905),
        {"Firedrake": Target(5.5, 8, 1), "dolfinx-adjoint": Target(18, 30)},
    ),
    "nlheat": Reference(
        Answer(0.605988070507, -0.134293677943),
        {"Firedrake": Target(5, 8, 1), "dolfinx-adjoint": Target(3.5, 8)},
        ITERATION_ERROR,
    ),
    "flow": Reference(
        Answer(4.763221320024, -2.577178380262),
        {"Firedrake": Target(4, 8, 1), "dolfinx-adjoint": Target(2.5, 6)},
        ITERATION_ERROR,
    ),
    "fwi": Reference(
        Answer(1.360108076786, -1.611190492927),
        {"SciPy": Target(1 / 1.5), "Devito": Target(aim=0.5), "Firedrake": Target(most_memory=1)},
    ),
    "compliance": Reference(
        Answer(248.504559694, -1440.68525999), {"CHOLMOD": Target(2, 6, 0.5)}, ITERATION_ERROR
    ),
}
