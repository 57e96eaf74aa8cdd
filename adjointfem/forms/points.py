"""The values of an expression at points of a mesh."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._parallel import comm_of
from .data import Data
from .layout import Layout
from .locating import locate
from .observable import Observable
from .symbolic import SCALAR, Array, Expr, components, total, uses
from .variables import Direction, Gradient

_OFF_A_SHELL = 0.1
"""How far from a shell's or a curve's cell a point may lie, as a part of the cell."""


class PointEvaluation:
    """Stands in for an interpolation: it picks each point's value from its cell. Collective.

    A point that several cells share belongs to the first in the mesh's input, on any ranks.
    """

    def __init__(self, mesh: Mesh, points: Array, names: Sequence[str], width: int) -> None:
        self.mesh, comm = mesh, comm_of(mesh)
        reach = _OFF_A_SHELL if mesh.topology.dim < mesh.geometry.dim else 0.0
        places = comm.bcast(locate(mesh, points if comm.rank == 0 else points[:0], reach))
        if (lost := np.flatnonzero(~places.found)).size:
            listed = ", ".join(f"{names[i]} at {tuple(points[i].tolist())}" for i in lost[:8])
            raise ValueError(
                f"Outside the mesh: sensor {listed}{', and more' if len(lost) > 8 else ''}. Check "
                "the units; on a curved boundary, move the sensor just inside."
            )
        self._own = np.flatnonzero(places.ranks == comm.rank)
        self.cells: Array = places.cells[self._own]
        self.points: Array = places.reference
        self.shape = (len(self.cells), len(points), width)
        self.size = len(points) * width

    def copies(self, expression: Expr) -> bool:
        return False

    def pulled_back(self, expression: Expr) -> Expr:
        return ufl.as_vector(components(expression))

    def apply(self, values: Array) -> Array:
        readings = np.zeros(self.shape[1:], dtype=SCALAR)
        readings[self._own] = values[np.arange(len(self._own)), self._own]
        comm_of(self.mesh).Allreduce(MPI.IN_PLACE, readings)
        return readings.ravel()

    def transpose(self, entries: Array) -> Array:
        values = np.zeros(self.shape, dtype=SCALAR)
        values[np.arange(len(self._own)), self._own] = entries.reshape(self.shape[1:])[self._own]
        return values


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
        layout, expression, mesh = self._layout, self.symbolic, self._data.interpolation.mesh
        changes = [layout.vary(expression, self._order), direction.vary(expression, mesh)]
        change = Data(total(changes, expression), self._data.interpolation)
        return Readings(change, layout, self._order)
