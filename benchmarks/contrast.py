"""The cantilever as a lattice of walls and voids, with 1.1 million unknowns; see scale.py.

The timed design has thicker walls than the first, so the coarse matrices are made anew.
"""

import argparse
from pathlib import Path

import adjointfem as af
import numpy as np

import timing
from adjointfem_side import AdjointfemSide, box, compliance
from definitions import Array, Cantilever

CASE = Cantilever(56)


class Lattice(AdjointfemSide):
    def __init__(self, levels: int) -> None:
        meshes = [box(CASE.cells // 2**level) for level in range(levels, 0, -1)]
        super().__init__(
            compliance(CASE, **({"linear_solver": af.Multigrid(meshes)} if levels else {}))
        )

    def set_control(self, scale: float) -> None:
        def density(x: Array) -> Array:
            return 1.0 * (np.abs(np.sin(3 * np.pi * x)).min(axis=0) < 0.4 * scale**2)

        self._reduced.controls.interpolate(density)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("result", type=Path)
    parser.add_argument("levels", type=int, help="coarser meshes; with none, the default solver")
    args = parser.parse_args()
    timing.measure(lambda: Lattice(args.levels), repeats=1).write(args.result)
