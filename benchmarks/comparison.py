"""Judge one workload: are the answers right, and is the target met?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from launch import ADJOINTFEM, PEER, Settings
from measurement import Measurement
from references import REFERENCE_DECIMALS, REFERENCES, Answer

# One unit of the last listed digit: half for its rounding, half for round-off in the solves.
REFERENCE_TOLERANCE = 10.0**-REFERENCE_DECIMALS
RELATIVE_AGREEMENT = 1e-10


@dataclass(frozen=True)
class Comparison:
    """A workload's measurements by the name of the side; None for a side whose process failed."""

    workload: str
    settings: Settings
    sides: dict[str, Measurement | None]

    @property
    def expected(self) -> Answer | None:
        """The listed answer, which holds at full size only."""
        return None if self.settings.quick else REFERENCES[self.workload].answer

    @property
    def target(self) -> float | None:
        """The least ratio, which holds at full size on one rank."""
        applies = not self.settings.quick and self.settings.ranks == 1 and PEER.name in self.sides
        return REFERENCES[self.workload].target_ratio if applies else None

    @property
    def ratio(self) -> float | None:
        """The peer's time over ours."""
        ours, peer = self.sides.get(ADJOINTFEM.name), self.sides.get(PEER.name)
        return peer.median_seconds / ours.median_seconds if ours and peer else None

    def failures(self) -> list[str]:
        """One line for each thing that is wrong."""
        found = [*self._failed_sides(), *self._disagreements()]
        if self.ratio is not None and self.target is not None and self.ratio < self.target:
            found.append(f"{self.ratio:.2f} times the peer's speed misses the target {self.target}")
        return list(dict.fromkeys(found))  # repeats tend to fail alike

    def _failed_sides(self) -> Iterator[str]:
        for name, measurement in self.sides.items():
            if measurement is None:
                yield f"the {name} process failed"
                continue
            for answer in measurement.answers:
                if not all(map(math.isfinite, answer)):
                    yield f"{name} gives {answer}, which is not finite"
                elif self.expected and not _close(answer, self.expected, REFERENCE_TOLERANCE, 0):
                    yield f"{name} gives {answer}, not {self.expected}"

    def _disagreements(self) -> Iterator[str]:
        ours, peer = self.sides.get(ADJOINTFEM.name), self.sides.get(PEER.name)
        if ours and peer:
            for our_answer, peer_answer in product(ours.answers, peer.answers):
                if not _close(our_answer, peer_answer, 0, RELATIVE_AGREEMENT):
                    yield f"adjointfem gives {our_answer}, but the peer {peer_answer}"


def _close(first: Answer, second: Answer, absolute: float, relative: float) -> bool:
    return all(
        math.isclose(a, b, abs_tol=absolute, rel_tol=relative)
        for a, b in zip(first, second, strict=True)
    )
