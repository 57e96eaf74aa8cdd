"""Designs that can be extruded, drawn from a mould, or printed without supports."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import KDTree

from .._arguments import require_finite_number, require_positive
from .._arrays import Array
from .._parallel import fail_together, on_any_rank
from ..engine.guards import require_same_on_all_ranks
from ..engine.mapped import LinearMap, Mapped
from ..variables.expressions import Expr
from ._arguments import as_direction
from ._layers import Layers
from ._neighbours import Midpoints, by_cell

_ROUND_OFF = 1e-6
_CANDIDATES = {1: 3, 2: 24, 3: 96}
"""How many of the nearest cells may hold one up, by the mesh's dimension."""


class Extrusion(Mapped):
    """The source's mean along a direction, in DG0. It keeps the volume. Collective.

    On a mesh that is itself extruded that way, each column of cells gets one value. On any other,
    the columns are square, as wide as the largest cells, and hold the cells whose midpoints they
    do.

    Args:
        source: A function, or UFL on one mesh.
        direction: A vector of any length.
        name: The field's name, for messages.

    Example:
        >>> profile = design.Extrusion(rho, direction=(0, 1))
        >>> af.integrate(profile * dx)
        0.5
    """

    def __init__(self, source: Expr, direction: ArrayLike, *, name: str = "extruded") -> None:
        function = by_cell(source)
        super().__init__(V := function.function_space, name=name)
        cells = Midpoints(V.mesh)
        across = np.linalg.svd(_axis(direction, cells)[None])[2][1:].T
        nodes = cells.nodes @ across
        width = max(cells.comm.allgather(np.ptp(nodes, axis=1).max(initial=0)))
        gaps = np.abs(nodes[:, :, None] - nodes[:, None]).sum(axis=3)
        if not on_any_rank(cells.comm, ((gaps <= _ROUND_OFF * width).sum(axis=2) < 2).any()):
            width *= _ROUND_OFF  # as each node lies behind another
        start = np.min(cells.comm.allgather(nodes.min(axis=(0, 1), initial=np.inf)), axis=0)
        # The offset keeps a regular grid's midpoints off the columns' walls.
        places = np.floor((cells.x @ across - start) / (width or 1) + 1e-2 * np.pi)
        self._define(LinearMap(function, _Means(cells, places, V.dofmap.bs)), [function])


class _Means:
    """Each cell takes the mean over those with the same row of places."""

    def __init__(self, cells: Midpoints, places: Array, width: int) -> None:
        own, which = np.unique(places, axis=0, return_inverse=True)
        lists = cells.comm.allgather(own)
        columns, numbers = np.unique(np.vstack(lists), axis=0, return_inverse=True)
        labels = numbers[sum(map(len, lists[: cells.comm.rank])) + which]
        count, self._comm, self.size = len(labels), cells.comm, len(labels) * width
        self._members = sparse.csr_array(
            (np.ones(count), (np.arange(count), labels)), (count, len(columns))
        )
        totals = self._comm.allreduce(self._members.T @ cells.volumes)
        self._shares, self._width = (cells.volumes / totals[labels])[:, None], width

    def apply(self, values: Array) -> Array:
        return self._summed(self._shares * values[: self.size].reshape(-1, self._width)).ravel()

    def transpose(self, cotangent: Array) -> Array:
        share: Array = self._shares * self._summed(cotangent.reshape(-1, self._width))
        return share

    def _summed(self, rows: Array) -> Array:
        sums: Array = self._members @ self._comm.allreduce(self._members.T @ rows)
        return sums


class _Layered(Mapped):
    """A density in which each cell follows from its own source and from some other cells."""

    def __init__(self, source: Expr, direction: ArrayLike, name: str) -> None:
        self._function = by_cell(source)
        if source.ufl_shape:
            raise ValueError(f"{type(self).__name__} takes a scalar density.")
        super().__init__(self._function.function_space, name=name)
        self._cells = Midpoints(self.function_space.mesh)
        self._axis = _axis(direction, self._cells)

    def _neighbours(self) -> tuple[Array, Array, Array]:
        """The numbers of each own cell's nearest, and their offsets along and across the axis."""
        everywhere = np.vstack(self._cells.comm.allgather(self._cells.x))
        count = min(_CANDIDATES[self.function_space.mesh.topology.dim], len(everywhere))
        distances, numbers = KDTree(everywhere).query(self._cells.x, list(range(1, count + 1)))
        along = (everywhere @ self._axis)[numbers] - (self._cells.x @ self._axis)[:, None]
        return numbers, along, np.sqrt(np.maximum(distances**2 - along**2, 0))

    def _heights(self) -> Array:
        """The own cells' extents along the axis, as a column."""
        heights: Array = np.ptp(self._cells.nodes @ self._axis, axis=1, keepdims=True)
        return heights


