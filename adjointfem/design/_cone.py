"""The cone filter, and the least size of a member that it gives."""

from math import sqrt

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse

from .._arguments import require_positive
from .._frozen import Frozen
from .._machine import notify
from .._parallel import on_any_rank
from .._repr import described
from ..engine.guards import require_same_on_all_ranks
from ..engine.mapped import INSTEAD, LinearMap, Mapped, SparseOperator
from ..variables.expressions import Expr
from ._arguments import Scalar, as_array
from ._densities import Heaviside
from ._neighbours import Midpoints, by_cell

_MOST_WEIGHTS = 2e9


class ConeFilter(Mapped):
    """The mean of the cells around, weighted by ``volume max(0, radius - distance)``. Collective.

    It is in DG0, and stays within the source's range. Distances are between the cells' midpoints,
    as the mesh is at construction; they cross gaps in the domain.

    Args:
        source: A function, or UFL on one mesh.
        radius: A plain number, of more than a cell's size.
        periods: For a unit cell, a row with each translation by which the design repeats.
        name: The field's name, for messages.

    Example:
        >>> filtered = design.ConeFilter(rho, radius=0.3)
        >>> af.integrate(filtered * dx)
        0.5
    """

    def __init__(
        self, source: Expr, radius: float, *, periods: ArrayLike = (), name: str = "filtered"
    ) -> None:
        function = by_cell(source)
        V, shifts = function.function_space, as_array(periods, "periods")
        require_positive(radius, "A ConeFilter's radius")
        if shifts.size and (
            shifts.shape[1:] != (V.mesh.geometry.dim,) or len(shifts) > shifts.shape[1]
        ):
            raise ValueError(
                "periods needs a row for each translation, such as [(1, 0), (0, 1)], not "
                f"{periods!r}."
            )
        shifts, cells = shifts.reshape(-1, V.mesh.geometry.dim), Midpoints(V.mesh)
        require_same_on_all_ranks(np.append(shifts, radius), "a ConeFilter", cells.comm)
        if (np.linalg.norm(shifts, axis=1) <= radius).any():
            raise ValueError("A ConeFilter's radius must be less than each of its periods.")
        _require_room(cells, radius, V.mesh.topology.dim)
        super().__init__(V, name=name)
        self.radius = radius
        batches = [sparse.csr_array((0, cells.count))]
        for own, others, volumes, distances in cells.near(radius, shifts):
            weights, rows = volumes * (radius - distances), own - own.min()
            weights /= np.bincount(rows, weights)[rows]
            batches.append(
                sparse.csr_array((weights, (rows, others)), (rows.max() + 1, cells.count))
            )
        matrix = sparse.vstack(batches, format="csr")
        if not on_any_rank(cells.comm, (matrix.data > 1e-12).sum() > len(cells.x)):
            notify(
                cells.comm,
                f"a ConeFilter of radius {radius:g} reaches no neighbour, so it does nothing.",
            )
        if V.dofmap.bs > 1:
            matrix = sparse.kron(matrix, sparse.eye_array(V.dofmap.bs), format="csr")
        self._define(LinearMap(function, SparseOperator(matrix, V)), [function])


def _require_room(cells: Midpoints, radius: float, dim: int) -> None:
    ball = [2, np.pi, 4 * np.pi / 3][dim - 1] * radius**dim
    count = np.minimum(ball / cells.volumes, cells.count).sum()
    if on_any_rank(cells.comm, count > _MOST_WEIGHTS):
        raise ValueError(
            f"A ConeFilter of radius {radius:g} would hold billions of weights. Check its units, "
            "or use a HelmholtzFilter, whose cost does not grow with the radius."
        )


class MemberSize(Frozen):
    """Three designs of one control, which together keep members and gaps over a size. Collective.

    They are projections of one ``ConeFilter``, at the thresholds ``1/2 + offset``, ``1/2`` and
    ``1/2 - offset``. A member that is left in the ``eroded`` design is at least ``size`` wide in
    the ``nominal`` one, as is a gap that is left in the ``dilated`` one. So take the stiffness from
    the first, limit the volume of the last, and build the nominal one.

    Args:
        source: A function, or UFL on one mesh.
        size: A plain number. The filter's radius is ``size / (2 sqrt(offset))``.
        sharpness: The projections', a number or ``Constant``. The size holds once it is large.
        offset: Up to 1/4. Less takes a wider filter, and leaves the three more alike.
        periods: As for ``ConeFilter``.

    Attributes:
        eroded: The thinnest design.
        nominal: The one to build.
        dilated: The thickest.
        sharpness: The constant that all three share.

    Example:
        >>> robust = design.MemberSize(rho, size=0.3, sharpness=4)
        >>> af.integrate(robust.nominal * dx)
        0.5
    """

    _instead = INSTEAD

    def __init__(
        self,
        source: Expr,
        size: float,
        sharpness: Scalar,
        *,
        offset: float = 0.25,
        periods: ArrayLike = (),
    ) -> None:
        require_positive(size, "size")
        require_positive(offset, "offset", below=0.25 + 1e-12)
        filtered = ConeFilter(source, size / (2 * sqrt(offset)), periods=periods)
        self.nominal = Heaviside(filtered, sharpness, name="nominal")
        self.sharpness: fem.Constant = self.nominal.sharpness
        self.eroded = Heaviside(filtered, self.sharpness, 0.5 + offset, name="eroded")
        self.dilated = Heaviside(filtered, self.sharpness, 0.5 - offset, name="dilated")
        self._size = size

    def __repr__(self) -> str:
        return described(self, size=self._size)
