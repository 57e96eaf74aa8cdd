"""The parameters that a spline or a series is a function of."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together
from ._arguments import as_numbers
from ._nodes import owned_points

type Coordinates = Callable[[Array], ArrayLike]
type Box = tuple[ArrayLike, ArrayLike]


def unit_parameters(
    V: fem.FunctionSpace, coordinates: Coordinates | None, box: Box | None
) -> Array:
    """A row for each parameter at this rank's own nodes, with the box as [0, 1]. Collective."""
    mesh, points = V.mesh, owned_points(V)
    # The points come too: in a curved cell they may lie outside the range of the mesh's nodes.
    x = np.hstack([points, mesh.geometry.x.T]) if box is None else points
    with fail_together(comm_of(mesh)):
        parameters = x[: mesh.geometry.dim] if coordinates is None else _evaluated(coordinates, x)
    lower, upper = (
        _extent(parameters, comm_of(mesh)) if box is None else _corners(box, len(parameters))
    )
    unit: Array = (parameters[:, : points.shape[1]] - lower[:, None]) / (upper - lower)[:, None]
    return unit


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
