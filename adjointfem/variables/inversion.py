"""Find the cells that a motion of the nodes turns inside out, or crushes."""

from collections.abc import Iterator
from itertools import chain

from mpi4py import MPI
import basix
import numpy as np
from dolfinx import la
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import SolverError
from .._machine import notify
from .._parallel import comm_of

_CELLS_AT_ONCE = 1 << 14
_ROUND_OFF = 1e-8


class Volumes:
    """The Jacobian determinants of this rank's own cells, on a lattice of points in each.

    The corners decide for straight simplices and quadrilaterals; other cells are sampled finely.
    """

    def __init__(self, mesh: Mesh) -> None:
        dim, cell, cell_map = mesh.topology.dim, mesh.basix_cell(), mesh.geometry.cmaps[0]
        self._nodes = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local]
        is_affine = cell_map.degree == 1 and mesh.ufl_cell().is_simplex
        divisions = 0 if is_affine else max(dim * cell_map.degree - 1, 1)
        points = basix.create_lattice(cell, divisions, basix.LatticeType.equispaced, True)
        element = mesh.ufl_domain().ufl_coordinate_element().basix_element
        self._slopes, self._comm = element.tabulate(1, points)[1:, :, :, 0], comm_of(mesh)

    def least_ratios(self, before: Array, after: Array) -> Array:
        """For each cell, the least part of its volume that is left anywhere in it.

        That of a surface or a curve is seen from where it was, so it is none after a right angle.
        """
        ratios = [np.zeros(0)]
        for old, new in zip(self._jacobians(before), self._jacobians(after), strict=True):
            seen = old.swapaxes(2, 3) if old.shape[2] > old.shape[3] else np.eye(old.shape[2])
            ratios.append((np.linalg.det(seen @ new) / np.linalg.det(seen @ old)).min(axis=1))
        return np.concatenate(ratios)

    def ranges(self, coordinates: Array) -> Array:
        """Each cell's least determinant, and its greatest."""
        found = [
            [d.min(axis=1), d.max(axis=1)] for d in map(np.linalg.det, self._jacobians(coordinates))
        ]
        return np.hstack([np.zeros((2, 0)), *found])

    def describe(self, is_bad: Array, coordinates: Array) -> str | None:
        """How many cells are marked, and where one is; None if none is. Collective."""
        cells = np.flatnonzero(is_bad)
        places = [coordinates[self._nodes[cell]].mean(axis=0) for cell in cells[:1]]
        counts, found = zip(*self._comm.allgather((len(cells), places)), strict=True)
        if not sum(counts):
            return None
        where = ", ".join(f"{x:.6g}" for x in next(chain(*found)))
        return f"{sum(counts)} of the mesh's cells, one of them near ({where})"

    def _jacobians(self, x: Array) -> Iterator[Array]:
        for start in range(0, len(self._nodes), _CELLS_AT_ONCE):
            nodes = x[self._nodes[start : start + _CELLS_AT_ONCE]]
            yield np.einsum("jpn,cni->cpij", self._slopes, nodes, optimize=True)


def least_angle_of(mesh: Mesh, x: Array) -> float:
    """That between two facets of any cell, in degrees, if the nodes were at x. Collective."""
    (corners, edges, *_), dim = basix.topology(mesh.basix_cell()), mesh.topology.dim
    nodes, greatest = mesh.geometry.dofmaps[0][: mesh.topology.index_map(dim).size_local], -1.0
    for [corner] in corners:
        ends = [sum(edge) - corner for edge in edges if corner in edge][:dim]
        sides = x[nodes[:, ends]] - x[nodes[:, [corner]]]
        # The inverse metric holds the products of the facets' inward normals.
        products = np.linalg.inv(sides @ sides.swapaxes(1, 2))
        lengths = np.sqrt(np.einsum("cii->ci", products))
        cosines = -products / (lengths[:, None] * lengths[:, :, None])
        greatest = max(greatest, cosines.max(initial=-1))
    return float(np.degrees(np.arccos(min(comm_of(mesh).allreduce(greatest, op=MPI.MAX), 1))))


def require_untangled(mesh: Mesh) -> None:
    """Refuse nodes that have been placed so that cells overlap. Collective.

    DOLFINx integrates over an inverted cell as over any other.
    """
    if mesh.topology.dim != mesh.geometry.dim:
        return
    known, x = vars(mesh.ufl_domain()), mesh.geometry.x[:, : mesh.geometry.dim]
    volumes = Volumes(mesh)
    least, greatest = volumes.ranges(x)
    is_twisted = np.minimum(-least, greatest) > _ROUND_OFF * np.maximum(-least, greatest)
    # Meshers leave some curved cells slightly so, which their users may have to live with.
    is_first = "_twisted_cells" not in known
    is_new = is_twisted & ~known.setdefault("_twisted_cells", is_twisted)
    is_folded = _is_folded(mesh, np.sign(np.nan_to_num(least + greatest)))
    if cells := volumes.describe(is_new | is_folded | ~(greatest - least < np.inf), x):
        raise SolverError(
            f"The mesh is tangled: {cells}, are inverted or lie under an inverted one. Move the "
            "nodes in mesh.geometry.x less far or more smoothly, or mesh again."
        )
    if is_first and (cells := volumes.describe(is_twisted, x)):
        notify(comm_of(mesh), f"{cells}, are partly inside out. Results near them are unsound.")


def _is_folded(mesh: Mesh, signs: Array) -> Array:
    """Whether each cell lies on the same side of a facet as its neighbour does.

    A cell may have either sign. With the order of its vertices, that tells the side of each facet.
    """
    topology, dim, cell = mesh.topology, mesh.topology.dim, mesh.basix_cell()
    if cell in (basix.CellType.prism, basix.CellType.pyramid):
        return np.zeros(len(signs), dtype=bool)
    topology.create_entities(dim - 1)
    corners, local = basix.geometry(cell), np.array(basix.topology(cell)[dim - 1])
    vertices, facets = (
        topology.connectivity(dim, d).array.reshape(-1, count)[: len(signs)]
        for d, count in ((0, len(corners)), (dim - 1, len(local)))
    )
    labels = topology.index_map(0).local_to_global(vertices.ravel()).reshape(vertices.shape)
    # The side of every ordered choice of a facet's vertices that the reference cell lies on.
    choices = np.moveaxis(np.indices((len(corners),) * dim), 0, -1)
    sides = np.sign(np.linalg.det(corners[choices] - corners.mean(axis=0)))
    sums = la.vector(topology.index_map(dim - 1))
    for own, of_cells in zip(local, facets.T, strict=True):
        lowest = own[labels[:, own].argsort(axis=1)[:, :dim]]
        sums.array[:] += np.bincount(of_cells, signs * sides[*lowest.T], len(sums.array))
    sums.scatter_reverse(la.InsertMode.add)
    sums.scatter_forward()
    is_folded: Array = (np.abs(sums.array[facets]) > 1).any(axis=1)
    return is_folded
