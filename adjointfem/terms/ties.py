"""Linear constraints between a problem's unknowns."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from scipy import sparse

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from ..assembly.coordinates import Coordinates, eliminated
from ..assembly.layout import Layout
from ..assembly.nodal import place_of
from ..variables.expressions import Expr
from ..variables.spaces import block_of

EXACT = 1e-9
"""The slack of rows that others imply exactly, or not at all."""


class Rows(NamedTuple):
    """Some constraints ``sum_i matrices[i] (u_i - g) = 0``, the same on all ranks.

    Each matrix has a column for each global entry of its space. g counts only in the first, on the
    condition's own entries, and only if the rows are ``driven``.
    """

    matrices: Sequence[tuple[fem.FunctionSpace, sparse.coo_array]]
    preferred: Array
    """For each row, the entry of the first space that it would best eliminate."""
    points: Array
    """Where each is."""
    driven: bool = True
    slack: float = EXACT
    """A row counts as implied by others if they leave no more of it."""
    tolerance: float = 1e-6
    """The part of the data by which such a row may be violated."""
    areas: Array | None = None
    """If the rows are fluxes, their sizes. Those of nodes that are tied together are added up."""


class Relation(Frozen):
    """A condition that ties entries to others."""

    space: fem.FunctionSpace
    value: Expr
    _dofs: Array
    """This rank's entries on which the ``value`` counts."""
    _rows: Sequence[Rows]

    def _require_still(self, is_moving: bool = False) -> None:
        """Hear that it is about to be used, or that its mesh is a control. Collective."""


