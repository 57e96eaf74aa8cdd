"""What a side's process hands back to the driver."""

import json
import statistics
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

from references import Answer


@dataclass(frozen=True)
class Measurement:
    """The wall time and the answer of each repeat."""

    seconds: list[float]
    answers: list[Answer]
    ranks: int
    versions: dict[str, str]

    @property
    def median_seconds(self) -> float:
        """The figure that is reported and compared."""
        return statistics.median(self.seconds)

    def as_json(self) -> dict[str, Any]:
        """The fields as plain data."""
        return asdict(self) | {"answers": [answer._asdict() for answer in self.answers]}

    def write(self, path: Path) -> None:
        """Save as JSON."""
        path.write_text(json.dumps(self.as_json()))

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load what `write` saved."""
        fields = json.loads(path.read_text())
        return cls(**fields | {"answers": [Answer(**answer) for answer in fields["answers"]]})
