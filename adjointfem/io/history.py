"""A picture of an optimisation's history."""

import os

from mpi4py import MPI
import numpy as np

from .._parallel import fail_together
from ._fields import output_path


def plot_history(
    path: str | os.PathLike[str],
    history: np.recarray,
    title: str | None = None,
    *,
    comm: MPI.Intracomm = MPI.COMM_WORLD,
) -> None:
    """Draw one PNG of the value, the optimality and any violation, by iteration. Collective.

    Upright lines mark where the stages of a continuation begin. Rank 0 draws.
    """
    path = output_path(path, (".png",))
    if not (isinstance(history, np.recarray) and "optimality" in (history.dtype.names or ())):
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
                figure.suptitle(title, fontweight="bold")
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=150, format="png")
