"""The rim of a mesh, in which waves die out."""

from math import log

import numpy as np
import ufl
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from ..._arguments import require_positive
from ..._frozen import Frozen
from ..._parallel import comm_of
from ..._repr import described
from ...variables.expressions import Expr
from .._parameters import Parameter, as_positive


class AbsorbingLayer(Frozen):
    """All of a box-shaped mesh that lies outside a smaller box. Collective.

    Along each axis the damping grows as the square of the depth. A medium's ``sponge``, ``matched``
    and ``stretched`` terms use it. A side on which the two boxes meet has no layer.

    Args:
        mesh: Its bounding box is the layer's outer face.
        low: The inner box's lower corner.
        high: Its upper one.
        speed: That of the fastest waves in the layer.
        reflection: The amplitude that is left of a wave that crosses it head on, and back.

    Attributes:
        damping: The rate along each axis, as a UFL vector.

    Example:
        >>> layer = waves.AbsorbingLayer(mesh, (0.25, 0.25), (0.75, 1), speed=1)  # a free top
    """

    _instead = ""

    def __init__(
        self,
        mesh: Mesh,
        low: ArrayLike,
        high: ArrayLike,
        *,
        speed: Parameter,
        reflection: float = 1e-3,
    ) -> None:
        require_positive(reflection, "reflection", below=1)
        dim, x = mesh.geometry.dim, ufl.SpatialCoordinate(mesh)
        corners = [np.atleast_1d(np.asarray(corner, float)) for corner in (low, high)]
        if any(corner.shape != (dim,) for corner in corners) or not (corners[0] < corners[1]).all():
            raise ValueError(f"low and high must each have {dim} coordinates, and low the lesser.")
        nodes = mesh.geometry.x[:, :dim]
        own = [(sign * nodes).max(axis=0, initial=-np.inf) for sign in (-1, 1)]
        reaches, rates = np.max(comm_of(mesh).allgather(own), axis=0), [ufl.as_ufl(0)] * dim
        strength = 1.5 * log(1 / reflection) * as_positive(speed, "speed")
        for sign, corner, reach in zip((-1, 1), corners, reaches, strict=True):
            widths = reach - sign * corner
            for axis in np.flatnonzero(widths > 1e-9 * reaches.sum(axis=0)):
                depth = ufl.max_value(sign * (x[int(axis)] - corner[axis]), 0)
                rates[axis] += strength / widths[axis] ** 3 * depth**2
        if not any(ufl.domain.extract_domains(rate) for rate in rates):
            raise ValueError(
                "The inner box holds the whole mesh, which leaves no room for a layer."
            )
        self.damping: Expr = ufl.as_vector(rates)
        self._corners = [tuple(corner.tolist()) for corner in corners]

    def __repr__(self) -> str:
        return described(self, *self._corners)