class Ties:
    """Those of a problem, in which some entries are held. It ties the layout. Collective."""

    def __init__(self, relations: Sequence[Relation], layout: Layout, is_held: Array) -> None:
        self._layout = layout
        # Rows that are only roughly known give way to the others.
        listed = sorted(
            ((r, rows) for r in relations for rows in r._rows), key=lambda x: x[1].slack
        )
        counts = [len(rows.preferred) for _, rows in listed]
        self._sources = np.repeat([relations.index(relation) for relation, _ in listed], counts)
        self._relations, self._points = relations, [x for _, rows in listed for x in rows.points]
        self._is_driven, slacks, self._tolerances = (
            np.repeat([getattr(rows, name) for _, rows in listed], counts)
            for name in ("driven", "slack", "tolerance")
        )
        self._matrix, preferred, (blocks, numbers) = _joined([rows for _, rows in listed], layout)
        states = [layout.states[block] for block in np.unique(blocks)]
        entries = np.unique(blocks, return_inverse=True)[1], numbers
        places = layout.numbers(*entries, states)
        self._is_own = layout.owns(places)
        self._entries = places[self._is_own] - layout.first
        is_held = self._gathered(is_held) != 0
        self.coordinates = Coordinates(
            *entries, *eliminated(self._matrix, preferred, slacks, is_held)
        )
        areas = [np.zeros(len(x.preferred)) if x.areas is None else x.areas for _, x in listed]
        if self._join_fluxes(np.concatenate(areas), is_held):
            self.coordinates = Coordinates(
                *entries, *eliminated(self._matrix, preferred, slacks, is_held)
            )
        earlier = sorted(set.intersection(*(set(state._recalled) for state in states)))
        layout.tie(self.coordinates, [states, *([s._recalled[j] for s in states] for j in earlier)])
        pivots = self.coordinates.pivots
        self._is_given = is_held | np.isin(np.arange(len(is_held)), pivots)
        self._implied = (self._matrix[pivots < 0] @ self.coordinates.expansion) * self._is_given
        self._fields = self._gathered(layout.dof_fields).real.astype(int)

    def arrays(self) -> list[Array]:
        """All that its coordinates rest on."""
        states, numbers, _, rows, _ = self.coordinates
        return [states, numbers, rows.indptr, rows.indices, rows.data]

    def pivots_among(self, size: int) -> Array:
        """Marks this rank's."""
        is_pivot = np.zeros(size, dtype=bool)
        is_pivot[self._entries] = np.isin(np.flatnonzero(self._is_own), self.coordinates.pivots)
        return is_pivot

    def right_sides(self, relation: Relation, g: Array) -> Array:
        """Each row's, from a vector that is one relation's value on its entries."""
        sides: Array = self._rows_of(relation) * (self._matrix @ self._gathered(g))
        return sides

    def put(self, relation: Relation, sides: Array, vector: Array) -> None:
        """Write those in its pivots."""
        rows, entries = self._own_pivots(relation)
        vector[entries] = sides[rows]

    def transpose(self, relation: Relation, cotangent: Array) -> Array:
        """That of the two."""
        pivots, weights = self.coordinates.pivots, self._layout.zeros()
        sides = self._rows_of(relation) * (pivots >= 0) * self._gathered(cotangent)[pivots]
        weights[self._entries] = (self._matrix.T @ sides)[self._is_own]
        return weights

    def require_consistent(self, data: Array, sides: Array | float) -> None:
        """Refuse data under which a row that others imply would not hold."""
        if not self._implied.shape[0]:
            return
        layout, rows = self._layout, np.flatnonzero(self.coordinates.pivots < 0)
        sizes, given = np.zeros(layout.field_count), np.flatnonzero(data)
        np.maximum.at(sizes, layout.dof_fields[given], np.abs(data[given]))
        layout.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
        wanted = np.broadcast_to(sides, len(self._sources))[rows]
        gaps = np.abs(self._implied @ self._gathered(data) - wanted)
        scales = abs(self._matrix[rows]) @ sizes[self._fields] + np.abs(sides).max()
        if (broken := np.flatnonzero(gaps > self._tolerances[rows] * scales)).size:
            row, count = rows[worst := broken[gaps[broken].argmax()]], len(broken) - 1
            name = type(self._relations[self._sources[row]]).__name__
            raise ValueError(
                f"The conditions conflict at {place_of(self._points[row])}"
                f"{f', and at {count} more entries' * bool(count)}: the others leave a {name} "
                f"violated by {gaps[worst]:.3g} there. Make their values agree, or take those "
                "facets out of one of them."
            )

    def _join_fluxes(self, areas: Array, is_held: Array) -> bool:
        """Add each flux that gave way to the one that it nearly repeats, as across a seam.

        Or the wall would leak there, by a normal that is known from one side. True if there is one.
        """
        pivots, expansion = self.coordinates.pivots, self.coordinates.expansion
        kept, lost = (np.flatnonzero((areas > 0) & x) for x in (pivots >= 0, pivots < 0))
        if not (kept.size and lost.size):
            return False
        is_free = ~(is_held | np.isin(np.arange(len(is_held)), pivots))
        left = self._matrix[lost] @ expansion
        shares = left[:, pivots[kept]].tocoo()
        lost, kept = lost[shares.row], kept[shares.col]
        joins = (abs(left) @ is_free)[shares.row] > EXACT
        joins &= (np.abs(shares.data) > 0.5) & (self._sources[lost] == self._sources[kept])
        weights = np.sign(shares.data) * areas[lost] / areas[kept]
        mixing = sparse.csr_array((weights * joins, (kept, lost)), (len(areas), len(areas)))
        self._matrix = sparse.csr_array(self._matrix + mixing @ self._matrix)
        return bool(joins.any())

    def _rows_of(self, relation: Relation) -> Array:
        is_its: Array = self._is_driven & (self._sources == self._relations.index(relation))
        return is_its

    def _own_pivots(self, relation: Relation) -> tuple[Array, Array]:
        pivots = self.coordinates.pivots
        rows = np.flatnonzero(self._rows_of(relation) & (pivots >= 0) & self._is_own[pivots])
        return rows, self._entries[self._is_own.cumsum()[pivots[rows]] - 1]

    def _gathered(self, vector: Array) -> Array:
        """Its entries that the rows hold, on every rank."""
        values = np.zeros(len(self._is_own), SCALAR)
        values[self._is_own] = vector[self._entries]
        self._layout.comm.Allreduce(MPI.IN_PLACE, values)
        return values


def coupled_spaces(relations: Sequence[Relation]) -> list[list[fem.FunctionSpace]]:
    """The groups of spaces whose fields share some rows."""
    return [[space for space, _ in rows.matrices] for r in relations for rows in r._rows]


def _joined(
    listed: Sequence[Rows], layout: Layout
) -> tuple[sparse.csr_array, Array, tuple[Array, Array]]:
    """One matrix on the entries that they hold; the preferred ones; each's block and number."""
    triples, preferred, count, step = [], [], 0, len(layout.states)
    for rows in listed:
        blocks = [block_of(space, layout.spaces) for space, _ in rows.matrices]
        preferred.append(step * rows.preferred + blocks[0])
        triples += [
            (count + A.row, step * A.col.astype(int) + block, A.data)
            for block, (_, A) in zip(blocks, rows.matrices, strict=True)
        ]
        count += len(rows.preferred)
    numbers, keys, values = map(np.concatenate, zip(*triples, strict=True))
    keys, columns = np.unique(keys, return_inverse=True)
    matrix = sparse.csr_array((values, (numbers, columns)), (count, len(keys)))
    return matrix, np.searchsorted(keys, np.concatenate(preferred)), np.divmod(keys, step)[::-1]
