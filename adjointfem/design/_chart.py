"""The parameters that a spline or a series is a function of."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together, on_any_rank
from ._arguments import as_numbers
from ._nodes import owned_points

type Coordinates = Callable[[Array], ArrayLike]
type Box = tuple[ArrayLike, ArrayLike]


class Chart:
    """Their formula and their box, which is by default their range over V. Collective."""

    def __init__(self, V: fem.FunctionSpace, coordinates: Coordinates | None, box: Box | None):
        self._mesh, self._coordinates, points = V.mesh, coordinates, owned_points(V)
        # The points come too: in a curved cell they may lie outside the range of the mesh's nodes.
        parameters = self._at(np.hstack([points, V.mesh.geometry.x.T]) if box is None else points)
        self._lower, self._upper = (
            _extent(parameters, comm_of(V.mesh)) if box is None else _corners(box, len(parameters))
        )
        self._space, self._own = V, parameters[:, : points.shape[1]]

    def __len__(self) -> int:
        return len(self._lower)

    def __call__(self, W: fem.FunctionSpace) -> Array:
        """A row for each parameter at this rank's own nodes of a space, with the box as [0, 1]."""
        # V's own nodes keep their parameters if the mesh moves.
        is_same = np.array_equal(self._space.dofmap.list, W.dofmap.list)
        is_other = on_any_rank(comm_of(self._mesh), not is_same)
        parameters = self._at(owned_points(W)) if is_other else self._own
        unit: Array = (parameters - self._lower[:, None]) / (self._upper - self._lower)[:, None]
        return unit

    def _at(self, x: Array) -> Array:
        with fail_together(comm_of(self._mesh)):
            if self._coordinates is None:
                return x[: self._mesh.geometry.dim]
            return _evaluated(self._coordinates, x)


def _evaluated(coordinates: Coordinates, x: Array) -> Array:
    parameters = np.atleast_2d(np.asarray(coordinates(x), dtype=float))
    if parameters.shape[1:] != x.shape[1:] or not np.isfinite(parameters).all():
        raise ValueError(
            "coordinates must return one or more rows, each with a finite number for each column "
            "of x, as lambda x: np.arctan2(x[1], x[0]) does."
        )
    return parameters


def _extent(parameters: Array, comm: MPI.Intracomm) -> tuple[Array, Array]:
    least = np.array([parameters, -parameters]).min(axis=2, initial=np.inf)
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    lower, upper = least[0], -least[1]
    if (flat := np.flatnonzero(upper - lower <= 1e-13 * np.abs(upper))).size:
        raise ValueError(
            f"Parameter {flat[0]} is the same all over the mesh. Leave it out of coordinates."
        )
    return lower, upper


def _corners(box: Box, count: int) -> tuple[Array, Array]:
    if isinstance(box, list | tuple | np.ndarray) and len(box) == 2:
        lower, upper = (as_numbers(corner, (count,), "A corner of the box") for corner in box)
        if (lower < upper).all():
            return lower, upper
    raise ValueError(
        f"box must be two corners (lower, upper), such as ((x0, y0), (x1, y1)), with each "
        f"parameter's lower end under its upper one, not {box}."
    )
