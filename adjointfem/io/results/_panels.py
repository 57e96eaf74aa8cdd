"""Draw patches with matplotlib. It uses no pyplot, so it needs no display and keeps no state."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.ticker import MaxNLocator, NullLocator, ScalarFormatter
from mpl_toolkits.mplot3d import Axes3D
from mpl_toolkits.mplot3d.art3d import Poly3DCollection
from numpy.typing import NDArray

from ._labels import AS_TYPED
from ._patches import Patches

_UNDERSHOOT = 0.01  # An opposite sign below this share of the peak does not count as a second sign.
_PANEL_WIDTH, _PANEL_CHARACTERS = 5.5, 46  # in inches, and in letters of a title
_NOT_FINITE = (1, 0, 1, 1)  # magenta, which is in neither scale


def draw_figure(panels: Mapping[str, Patches], title: str | None) -> Figure:
    columns = math.ceil(math.sqrt(len(panels))) if len(panels) > 3 else len(panels)
    rows = math.ceil(len(panels) / columns)
    height = rows * max(map(_panel_height, panels.values())) + (0.4 if title else 0)
    layout = ConstrainedLayoutEngine(w_pad=0.12, h_pad=0.1)
    figure = Figure(figsize=(columns * _PANEL_WIDTH, height), layout=layout)
    for place, (name, patches) in enumerate(panels.items(), start=1):
        dim = patches.corners.shape[2]
        axes = figure.add_subplot(rows, columns, place, projection="3d" if dim == 3 else None)
        (_draw_graph, _draw_plane, _draw_space)[dim - 1](axes, patches)
        heading = f"{name} (magnitude)" if patches.is_magnitude else name
        axes.set_title(_wrapped(heading, 1), **AS_TYPED)
    if title:
        figure.suptitle(_wrapped(title, columns), fontweight="bold", **AS_TYPED)
    return figure


def colour_scale(values: NDArray[np.float64]) -> ScalarMappable:
    """Diverging and centred on zero for values of both signs, otherwise sequential."""
    finite = values[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    peak = max(-low, high)
    if min(-low, high) > _UNDERSHOOT * peak:
        return ScalarMappable(Normalize(-peak, peak), "RdBu_r")
    if high - low <= 1e-12 * peak:  # A constant: do not paint its round-off.
        margin = 0.1 * peak or 1.0
        low, high = low - margin, high + margin
    return ScalarMappable(Normalize(low, high), "viridis")


def _wrapped(text: str, panels: int) -> str:
    return "\n".join(textwrap.fill(line, panels * _PANEL_CHARACTERS) for line in text.splitlines())


def _panel_height(patches: Patches) -> float:
    extent = np.ptp(patches.corners, axis=(0, 1))
    if len(extent) != 2:
        return 3.5 if len(extent) == 1 else 4.5
    return 0.8 + 4.0 * float(np.clip(extent[1] / max(extent[0], 1e-300), 0.3, 1.2))


def _draw_graph(axes: Axes, patches: Patches) -> None:
    segments = np.stack([patches.corners[:, :, 0], patches.values], axis=2)
    axes.add_collection(LineCollection(list(segments), linewidths=1.8, capstyle="round"))
    gaps = patches.corners[~np.isfinite(patches.values).all(axis=1), :, 0]
    at_foot = np.stack([gaps, np.zeros_like(gaps)], axis=2)
    band = LineCollection(list(at_foot), colors=[_NOT_FINITE], linewidths=8, antialiased=False)
    band.set_transform(axes.get_xaxis_transform())
    axes.add_collection(band, autolim=False)
    axes.autoscale_view()
    axes.set(xlabel="x", xlim=(patches.corners.min(), patches.corners.max()))
    axes.yaxis.set_major_formatter(_value_labels())
    axes.grid(alpha=0.3)


def _draw_plane(axes: Axes, patches: Patches) -> None:
    scale = colour_scale(patches.values)
    paint = _paint(patches, _colours(patches, scale))
    axes.add_collection(PolyCollection(list(patches.corners), **paint))
    axes.margins(0)
    if patches.corners.shape[1] == 2:  # The frame would hide a curve that runs along it.
        low, high = patches.corners.min(axis=(0, 1)), patches.corners.max(axis=(0, 1))
        margin = 0.08 * (high - low).max()
        axes.update_datalim([low - margin, high + margin])
    axes.autoscale_view()
    axes.set(aspect="equal", facecolor="0.8")  # Holes must not look like zeros.
    _add_colour_bar(axes, scale, gap=0.04)


def _draw_space(axes: Axes3D, patches: Patches) -> None:
    scale = colour_scale(patches.values)
    colours, corners = _colours(patches, scale), patches.corners
    if corners.shape[1] == 3:
        # A little shade, without which a body of one colour has no shape.
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        colours[:, :3] *= 0.75 + 0.25 * np.abs(normals @ [0.2, -0.55, 0.8])[:, None]
    else:  # A curve is white at zero.
        for axis in (axes.xaxis, axes.yaxis, axes.zaxis):
            axis.set_pane_color("0.8")
    axes.add_collection3d(Poly3DCollection(corners, **_paint(patches, colours)))
    _frame_space(axes, corners.min(axis=(0, 1)), corners.max(axis=(0, 1)))
    _add_colour_bar(axes, scale, gap=0.12)


def _frame_space(axes: Axes3D, low: NDArray[np.float64], high: NDArray[np.float64]) -> None:
    """A thin side has no room for ticks, so a caption gives its range."""
    size = (high - low).max()
    extent, caption = np.maximum(high - low, 0.01 * size), []
    for name, ends, length in zip("xyz", np.column_stack([low, high]), extent, strict=True):
        axis = getattr(axes, f"{name}axis")
        axes.set(**{f"{name}lim": (ends[0], ends[0] + length), f"{name}label": name})
        intervals = round(4 * length / size)
        has_ticks = intervals > 1
        axis.set_major_locator(MaxNLocator(intervals, prune="both") if has_ticks else NullLocator())
        axis.labelpad = 14 if has_ticks else -10
        if not has_ticks:
            start, end = np.where(np.abs(ends) > 1e-12 * size, ends, 0)
            caption.append(f"{name} from {start:.4g} to {end:.4g}")
    axes.text2D(0.5, 0.04, ", ".join(caption), ha="center", transform=axes.transAxes)
    axes.set_box_aspect(extent, zoom=0.88)


def _colours(patches: Patches, scale: ScalarMappable) -> NDArray[np.float64]:
    values = patches.values.mean(axis=1)
    colours = scale.to_rgba(values)
    colours[~np.isfinite(values)] = _NOT_FINITE
    return colours


def _paint(patches: Patches, colours: NDArray[np.float64]) -> dict[str, Any]:
    if patches.corners.shape[1] == 2:
        return {"edgecolors": colours, "linewidths": 2}
    # Smoothed edges would show as seams between the patches.
    return {"facecolors": colours, "linewidths": 0, "antialiased": False}


def _add_colour_bar(axes: Axes, scale: ScalarMappable, gap: float) -> None:
    # An inset follows the axes when their aspect shrinks them.
    axes.figure.colorbar(scale, cax=axes.inset_axes((1 + gap, 0, 0.04, 1)), format=_value_labels())


def _value_labels() -> ScalarFormatter:
    labels = ScalarFormatter(useOffset=False)  # 293.15 must not read as 50 beside a small offset.
    labels.set_powerlimits((-3, 4))
    return labels
