"""Fields that are the mean of another over a group of reflections or rotations."""

from collections.abc import Sequence
from numbers import Integral

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial.transform import Rotation

from .._arrays import Array
from .._parallel import comm_of, fail_together
from ..assembly.locating import locate
from ..engine.mapped import LinearMap, Mapped, SparseOperator
from ..variables.expressions import Expr
from ._arguments import as_direction, as_numbers, mesh_of, space_of
from ._links import Field
from ._nodes import owned_points, require_nodal

_REACH = 0.25
"""How far outside a cell an image may be, as a part of it. A polygon is nearer to its curve."""


class _GroupMean(Mapped):
    """``mean of source(centre + Q (x - centre))``, over the identity and the other ``turns`` Q."""

    def __init__(
        self, source: Expr, centre: Array, turns: Sequence[Array], rotates: bool, name: str
    ) -> None:
        V, role = space_of(source), type(self).__name__
        require_nodal(V, role)
        if V.ufl_element().is_quadrature:
            raise ValueError(f"{role} needs values between the nodes. Use Lagrange or DG.")
        if rotates and source.ufl_shape != centre.shape:
            raise ValueError(
                f"rotates=True turns vectors of the shape {centre.shape}, but the source has the "
                f"shape {source.ufl_shape}."
            )
        super().__init__(V, name=name)
        function = source if isinstance(source, fem.Function) else Field(V, source)
        offsets, unturned = owned_points(V).T[:, : len(centre)] - centre, np.eye(V.dofmap.bs)
        terms = [sparse.kron(_own_values(V), unturned, format="coo")]
        for Q in turns:
            images = _values_at(V, centre + offsets @ Q.T)
            terms.append(sparse.kron(images, Q.T if rotates else unturned, format="coo"))
        matrix = SparseOperator(_summed(terms) / len(terms), V)
        self._define(LinearMap(function, matrix), [function])


class MirrorSymmetry(_GroupMean):
    """The mean of a source and its reflection in the plane through a point. Collective.

    It lives in the source's space, or in DG0 for plain UFL. The domain must be symmetric, but its
    cells need not be: the source is read at each node's image, as the mesh is at construction.

    Args:
        source: A function, or UFL on one mesh.
        point: One on the plane, in plain numbers.
        normal: The plane's, of any length.
        rotates: Whether the source is a vector in space, which is reflected too.
        name: The field's name, for messages.

    Example:
        >>> symmetric = design.MirrorSymmetry(rho, point=(0.5, 0), normal=(1, 0))
    """

    def __init__(
        self,
        source: Expr,
        point: ArrayLike,
        normal: ArrayLike,
        *,
        rotates: bool = False,
        name: str = "mirrored",
    ) -> None:
        dim = mesh_of(source).geometry.dim
        n = as_direction(normal, dim, "normal")
        reflection = np.eye(dim) - 2 * np.outer(n, n)
        super().__init__(source, as_numbers(point, (dim,), "point"), [reflection], rotates, name)


class CyclicSymmetry(_GroupMean):
    """The mean of a source over its rotations by multiples of ``2 pi / order``. Collective.

    Its space and its domain are as for ``MirrorSymmetry``.

    Args:
        source: A function, or UFL on one mesh.
        order: How many like sectors there are.
        centre: A point on the axis; by default the origin.
        axis: Its direction, which in 2-D is z.
        rotates: Whether the source is a vector in space, which is turned too.
        name: The field's name, for messages.

    Example:
        >>> fourfold = design.CyclicSymmetry(rho, 4, centre=(0.5, 0.5))
    """

    def __init__(
        self,
        source: Expr,
        order: int,
        centre: ArrayLike = 0,
        axis: ArrayLike = (0, 0, 1),
        *,
        rotates: bool = False,
        name: str = "cyclic",
    ) -> None:
        dim, about = mesh_of(source).geometry.dim, as_direction(axis, 3, "axis")
        if not isinstance(order, Integral) or order < 1:
            raise ValueError(f"order must be a whole number, 1 or more, not {order!r}.")
        if dim == 1 or (dim == 2 and about[:2].any()):
            raise ValueError(
                "CyclicSymmetry turns a 2-D mesh about z, or a 3-D mesh about any axis. For a "
                "reflection, use MirrorSymmetry."
            )
        angles = 2 * np.pi * np.arange(1, order) / order
        turns = [Rotation.from_rotvec(angle * about).as_matrix()[:dim, :dim] for angle in angles]
        super().__init__(source, as_numbers(centre, (dim,), "centre"), turns, rotates, name)


def _own_values(V: fem.FunctionSpace) -> sparse.coo_array:
    nodes = np.arange(*V.dofmap.index_map.local_range)
    return _rows(V, nodes[:, None], np.ones((len(nodes), 1)))


def _values_at(V: fem.FunctionSpace, points: Array) -> sparse.coo_array:
    """The weights of all nodes in the values at this rank's points. Collective."""
    places = locate(V.mesh, points, _REACH)
    with fail_together(comm_of(V.mesh)):
        if len(lost := points[~places.found]):
            where = ", ".join(f"{x:.6g}" for x in lost[0])
            raise ValueError(
                f"The domain lacks this symmetry: the image ({where}) of one of its points is "
                "outside it. Check the plane, or the centre, axis and order."
            )
    local = V.dofmap.list
    nodes = V.dofmap.index_map.local_to_global(local.ravel()).reshape(local.shape)
    weights = V.element.basix_element.tabulate(0, places.reference)[0, :, :, 0]
    return _rows(V, places.fetch(nodes, comm_of(V.mesh)), weights)


def _rows(V: fem.FunctionSpace, nodes: Array, weights: Array) -> sparse.coo_array:
    rows = np.arange(len(nodes)).repeat(nodes.shape[1])
    shape = (len(nodes), V.dofmap.index_map.size_global)
    return sparse.coo_array((weights.ravel(), (rows, nodes.ravel())), shape)


def _summed(terms: Sequence[sparse.coo_array]) -> sparse.csr_array:
    """SciPy's own sum may take memory in proportion to the number of columns."""
    values, rows, columns = (
        np.concatenate(parts) for parts in zip(*((t.data, *t.coords) for t in terms), strict=True)
    )
    return sparse.csr_array((values, (rows, columns)), terms[0].shape)
