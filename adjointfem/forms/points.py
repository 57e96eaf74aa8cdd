"""The values of an expression at points of a mesh."""

from collections.abc import Sequence
from contextlib import suppress

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import geometry
from dolfinx.mesh import Mesh

from .data import Data
from .layout import Layout
from .observable import Observable
from .symbolic import SCALAR, Array, Expr, components, total, uses
from .variables import Direction, Gradient

_TOLERANCE = 1e-8
"""How far outside its cell a point may lie, as a part of the cell."""
_NOWHERE = np.iinfo(np.int64).max


class PointEvaluation:
    """Stands in for an interpolation: it picks each point's value from its cell. Collective.

    A point that several cells share belongs to the first in the mesh's input, on any ranks.
    """

    def __init__(self, mesh: Mesh, points: Array, names: Sequence[str], width: int) -> None:
        self.mesh, comm = mesh, mesh.comm
        labels, cells, reference = _locate(mesh, points)
        first = labels.copy()
        comm.Allreduce(MPI.IN_PLACE, first, op=MPI.MIN)
        if (lost := np.flatnonzero(first == _NOWHERE)).size:
            listed = ", ".join(f"{names[i]} at {tuple(points[i].tolist())}" for i in lost[:8])
            raise ValueError(
                f"Outside the mesh: sensor {listed}{', and more' if len(lost) > 8 else ''}. Check "
                "the units; on a curved boundary, move the sensor just inside."
            )
        self._own = np.flatnonzero(labels == first)
        self.cells = cells[self._own]
        self.points: Array = comm.allreduce(np.where((labels == first)[:, None], reference, 0))
        self.shape = (len(self.cells), len(points), width)
        self.size = len(points) * width

    def copies(self, expression: Expr) -> bool:
        return False

    def pulled_back(self, expression: Expr) -> Expr:
        return ufl.as_vector(components(expression))

    def apply(self, values: Array) -> Array:
        readings = np.zeros(self.shape[1:], dtype=SCALAR)
        readings[self._own] = values[np.arange(len(self._own)), self._own]
        self.mesh.comm.Allreduce(MPI.IN_PLACE, readings)
        return readings.ravel()

    def transpose(self, entries: Array) -> Array:
        values = np.zeros(self.shape, dtype=SCALAR)
        values[np.arange(len(self._own)), self._own] = entries.reshape(self.shape[1:])[self._own]
        return values


def _locate(mesh: Mesh, points: Array) -> tuple[Array, Array, Array]:
    """For each point: its cell's number in the input, its index here, and its place in it."""
    dim, nodes = mesh.topology.dim, mesh.geometry.x
    labels, cells = np.full(len(points), _NOWHERE), np.zeros(len(points), dtype=np.int32)
    reference = np.zeros((len(points), dim))
    owned = mesh.topology.index_map(dim).size_local
    if owned == 0:
        return labels, cells, reference
    cell_nodes, cell_map = mesh.geometry.dofmaps[0], mesh.geometry.cmaps[0]
    # A curved cell can bulge past its nodes.
    padding = 0.1 * np.ptp(nodes[cell_nodes], axis=1).max()
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    nearby = geometry.compute_collisions_points(
        geometry.bb_tree(mesh, dim, padding=padding), padded
    )
    is_simplex = mesh.ufl_cell().is_simplex
    for i, point in enumerate(points):
        for cell in nearby.links(i)[nearby.links(i) < owned]:
            corners = np.ascontiguousarray(nodes[cell_nodes[cell], : len(point)])
            with suppress(RuntimeError):  # the inverse map need not converge outside its cell
                place = cell_map.pull_back(point[None], corners)[0]
                reach = place.sum() if is_simplex else place.max()
                inside = place.min() >= -_TOLERANCE and reach <= 1 + _TOLERANCE
                if inside and (label := mesh.topology.original_cell_index[cell]) < labels[i]:
                    labels[i], cells[i], reference[i] = label, cell, place
    return labels, cells, reference


class Readings:
    """The observable of an expression at points, as one flat array."""

    def __init__(self, data: Data, layout: Layout, order: int) -> None:
        self._data, self._layout, self._order = data, layout, order
        self.symbolic = data.expression
        self.places: Sequence[Array] = (data.interpolation.cells, data.interpolation.points)
        self._orders = [k for k in range(order + 1) if uses(self.symbolic, layout.functions(k))]

    def refresh(self) -> None:
        """Nothing is assembled once."""

    def value(self, jets: Array) -> Array:
        return self._data.evaluate()

    def pull_back(self, jets: Array, seed: Array, gradient: Gradient) -> Array | None:
        self._data.pull_back(seed, gradient)
        if not self._orders:
            return None
        cotangent = np.zeros_like(jets)
        for k in self._orders:
            shares = Gradient(functions := self._layout.functions(k))
            self._data.pull_back(seed, shares)
            cotangent[k] = self._layout.summed([shares.share(f) for f in functions])
        return cotangent

    def varied(self, direction: Direction, exact: bool) -> Observable:
        layout, expression = self._layout, self.symbolic
        changes = [layout.vary(expression, self._order), direction.vary(expression, layout.mesh)]
        change = Data(total(changes, expression), self._data.interpolation)
        return Readings(change, layout, self._order)
