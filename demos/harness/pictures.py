"""Chores of Matplotlib."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .fields import on_grid


def shades(count: int, colormap: str = "viridis") -> np.ndarray:
    """Colours for a family of curves, without the palest."""
    return colormaps[colormap](np.linspace(0, 0.85, count))


def tick_at(axes: Axes, values: Sequence[int]) -> None:
    """Mark just these values on a logarithmic x axis."""
    axes.set_xticks(values, map(str, values))
    axes.set_xticks([], minor=True)


def draw_density(axes: Axes, density: fem.Function, colormap: str, title: str) -> None:
    """Values from 0 to 1, on the unit square's cells. Collective."""
    axes.imshow(on_grid(density), colormap, vmin=0, vmax=1, origin="lower", extent=(0, 1, 0, 1))
    axes.set(title=title, xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])


def add_legends(figure: Figure) -> None:
    for axes in figure.axes:
        if axes.get_legend_handles_labels()[0] and not (axes.get_legend() or figure.legends):
            axes.legend(frameon=False)
