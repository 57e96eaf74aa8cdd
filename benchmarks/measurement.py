"""What a side's process hands back to the driver."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any, Self

from references import Answer


@dataclass(frozen=True)
class Repeat:
    """One value and the derivative after it: their wall times, their answer and their profile."""

    value_seconds: float
    derivative_seconds: float
    answer: Answer
    profile: str | None = None

    @property
    def seconds(self) -> float:
        """The time of both."""
        return self.value_seconds + self.derivative_seconds


@dataclass(frozen=True)
class Measurement:
    """All of one side's repeats, and the sum of its ranks' peaks of resident memory."""

    repeats: list[Repeat]
    peak_mib: float
    ranks: int
    versions: dict[str, str]

    @property
    def answers(self) -> list[Answer]:
        """One for each repeat."""
        return [repeat.answer for repeat in self.repeats]

    @property
    def median_seconds(self) -> float:
        """The figure that is reported and compared."""
        return median(repeat.seconds for repeat in self.repeats)

    @property
    def range_of_seconds(self) -> tuple[float, float]:
        """The least and the most."""
        return min(r.seconds for r in self.repeats), max(r.seconds for r in self.repeats)

    @property
    def derivative_cost(self) -> float:
        """The derivative's time over the value's. Taken in pairs, as a machine's speed drifts."""
        return median(repeat.derivative_seconds / repeat.value_seconds for repeat in self.repeats)

    @property
    def profile(self) -> str | None:
        """That of the repeat nearest to the median."""
        return min(self.repeats, key=lambda each: abs(each.seconds - self.median_seconds)).profile

    def as_json(self) -> dict[str, Any]:
        """The fields as plain data."""
        repeats = [asdict(each) | {"answer": each.answer._asdict()} for each in self.repeats]
        return asdict(self) | {"repeats": repeats}

    def write(self, path: Path) -> None:
        """Save as JSON."""
        path.write_text(json.dumps(self.as_json()))

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load what `write` saved."""
        fields = json.loads(path.read_text())
        repeats = [Repeat(**r | {"answer": Answer(**r["answer"])}) for r in fields["repeats"]]
        return cls(**fields | {"repeats": repeats})


def pooled(runs: list[Measurement | None]) -> Measurement | None:
    """Several processes' repeats together, with the highest peak; None if one has failed."""
    sound = [run for run in runs if run]
    if len(sound) < len(runs):
        return None
    repeats = [repeat for run in sound for repeat in run.repeats]
    return replace(sound[0], repeats=repeats, peak_mib=max(run.peak_mib for run in sound))
