"""A program as rank 0 sees it whole, in variables whose dot product is the inner product."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu, spsolve_triangular

from .._arrays import Array
from ..sensitivity.riesz import Block
from ..solvers.gram import Gram
from ..solvers.spanned import SpannedGram
from .program import Program
from .progress import Progress


class Gathered:
    """``x = start + reach F^-T y``, where ``F F^T`` is the inner product's matrix. Collective.

    The rows are scaled so that their first gradients have the length 1.
    """

    def __init__(self, progress: Progress) -> None:
        self._progress, self._program = progress, progress.program
        program, self._origin = self._program, progress.point
        self._comm, self.is_equality = program.comm, program.form.is_equality
        self._reach = program.reach(self._origin)
        norms = np.array([program.product.dual_norm(slope) for slope in self._origin.slopes])
        self._units = np.where(norms > 0, norms * self._reach, 1)
        self._parts = [
            _Part(block, part, program)
            for block, part in zip(program.product.blocks, program.flat.blocks, strict=True)
        ]
        sides = [
            [part.bound(bound - self._origin.x) / self._reach for part in self._parts]
            for bound in (program.lower, program.upper)
        ]
        self.bounds = np.array([np.concatenate(side) for side in sides])
        self.start = np.zeros(self.bounds.shape[1])
        self._arguments: tuple[Array, ...] = ()

    def client(self, call: Callable[..., Any]) -> "Client":
        """Rank 0's way to make all ranks ``serve``."""

        def request(name: str, *vectors: Array) -> Any:
            self._arguments = vectors
            return call(name)

        return Client(request)

    def serve(self, name: str) -> Any:
        """Do one piece of work, on vectors that rank 0 holds."""
        program = self._program
        x = program.clip(self._origin.x + self._scattered(0))
        if name == "accept":
            return self._progress.accept(x)
        if name == "curvatures":
            return self._gathered(program.curvatures(x, self._scattered(1)))
        point = self._progress.trial(x)
        rows = point.rows / self._units
        rows[0] = (point.rows[0] - self._origin.rows[0]) / self._units[0]
        return rows, self._gathered(point.slopes)

    def _scattered(self, argument: int) -> Array:
        pieces = [np.zeros(0)] * len(self._parts)
        if self._comm.rank == 0:
            ends = np.cumsum([part.size for part in self._parts])
            pieces = np.split(self._reach * self._arguments[argument], ends[:-1])
        return np.concatenate([p.scatter(y) for p, y in zip(self._parts, pieces, strict=True)])

    def _gathered(self, derivatives: Array) -> Array:
        rows = [np.concatenate([part.gather(row) for part in self._parts]) for row in derivatives]
        scaled: Array = np.array(rows) * self._reach / self._units[:, None]
        return scaled


class Client:
    """The scaled rows and their derivatives, on rank 0. It keeps the last of each."""

    def __init__(self, request: Callable[..., Any]) -> None:
        self._request = request
        self._known: dict[str, tuple[list[Array], Any]] = {}

    def accept(self, y: Array) -> None:
        self._request("accept", y)

    def rows(self, y: Array) -> Array:
        rows: Array = self._cached("point", y)[0].copy()
        return rows

    def slopes(self, y: Array) -> Array:
        slopes: Array = self._cached("point", y)[1].copy()
        return slopes

    def curvatures(self, y: Array, direction: Array) -> Array:
        products: Array = self._cached("curvatures", y, direction).copy()
        return products

    def _cached(self, name: str, *vectors: Array) -> Any:
        if name not in self._known or not np.array_equal(self._known[name][0], vectors):
            self._known[name] = [v.copy() for v in vectors], self._request(name, *vectors)
        return self._known[name][1]


class _Part:
    """One control's entries, by knot and then by rank. Every method is collective."""

    def __init__(self, block: Block, part: slice, program: Program) -> None:
        self._block, self._part, self._comm = block, part, program.comm
        diagonal = self._whole(program.diagonal)
        self._shape, self.size = diagonal.shape, diagonal.size
        self._ends = np.cumsum(self._comm.allgather(block.by_knot(program.diagonal[part]).shape[1]))
        self._roots: Array | None = None
        if program.is_bounded(part):
            self._roots = np.sqrt(diagonal)
            return
        in_space = _whole_matrix(block, self._ends[-1])
        if self._comm.rank == 0:
            self._in_time, self._in_space = _Factor(block.in_time), _Factor(in_space)

    def bound(self, distances: Array) -> Array:
        """A bound on y; where the variables are mixed, it is infinite."""
        return (self._whole(distances) * (1 if self._roots is None else self._roots)).ravel()

    def gather(self, derivative: Array) -> Array:
        """``F^-1 derivative``, on rank 0."""
        whole = self._whole(derivative)
        if self._roots is not None:
            whole = whole / self._roots
        elif self._comm.rank == 0:
            whole = self._in_space.solve(self._in_time.solve(whole).T).T
        return whole.ravel()

    def scatter(self, y: Array) -> Array:
        """This rank's entries of ``F^-T y``."""
        pieces = None
        if self._comm.rank == 0:
            whole = y.reshape(self._shape)
            if self._roots is not None:
                whole = whole / self._roots
            else:
                whole = self._in_space.solve_transposed(self._in_time.solve_transposed(whole).T).T
            pieces = np.split(whole, self._ends[:-1], axis=1)
        own: Array = self._comm.scatter(pieces).ravel()
        return own

    def _whole(self, vector: Array) -> Array:
        pieces = self._comm.gather(self._block.by_knot(vector[self._part]))
        return np.hstack(pieces) if pieces else np.zeros((0, 0))


def _whole_matrix(block: Block, size: int) -> Any:
    """The matrix in space, on rank 0, with a 1 on the entries that it does not reach."""
    if block.gram is None:
        return scipy.sparse.eye_array(size)
    if isinstance(block.gram, SpannedGram):
        return block.gram.matrix
    assert isinstance(block.gram, Gram)
    starts, columns, values = block.gram.matrix.getValuesCSR()
    rows = scipy.sparse.csr_array((values, columns, starts), shape=(len(starts) - 1, size))
    if pieces := block.gram.layout.comm.gather((rows, block.gram.held)):
        matrices, held = zip(*pieces, strict=True)
        return scipy.sparse.vstack(matrices) + scipy.sparse.diags_array(1.0 * np.concatenate(held))
    return None


class _Factor:
    """``F = P^T L D^(1/2)``, from ``P M P^T = L D L^T``. It acts on columns."""

    def __init__(self, matrix: Any) -> None:
        symmetric = {"SymmetricMode": True, "Equil": False}
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=symmetric)
        self._places, self._lower = lu.perm_c, lu.L.tocsr()
        self._roots = np.sqrt(lu.U.diagonal())[:, None]

    def solve(self, columns: Array) -> Array:
        ordered = columns[np.argsort(self._places)]
        solution: Array = spsolve_triangular(self._lower, ordered, unit_diagonal=True) / self._roots
        return solution

    def solve_transposed(self, columns: Array) -> Array:
        upper, scaled = self._lower.T.tocsr(), columns / self._roots
        solution: Array = spsolve_triangular(upper, scaled, lower=False, unit_diagonal=True)
        return solution[self._places]
