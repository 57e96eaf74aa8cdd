"""The comparisons as tables for people and as data for programs."""

from collections.abc import Iterable, Iterator
from dataclasses import asdict
from typing import Any

from comparison import Comparison
from references import REFERENCE_DECIMALS, Answer

type Row = tuple[str, ...]

SIDES_HEADER = ("workload", "ranks", "side", "repeats", "seconds", "MiB", "J", "sum of dJ/dm")
FIGURES_HEADER = ("workload", "ranks", "adjointfem's", "ratio", "spread", "target", "aim", "")
TEXT_COLUMNS = 3


def as_text(comparisons: list[Comparison]) -> str:
    """The profiles, what each side measured, and last the ratios beside their targets."""
    profiles = [
        f"{name}, {comparison.title}\n{side.profile}"
        for comparison in comparisons
        for name, side in comparison.sides.items()
        if side and side.profile
    ]
    sides = (_labelled(each, row) for each in comparisons for row in _side_rows(each))
    figures = (_labelled(each, row) for each in comparisons for row in _figure_rows(each))
    return "\n\n".join([*profiles, _table(SIDES_HEADER, sides), _table(FIGURES_HEADER, figures)])


def as_json(comparison: Comparison) -> dict[str, Any]:
    """All that was measured and concluded for one workload on one number of ranks."""
    return {
        "workload": comparison.workload,
        **asdict(comparison.settings),
        "figures": [asdict(figure) for figure in comparison.figures()],
        "expected": comparison.expected._asdict() if comparison.expected else None,
        "failures": comparison.failures(),
        "sides": {
            name: {"median_seconds": side.median_seconds, **side.as_json()} if side else None
            for name, side in comparison.sides.items()
        },
    }


def _side_rows(comparison: Comparison) -> Iterator[Row]:
    for name, side in comparison.sides.items():
        if side is None:
            yield name, "", "failed", "", "", ""
        else:
            costs = str(len(side.repeats)), f"{side.median_seconds:.2f}", f"{side.peak_mib:.0f}"
            yield name, *costs, *_cells(side.answers[-1])
    if comparison.expected:
        yield "reference", "", "", "", *_cells(comparison.expected)


def _figure_rows(comparison: Comparison) -> Iterator[Row]:
    for figure in comparison.figures():
        aim = "" if figure.aim is None else f"{figure.aim:g}"
        verdict = "MISSED" if figure.missed else ""
        spread = "{:.2f} to {:.2f}".format(*figure.spread) if figure.spread else ""
        yield figure.name, f"{figure.value:.2f}", spread, figure.target, aim, verdict


def _labelled(comparison: Comparison, row: Row) -> Row:
    return comparison.workload, str(comparison.settings.ranks), *row


def _cells(answer: Answer) -> list[str]:
    return [f"{number:.{REFERENCE_DECIMALS}f}" for number in answer]


def _table(header: Row, body: Iterable[Row]) -> str:
    rows = [header, *body]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column < TEXT_COLUMNS else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    )
