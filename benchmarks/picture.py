"""Draw the comparisons: each side's time, with the repeats' range."""

from pathlib import Path

from matplotlib.figure import Figure

from comparison import Comparison
from process import ADJOINTFEM

OURS, PEERS = "#1f6fb2", "#8a8f98"


def draw(comparisons: list[Comparison], path: Path) -> None:
    """A row for each side, under its workload."""
    workloads = list(dict.fromkeys(comparison.workload for comparison in comparisons))
    figure = Figure(figsize=(10, 2.1 * ((len(workloads) + 1) // 2)), layout="constrained")
    panels = figure.subplots((len(workloads) + 1) // 2, 2, sharex=True, squeeze=False).ravel()
    for axes, workload in zip(panels, workloads, strict=False):
        rows = {
            name + f", {each.settings.ranks} ranks" * (each.settings.ranks > 1): side
            for each in comparisons
            for name, side in each.sides.items()
            if each.workload == workload and side
        }
        for label, side in sorted(rows.items(), key=lambda row: -row[1].median_seconds):
            colour, (least, most) = (
                OURS if ADJOINTFEM.name in label else PEERS,
                side.range_of_seconds,
            )
            axes.plot([least, most], [label, label], color=colour)
            axes.plot(side.median_seconds, label, "o", color=colour)
            axes.annotate(
                f"{side.median_seconds:.2f}", (most, label), (7, -3), textcoords="offset points"
            )
        axes.set(xscale="log", title=workload)
        axes.margins(x=0.15, y=0.25)
        axes.spines[["top", "right"]].set_visible(False)
    figure.supxlabel(
        "Seconds for a value and a derivative: the median, and the range of the repeats"
    )
    figure.savefig(path, dpi=90)
