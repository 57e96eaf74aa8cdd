"""The order and the fronts in which a sparse pattern is factorised. Nothing here communicates."""

from pathlib import Path

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._arrays import Array
from .._native import kernel

_SOURCE = Path(__file__).with_suffix(".c")
_FREE_ZEROS = 8
"""A front may store so many to take in another column, which saves more than they cost."""
_NEIGHBOURHOOD = 4096
"""Fronts are sorted for a solve within runs of this many, whose entries stay in the cache."""


class Analysis:
    """That of a pattern whose first unknowns are ``eliminated``; the others make the last front.

    There is no pivoting, so an unknown with a zero on the diagonal comes after some of those that
    ``waits`` marks among its row's entries.

    Attributes:
        order: The unknowns, in the order of elimination.
        widths: How many unknowns each front eliminates. The last may have none.
        heights: How many it has.
        turns: The fronts in the order in which they are stored, and a solve takes them. Those of
            one shape follow each other where they can, so the processor foresees their loops.
        rows: Those of all fronts in turn, as places in the order.
        starts: Where each front's rows are, and its entries in a triangle.
        children: How many of the updates on the stack each front takes.
        lower: The columns' starts and rows of the ordered, symmetric pattern's lower triangle.
        sources: For those entries and for their mirror images, the pattern's own, or -1.
    """

    def __init__(self, pattern: sparse.csr_array, eliminated: int, waits: Array) -> None:
        self.eliminated, size, given = eliminated, pattern.shape[0], _rows_of(pattern)[::-1]
        ones = sparse.csr_array((np.ones(pattern.nnz, bool), *given), pattern.shape)
        graph = (ones + ones.T + sparse.eye_array(size, dtype=bool)).tocsr()
        inner = graph[:eliminated, :eliminated] if eliminated < size else graph
        couplings = sparse.csr_array((waits, *given), pattern.shape)[:eliminated, :eliminated] > 0
        order = _postponed(_dissection(inner), couplings)
        self.order = np.append(order, range(eliminated, size)).astype(np.int32)
        parents, counts = self._postorder(graph)
        graph = self._ordered(graph)
        self._find_fronts(graph, parents, counts)
        upper = sparse.triu(graph, format="csr")
        self.lower = _rows_of(upper)
        numbers = np.arange(1, pattern.nnz + 1, dtype=np.int32)
        numbered = sparse.csr_array((numbers, *given), pattern.shape)
        columns, rows = np.repeat(self.order, np.diff(upper.indptr)), self.order[upper.indices]
        found = [numbered[rows, columns], numbered[columns, rows]] if size else [[], []]
        self.sources = np.array(found, dtype=np.int32) - 1

    @property
    def entries(self) -> int:
        """Those of one triangle."""
        return int(self.starts[-1, 1])

    @property
    def operations(self) -> float:
        """The multiplications that make one triangle."""
        heights = self.heights[:-1].astype(float)
        return float(np.sum(heights**3 - (heights - self.widths[:-1]) ** 3) / 6)

    def _ordered(self, graph: sparse.csr_array) -> sparse.csr_array:
        return graph[self.order][:, self.order]

    def _postorder(self, graph: sparse.csr_array) -> tuple[Array, Array]:
        """Reorder so that each subtree is a run. Returns the columns' parents and lengths."""
        count = self.eliminated
        parents, counts, places, marks, sizes = np.zeros((5, count + 1), dtype=np.int32)
        rows = _rows_of(self._ordered(graph))
        _kernel("find_tree", len(self.order), count, *rows, parents, counts, marks)
        _kernel("find_postorder", count, parents, places, sizes)
        places[count] = count
        moved = np.argsort(places[:count])
        self.order[:count] = self.order[moved]
        return places[parents[moved]], counts[moved]

    def _find_fronts(self, graph: sparse.csr_array, parents: Array, counts: Array) -> None:
        size, count = len(self.order), self.eliminated
        _kernel("find_fronts", count, parents, counts, joins := np.zeros(count + 1, dtype=bool))
        firsts = np.flatnonzero(~joins)
        self.widths = np.diff(firsts, append=size).astype(np.int32)
        lasts = firsts[1:] - 1
        self.heights = self.widths + np.append(counts[lasts] - 1, 0).astype(np.int32)
        front_of = np.repeat(np.arange(len(firsts), dtype=np.int32), self.widths)
        above = np.append(front_of[:count], np.int32(len(lasts)))[parents[lasts]]
        self.children = np.bincount(above, minlength=len(firsts)).astype(np.int32)
        starts = self._place_fronts(above)
        self.rows = np.empty(self.heights.sum(), dtype=np.int32)
        self.rows[np.repeat(starts - firsts, self.widths) + np.arange(size)] = np.arange(size)
        ends = starts + self.widths
        _kernel("find_rows", size, count, *_rows_of(graph), front_of, above, ends, self.rows)
        below = (self.heights - self.widths).astype(np.int64)
        updates = below * (below + 1) // 2
        taken = np.bincount(above, updates[:-1], len(firsts))
        self.most_on_stack = int(np.cumsum(updates - taken).max())

    def _place_fronts(self, parents: Array) -> Array:
        """Returns the starts of their rows."""
        widths, heights = self.widths.astype(np.int64), self.heights.astype(np.int64)
        _kernel("find_levels", len(parents), parents, levels := np.zeros_like(self.widths))
        runs = np.arange(len(widths)) // _NEIGHBOURHOOD
        self.turns = np.lexsort(np.array([heights, widths, levels, runs]))
        sizes = np.column_stack([heights, widths * heights - widths * (widths - 1) // 2])
        self.starts = np.empty_like(sizes)
        self.starts[self.turns] = sizes[self.turns].cumsum(axis=0)
        self.starts -= sizes
        return self.starts[:, 0]


def _kernel(name: str, *arguments: int | Array) -> None:
    kernel(_SOURCE, name, FREE_ZEROS=_FREE_ZEROS)(*arguments)


def _rows_of(matrix: sparse.csr_array) -> tuple[Array, Array]:
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32)


def _dissection(graph: sparse.csr_array) -> Array:
    if graph.nnz == graph.shape[0]:
        return np.arange(graph.nnz)
    graph.sort_indices()
    starts, columns = (array.astype(PETSc.IntType) for array in _rows_of(graph))
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=(starts, columns), comm=MPI.COMM_SELF)
    method = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
    order: Array = matrix.getOrdering(method)[0].getIndices()
    return order


def _postponed(order: Array, couplings: sparse.csr_array) -> Array:
    """Each unknown with couplings comes after a third of them, which fill its diagonal in."""
    counts, places = np.diff(couplings.indptr), np.argsort(order).astype(float)
    late, neighbours = np.flatnonzero(counts), places[couplings.indices]
    neighbours = neighbours[np.lexsort([neighbours, np.repeat(late, counts[late])])]
    after = neighbours[couplings.indptr[late] + counts[late] // 3]
    places[late] = np.maximum(places[late], after + 0.5)
    return np.argsort(places, kind="stable")
