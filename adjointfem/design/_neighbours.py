"""A mesh's cells as points, and the pairs of them that are near each other."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from scipy.spatial import KDTree

from .._arrays import Array
from .._parallel import comm_of
from ..assembly.kernel import vector_of
from ..variables.expressions import Expr
from ._arguments import mesh_of
from ._filters import CellMeans
from ._nodes import owned_points

_AT_ONCE = 1 << 14


class Midpoints:
    """This rank's own cells, in the order of DG0's entries. Methods are collective."""

    def __init__(self, mesh: Mesh) -> None:
        V, self.comm = fem.functionspace(mesh, ("DG", 0)), comm_of(mesh)
        self.x: Array = owned_points(V)[: mesh.geometry.dim].T
        self.volumes: Array = (
            vector_of(ufl.conj(ufl.TestFunction(V)) * ufl.dx).array[: len(self.x)].real.copy()
        )
        self.numbers: Array = np.arange(*V.dofmap.index_map.local_range)
        self.count: int = V.dofmap.index_map.size_global
        self.nodes: Array = mesh.geometry.x[
            mesh.geometry.dofmaps[0][: len(self.x)], : mesh.geometry.dim
        ]
        """Their positions, by cell."""

    def near(self, radius: float, periods: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """Pairs in batches: the own cell, the other's number and volume, and their distance."""
        steps = np.array(list(product((-1, 0, 1), repeat=len(periods))))
        lower, upper = self.x.min(axis=0, initial=np.inf), self.x.max(axis=0, initial=-np.inf)
        rows = np.column_stack([self.x, self.numbers, self.volumes])

        def within(low: Array, high: Array) -> Array:
            images = (rows + np.append(shift, [0, 0]) for shift in steps @ periods)
            return np.vstack(
                [r[((low < r[:, :-2]) & (r[:, :-2] < high)).all(axis=1)] for r in images]
            )

        boxes = self.comm.allgather((lower - radius, upper + radius))
        others = np.vstack(self.comm.alltoall([within(*box) for box in boxes]))
        tree, numbers = KDTree(others[:, :-2]), others[:, -2].astype(np.int64)
        for start in range(0, len(self.x), _AT_ONCE):
            own = KDTree(self.x[start : start + _AT_ONCE])
            pairs = own.sparse_distance_matrix(tree, radius, output_type="ndarray")
            yield start + pairs["i"], numbers[pairs["j"]], others[pairs["j"], -1], pairs["v"]


def by_cell(source: Expr) -> fem.Function:
    """A source that has one value in each cell, or else its means. Collective."""
    mesh_of(source)
    if isinstance(source, fem.Function) and not source.function_space.component():
        element = source.ufl_element()
        if (
            not (element.is_mixed or element.is_real or element.is_quadrature)
            and element.embedded_superdegree == 0
        ):
            return source
    return CellMeans(source)
