"""Judge one workload: are the answers right, and are the targets met?"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

from measurement import Measurement
from process import ADJOINTFEM, Settings
from references import (
    LEAST_GAIN_OF_TWO_RANKS,
    MOST_DERIVATIVE_COST,
    REFERENCE_DECIMALS,
    REFERENCES,
    Answer,
    Reference,
)

# One unit of the last listed digit: half for its rounding, half for round-off in the solves.
REFERENCE_TOLERANCE = 10.0**-REFERENCE_DECIMALS
RELATIVE_AGREEMENT = 1e-10


@dataclass(frozen=True)
class Figure:
    """A ratio of two measurements from one run, and the bounds that it must keep, if any."""

    name: str
    value: float
    least: float | None = None
    most: float | None = None
    aim: float | None = None
    spread: tuple[float, float] | None = None
    """The least and the most that any two repeats give."""

    @property
    def target(self) -> str:
        """The bound in words; empty if there is none."""
        bounds = {"at least": self.least, "at most": self.most}
        return " and ".join(f"{words} {b:.3g}" for words, b in bounds.items() if b is not None)

    @property
    def missed(self) -> bool:
        """Whether the value is out of bounds."""
        too_low = self.least is not None and self.value < self.least
        return too_low or (self.most is not None and self.value > self.most)


@dataclass(frozen=True)
class Comparison:
    """A workload's measurements by the name of the side; None for a side whose process failed."""

    workload: str
    settings: Settings
    sides: dict[str, Measurement | None]
    serial: Measurement | None = None
    """Ours on one rank, if these are on more."""

    @property
    def title(self) -> str:
        """The workload and the number of ranks."""
        return title(self.workload, self.settings)

    @property
    def reference(self) -> Reference:
        """What the workload must reach at full size."""
        return REFERENCES[self.workload]

    @property
    def expected(self) -> Answer | None:
        """The listed answer, which holds at full size only."""
        return None if self.settings.quick else self.reference.answer

    def figures(self) -> list[Figure]:
        """All that the sides which ran allow. The targets hold at full size."""
        figures = list(self._figures_with_targets())
        if self.settings.quick:
            return [Figure(figure.name, figure.value, spread=figure.spread) for figure in figures]
        return figures

    def failures(self) -> list[str]:
        """One line for each thing that is wrong."""
        found = [*self._failed_sides(), *self._disagreements()]
        found += [
            f"{figure.name} is {figure.value:.3f}, and must be {figure.target}"
            for figure in self.figures()
            if figure.missed
        ]
        return list(dict.fromkeys(found))  # repeats tend to fail alike

    @property
    def _peers(self) -> dict[str, Measurement]:
        return {name: side for name in self.reference.peers if (side := self.sides.get(name))}

    def _figures_with_targets(self) -> Iterator[Figure]:
        if not (ours := self.sides.get(ADJOINTFEM.name)):
            return
        if self.settings.ranks > 1:
            least = LEAST_GAIN_OF_TWO_RANKS if self.settings.ranks == 2 else None
            yield from [_speed("one rank", ours, self.serial, least)] if self.serial else []
            return
        for name, peer in self._peers.items():
            target = self.reference.peers[name]
            yield _speed(name, ours, peer, target.least_speed, target.aim)
            yield Figure(
                f"memory / {name}'s", ours.peak_mib / peer.peak_mib, most=target.most_memory
            )
        yield Figure("derivative / value", ours.derivative_cost, most=MOST_DERIVATIVE_COST)

    def _failed_sides(self) -> Iterator[str]:
        tolerances = REFERENCE_TOLERANCE, self.reference.solver_error
        for name, measurement in self.sides.items():
            if measurement is None:
                yield f"the {name} process failed"
                continue
            for answer in measurement.answers:
                if not all(map(math.isfinite, answer)):
                    yield f"{name} gives {answer}, which is not finite"
                elif self.expected and not _close(answer, self.expected, *tolerances):
                    yield f"{name} gives {answer}, not {self.expected}"

    def _disagreements(self) -> Iterator[str]:
        ours = self.sides.get(ADJOINTFEM.name)
        relative = max(RELATIVE_AGREEMENT, self.reference.solver_error)
        for name, peer in self._peers.items():
            for our_answer, peer_answer in product(ours.answers if ours else (), peer.answers):
                if not _close(our_answer, peer_answer, 0, relative):
                    yield f"adjointfem gives {our_answer}, but {name} {peer_answer}"


def _speed(
    name: str, ours: Measurement, other: Measurement, least: float | None, aim: float | None = None
) -> Figure:
    (fastest, slowest), (shortest, longest) = ours.range_of_seconds, other.range_of_seconds
    ratio, spread = (
        other.median_seconds / ours.median_seconds,
        (shortest / slowest, longest / fastest),
    )
    return Figure(f"speed / {name}'s", ratio, least, aim=aim, spread=spread)


def title(workload: str, settings: Settings) -> str:
    """What a comparison is called in messages."""
    return f"{workload} on {settings.ranks} rank{'' if settings.ranks == 1 else 's'}"


def _close(first: Answer, second: Answer, absolute: float, relative: float) -> bool:
    return all(
        math.isclose(a, b, abs_tol=absolute, rel_tol=relative)
        for a, b in zip(first, second, strict=True)
    )
