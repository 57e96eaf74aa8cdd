"""Finer cells where they are wanted, by bisection."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import comm_of, fail_together
from ..assembly.entities import checked_entities
from ..io.meshes.domain import Domain
from ._simplices import Simplices, distributed, faces_of, gathered, halved, split


def refine(domain: Domain, cells: ArrayLike | None = None) -> Domain:
    """A mesh in which some cells have all their edges halved, with the same groups. Collective.

    Neighbours are bisected at their longest edges, as far as is needed for the cells to fit, so
    angles stay away from zero. Quadrilaterals and hexahedra become simplices. Rank 0 does the work,
    and the new cells are spread evenly.

    Args:
        domain: One of straight cells. New vertices lie on the old edges.
        cells: This rank's indices of some; by default all.

    Example:
        >>> finer = meshing.refine(domain, [0])
        >>> af.integrate(1 * finer.ds("right"))
        1.0
    """
    whole, mesh = gathered(domain, "refine", least_dimension=1), domain.mesh
    if mesh.geometry.cmaps[0].degree > 1:
        raise ValueError("refine would straighten this mesh's curved cells. Use its own mesher.")
    count = mesh.topology.index_map(mesh.topology.dim).size_local
    with fail_together(comm := comm_of(mesh)):
        chosen = (
            np.arange(count) if cells is None else checked_entities(cells, mesh, mesh.topology.dim)
        )
    is_marked = np.concatenate(comm.gather(np.isin(np.arange(count), chosen)) or [[]])

    def make(_: list[str]) -> Simplices:
        simplices = split(whole)[0]
        numbered = replace(whole, cells=whole.cells._replace(tags=is_marked))
        return _bisected(simplices, split(numbered)[0].cells.tags)

    return distributed(domain, make)


def _bisected(mesh: Simplices, is_marked: Array) -> Simplices:
    count = len(mesh.points)
    pairs = np.sort(faces_of(mesh.cells.nodes, 2), axis=2)
    keys, edges = np.unique(pairs[..., 0] * count + pairs[..., 1], return_inverse=True)
    ends = np.column_stack(np.divmod(keys, count))
    lengths = np.linalg.norm(np.diff(mesh.points[ends], axis=1)[:, 0], axis=1)
    order = np.argsort(-np.round(np.log(lengths), 9), kind="stable")
    ranks = np.argsort(order)[edges.reshape(len(is_marked), -1)]
    is_cut = np.zeros(len(keys), dtype=bool)
    longest = ranks[is_marked]
    while not is_cut[longest].all():
        is_cut[longest] = True
        longest = ranks[is_cut[ranks].any(axis=1)].min(axis=1)
    cut = ends[order[is_cut]]
    parts = [halved(part, cut, count) for part in mesh.parts]
    return Simplices(np.vstack([mesh.points, mesh.points[cut].mean(axis=1)]), parts)
