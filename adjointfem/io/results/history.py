"""Histories, as tables and pictures."""

import csv
import io
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike

from ..._arrays import Array
from ..._parallel import fail_together
from .._files import replacing, with_suffix
from ._labels import AS_TYPED, inert


def write_history(
    path: str | os.PathLike[str],
    history: np.recarray | Mapping[str, ArrayLike],
    *,
    labels: Sequence[str] | None = None,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Write a history as CSV, with digits enough to get every number back. Collective.

    Where a spreadsheet might take a label for a formula, it gets an apostrophe. Rank 0 writes its
    own numbers, and makes the folder if it is missing.

    Args:
        path: The .csv file.
        history: That of ``minimize``'s result, or a mapping of labels to columns of numbers.
        labels: For a history of ``minimize``, the names of the objective and of each constraint.
        comm: The ranks that call it.

    Example:
        >>> af.write_history("out/lift.csv", {"time": times, "lift": np.sin(times)})
    """
    path = with_suffix(path, (".csv",))
    with fail_together(comm):
        if comm.rank == 0:
            columns = _labelled_columns(history, labels)
            text = io.StringIO()
            writer = csv.writer(text, lineterminator="\n")
            writer.writerow(_headings([label for label, _ in columns]))
            writer.writerows(zip(*_numbers(columns), strict=True))
            table = text.getvalue()
            with replacing(path) as file:
                # Without the mark, Excel reads UTF-8 as a code page.
                file.write(table.encode("ascii" if table.isascii() else "utf-8-sig"))


def plot_history(
    path: str | os.PathLike[str],
    history: np.recarray,
    title: str | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Draw one PNG of the value, the optimality and any violation, by iteration. Collective.

    Upright lines mark where the stages of a continuation begin. Rank 0 draws.

    Args:
        path: The .png file.
        history: That of ``minimize``'s result.
        title: A heading over the picture.
        comm: The ranks that call it.

    Example:
        >>> af.plot_history("out/history.png", af.minimize(misfit, progress=False).history)
    """
    path = with_suffix(path, (".png",))
    if not is_of_minimize(history):
        raise TypeError("plot_history takes the history of minimize's result.")
    with fail_together(comm):
        if comm.rank == 0:
            from matplotlib.figure import Figure  # which is slow to import
            from matplotlib.ticker import MaxNLocator

            figure = Figure(figsize=(11, 3.8), layout="constrained")
            left, right = figure.subplots(1, 2)
            left.plot(history.iteration, history.value)
            is_steep = 0 < 30 * history.value.min() < history.value.max()
            left.set(title="value", yscale="log" if is_steep else "linear")
            names = ["optimality", "violation"][: 2 if history.constraints.size else 1]
            for name in names:
                positive = np.where(history[name] > 0, history[name], np.nan)
                right.plot(history.iteration, positive, ".-", markersize=3, label=name)
            right.set(title=" and ".join(names), yscale="log")
            right.legend()
            for axes in (left, right):
                for start in history.iteration[1:][np.diff(history.stage) > 0]:
                    axes.axvline(start, color="0.7", linewidth=0.8)
                axes.set_xlabel("iteration")
                axes.xaxis.set_major_locator(MaxNLocator(integer=True))
            if title:
                figure.suptitle(title, fontweight="bold", **AS_TYPED)
            with replacing(path) as file:
                figure.savefig(file, dpi=150, format="png")


def is_of_minimize(history: object) -> bool:
    return isinstance(history, np.recarray) and "optimality" in (history.dtype.names or ())


def _labelled_columns(history: Any, labels: Sequence[str] | None) -> list[tuple[str, ArrayLike]]:
    if isinstance(history, Mapping) and history:
        if labels is not None:
            raise TypeError("A mapping's keys are its labels. Leave out labels=.")
        return list(history.items())
    if not is_of_minimize(history):
        raise TypeError(
            "write_history takes the history of minimize's result, or at least one column by its "
            f"label, as {{'time': times}}. This is a {type(history).__name__}."
        )
    count = history.constraints.shape[1]
    if labels is None:
        labels = ["value", *(f"constraint {number + 1}" for number in range(count))]
    if isinstance(labels, str | Mapping) or len(labels) != 1 + count:
        raise ValueError(
            f"Give labels as a list of {1 + count}: the objective's, and then each constraint's."
        )
    names = [name for name in history.dtype.names if name != "constraints"]
    columns = [(labels[0] if name == "value" else name, history[name]) for name in names]
    return [*columns, *zip(labels[1:], history.constraints.T, strict=True)]


def _headings(labels: list[str]) -> list[str]:
    for label in labels:
        if not (isinstance(label, str) and label.strip()):
            raise ValueError(f"{label!r} cannot label a column. Give some text.")
    headings = list(map(inert, labels))
    [(heading, count)] = Counter(headings).most_common(1)
    if count > 1:
        raise ValueError(f"{count} columns have the label {heading!r}. Give each its own.")
    return headings


def _numbers(columns: list[tuple[str, ArrayLike]]) -> list[list[float]]:
    """Python's own, which print in the fewest digits that give them back."""
    lists: list[list[float]] = []
    for label, column in columns:
        array: Array = np.asarray(column)
        if array.ndim != 1 or array.dtype.kind not in "biuf":
            raise ValueError(
                f"The column {label!r} holds {array.dtype.name} in the shape {array.shape}. Give "
                "one real number for each row, and NaN for one that is missing."
            )
        if lists and len(array) != len(lists[0]):
            raise ValueError(
                f"The column {label!r} has {len(array)} rows, but {columns[0][0]!r} has "
                f"{len(lists[0])}. Give them the same length."
            )
        if np.ma.is_masked(column):
            array = np.where(np.ma.getmask(column), np.nan, array)
        lists.append((array.astype(int) if array.dtype == bool else array).tolist())
    return lists