class Overhang(_Layered):
    """What a printer builds of a density, layer by layer and with no supports, in DG0. Collective.

    After Langelaar, it is ``min(source, max of the cells below)``, smoothly. Those are the cells of
    the layer beneath that lie within ``angle`` of the vertical. The lowest cells stand on the
    plate.

    Args:
        source: A density: a function, or UFL on one mesh.
        direction: That in which it is built up.
        angle: The steepest overhang, in degrees from that direction. On a grid it rounds down to
            whole cells for each layer, so a cubic one resolves 45 and 63 degrees but not 30.
        name: The field's name, for messages.

    Example:
        >>> floating = design.Field(rho.function_space, ufl.conditional(x[1] > 0.5, 1, 0))
        >>> round(af.integrate(design.Overhang(floating, direction=(0, 1)) * dx), 2)
        0.0
    """

    def __init__(
        self, source: Expr, direction: ArrayLike, angle: float = 45, *, name: str = "printed"
    ) -> None:
        require_positive(angle, "angle", below=75)
        super().__init__(source, direction, name)
        (numbers, along, across), heights, cells = self._neighbours(), self._heights(), self._cells
        is_lower = along < -0.1 * heights
        is_in_cone = is_lower & (across <= -along * np.tan(np.radians(angle)) * (1 + _ROUND_OFF))
        # An irregular mesh may have no midpoint in the cone within one layer.
        nearest = np.where(is_in_cone, -along, np.inf).min(axis=1, keepdims=True)
        is_support = is_in_cone & (-along <= np.maximum(heights, nearest) * (1 + 1e-3))
        bottoms = (cells.nodes @ self._axis).min(axis=1)
        plate = min(cells.comm.allgather(bottoms.min(initial=np.inf)))
        is_on_plate = bottoms <= plate + 0.25 * heights[:, 0]
        layers = Layers(
            cells, numbers, is_support & ~is_on_plate[:, None], is_on_plate, is_minimum=True
        )
        self._define(layers.term(self._function), [self._function])


class DrawDirection(_Layered):
    """A density with no undercut or cavity, so that a mould comes off it, in DG0. Collective.

    It is ``max(source, the next cell along the direction)``, smoothly: all that lies under solid is
    solid. Gaps in the domain itself are not seen.

    Args:
        source: A density: a function, or UFL on one mesh.
        direction: That in which the mould is drawn off.
        parting: For a mould in two halves, where they meet along that direction. The other half is
            drawn the other way.
        name: The field's name, for messages.

    Example:
        >>> lid = design.Field(rho.function_space, ufl.conditional(abs(x[1] - 0.625) < 0.1, 1, 0))
        >>> af.integrate(design.DrawDirection(lid, direction=(0, 1)) * dx)
        0.75
    """

    def __init__(
        self,
        source: Expr,
        direction: ArrayLike,
        *,
        parting: float | None = None,
        name: str = "drawn",
    ) -> None:
        if parting is not None:
            require_finite_number(parting, "parting")
        super().__init__(source, direction, name)
        (numbers, along, across), heights, cells = self._neighbours(), self._heights(), self._cells
        if parting is not None:
            along = along * np.where(cells.x @ self._axis < parting, -1, 1)[:, None]
        is_ahead = (along > 0.1 * heights) & (across < along)
        costs = np.where(is_ahead, along + 4 * across, np.inf)
        # Equals all count, so that round-off does not choose among them.
        is_next = is_ahead & (costs <= costs.min(axis=1, keepdims=True) * (1 + _ROUND_OFF))
        layers = Layers(cells, numbers, is_next, ~is_next.any(axis=1), is_minimum=False)
        self._define(layers.term(self._function), [self._function])


def _axis(direction: ArrayLike, cells: Midpoints) -> Array:
    with fail_together(cells.comm):
        axis = as_direction(direction, cells.x.shape[1], "direction")
    require_same_on_all_ranks(axis, "the direction", cells.comm)
    return axis
