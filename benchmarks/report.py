"""The comparisons as a table for people and as data for programs."""

from collections.abc import Iterator
from typing import Any

from comparison import Comparison
from launch import ADJOINTFEM
from references import REFERENCE_DECIMALS, Answer

HEADER = ("workload", "side", "seconds", "ratio", "target", "J", "sum of dJ/dm")
TEXT_COLUMNS = 2


def format_table(comparisons: list[Comparison]) -> str:
    """A row for each side of each workload, and one for its listed answer."""
    rows = [HEADER, *(row for comparison in comparisons for row in _rows(comparison))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < TEXT_COLUMNS else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )


def as_json(comparison: Comparison) -> dict[str, Any]:
    """All that was measured and concluded for one workload."""
    return {
        "ratio": comparison.ratio,
        "target": comparison.target,
        "expected": comparison.expected._asdict() if comparison.expected else None,
        "failures": comparison.failures(),
        "sides": {
            name: {"median_seconds": side.median_seconds, **side.as_json()} if side else None
            for name, side in comparison.sides.items()
        },
    }


def _rows(comparison: Comparison) -> Iterator[tuple[str, ...]]:
    workload, blank = comparison.workload, ("", "")
    speed = (_number(comparison.ratio, ".1f"), _number(comparison.target, "g"))
    for name, side in comparison.sides.items():
        if side is None:
            yield workload, name, "failed", *blank, *blank
        else:
            figures = speed if name == ADJOINTFEM.name else blank
            yield workload, name, f"{side.median_seconds:.2f}", *figures, *_cells(side.answers[-1])
    if comparison.expected:
        yield workload, "reference", "", *blank, *_cells(comparison.expected)


def _number(number: float | None, spec: str) -> str:
    return "-" if number is None else format(number, spec)


def _cells(answer: Answer) -> list[str]:
    return [f"{number:.{REFERENCE_DECIMALS}f}" for number in answer]
