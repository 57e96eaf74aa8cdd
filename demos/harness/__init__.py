"""What the demos share: their arguments, checks and files, and chores of meshes and pictures.

It is no part of adjointfem's interface, so a demo that is copied out takes this folder with it.

    demo = Demo(__file__, quick="take a coarse mesh")
    ...
    demo.panels(size=(6, 4)).plot(times, drags, label="computed")
    demo.check("drag", drags[-1], 5.58, rtol=0.01)
    demo.finish(steps=len(times) - 1)

All ranks make the same calls with the same values. Only the first prints and writes.
"""

from pathlib import Path

from .demo import Demo
from .fields import in_cells, interpolated, largest, on_grid, size_of
from .meshes import boundary, ds_on, quads, rings
from .pictures import draw_density, shades, tick_at

DATA, MESHES = Path(__file__).parents[1] / "data", Path(__file__).parents[2] / "meshes"

__all__ = [
    "DATA",
    "MESHES",
    "Demo",
    "boundary",
    "draw_density",
    "ds_on",
    "in_cells",
    "interpolated",
    "largest",
    "on_grid",
    "quads",
    "rings",
    "shades",
    "size_of",
    "tick_at",
]
