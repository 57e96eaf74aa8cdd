"""Learn about a matrix, and about a solver for it, from a few random vectors. All is collective."""

from collections.abc import Callable
from math import ceil, log, sqrt
from typing import NamedTuple, Self

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError, not_finite
from ..assembly.layout import Layout
from ..variables.watch import fingerprint

_EPSILON = np.finfo(float).eps
_SYMMETRIC, _ASSEMBLED, _MUTUAL = 1e-12, 1e-14, 1e-6
_STABLE = 1e-11
"""The backward error of a sound factorisation."""
_REFINABLE = 1e-6
"""One that two steps of iterative refinement mend."""
_WORSE_THAN_PROBE = 30
"""How far a true right-hand side's error may exceed a random one's."""
_SINGULAR = 0.02
"""The part of a solution that round-off may decide."""
_STALLED = 1e-9
"""A residual this small that no longer falls is round-off, in badly scaled rows."""
_ENTRIES_OF_A_CALL = 500
"""NumPy takes about as long to begin as to go through so many."""
_LEEWAY, _MOST_REFINEMENTS = 100, 12


class Verdict(NamedTuple):
    """On a direct solver."""

    is_stable: bool = False
    is_regular: bool = False
    worst_error: float = 0.0
    """The backward error in the worst of several fields, whose rows may be far the smallest."""

    @property
    def is_sound(self) -> bool:
        """Whether factors that do not pivot may stay."""
        return self.is_stable and self.worst_error <= _REFINABLE

    @property
    def refinements(self) -> int:
        """How many steps bring each field's error down to round-off."""
        if self.worst_error <= _STABLE:
            return 0
        rate = _WORSE_THAN_PROBE * min(self.worst_error, _REFINABLE)
        return ceil(log(_STABLE / _WORSE_THAN_PROBE) / log(rate)) - 1


class Couplings(NamedTuple):
    """Those between a matrix's fields, each judged by its own size.

    One that is lost in the round-off of its rows still counts, if its field's numbers are large.
    """

    exist: bool
    are_mutual: bool

    @classmethod
    def of(cls, matrix: PETSc.Mat, layout: Layout, probe: Array) -> Self:
        if (count := layout.field_count) == 1:
            return cls(False, True)
        sums, sizes = np.zeros((2, count, count))
        for field in range(count):
            product = layout.multiply(matrix, probe * (layout.dof_fields == field))
            sums[field] = np.bincount(layout.dof_fields, (probe * product).real, count)
            sizes[field] = field_norms(layout, product)
        layout.comm.Allreduce(MPI.IN_PLACE, sums)
        own, larger = np.sqrt(sizes.diagonal()), np.maximum(sizes, sizes.T)
        # Where terms cancel, they leave about as much on either side.
        is_noise = (larger <= _ASSEMBLED * np.outer(own, own)) & (
            larger <= 10 * np.minimum(sizes, sizes.T)
        )
        is_mutual = is_noise | (np.abs(sums - sums.T) <= _MUTUAL * larger)
        return cls(bool(np.triu(larger, 1).any()), bool(is_mutual.all()))


class Checks:
    """Those of one matrix, with two random vectors.

    ``held`` entries need no symmetry, and a row's is judged as if it were no less than ``floor``.
    """

    def __init__(
        self,
        matrix: PETSc.Mat,
        layout: Layout,
        probes: Array,
        held: Array | None = None,
        floor: Array | float = 0.0,
    ) -> None:
        if held is not None:
            probes = probes.copy()
            probes[:, held] = 0
        self._matrix, self._layout, self.probe = matrix, layout, probes[0]
        vector = matrix.getDiagonal()
        self.diagonal, self._diagonal = vector.array_r.copy(), np.abs(vector.array_r)
        vector.destroy()
        first, second = (layout.multiply(matrix, probe) for probe in probes)
        self._product = first
        transposed = layout.multiply(matrix, probes[0], transpose=True)
        with np.errstate(invalid="ignore", over="ignore"):
            scale = self._diagonal + np.abs(first) + np.abs(second)
            skew = np.abs(first - transposed) > _SYMMETRIC * (scale + floor)
            if held is not None:
                skew[held] = False
            beside = first != self.diagonal * self.probe
        broken, unsymmetric, indefinite, is_full = largest(
            layout, ~np.isfinite(scale), skew, self.diagonal.real <= 0, beside
        )
        if broken:
            raise not_finite("the Jacobian")
        self.is_symmetric, self.needs_pivoting = not unsymmetric, bool(indefinite)
        self.is_diagonal = not is_full
        if self.is_symmetric and isinstance(floor, float):  # or else all may be round-off
            couplings = Couplings.of(matrix, layout, self.probe)
            self.is_symmetric = couplings.are_mutual
            self.is_diagonal &= not couplings.exist

    def digest(self) -> bytes:
        """Equal for equal matrices, and seldom for others."""
        return fingerprint([self._product])

    def judge(self, solve: Callable[[Array], Array]) -> Verdict:
        """By one solve's backward error, and how far round-off in the matrix moves its solution.

        A singular matrix seldom gives an exact zero pivot, but a step of iterative refinement
        changes its "solution" completely, whatever the scaling of its rows and columns.
        """
        try:
            solution = solve(self.probe)
            residual = self.probe - self._layout.multiply(self._matrix, solution)
            change = solve(residual + _EPSILON * self._diagonal * solution)
        except SolverError:
            return Verdict()
        scale = np.abs(self.probe) + self._diagonal * np.abs(solution)
        error, size, moved, length = largest(self._layout, residual, scale, change, solution)
        worst = self._worst_error(solution, residual)
        return Verdict(error <= _STABLE * size, moved <= _SINGULAR * length, worst)

    def _worst_error(self, solution: Array, residual: Array) -> float:
        """A product with random signs stands in for the sum of each row's magnitudes."""
        if (layout := self._layout).field_count == 1:
            return 0.0
        terms = np.abs(self.probe) + np.abs(layout.multiply(self._matrix, self.probe * solution))
        errors, sizes = field_norms(layout, residual), field_norms(layout, terms)
        with np.errstate(invalid="ignore"):
            return float(np.nan_to_num(errors / sizes).max())


def is_symmetric(matrix: PETSc.Mat, layout: Layout) -> bool:
    """But for the round-off of assembly. A complex step is smaller still, so it counts apart."""
    probes = np.random.default_rng(layout.first).uniform(-1, 1, (2, layout.size))
    first, second = (layout.multiply(matrix, probe) for probe in probes)
    skew = first - layout.multiply(matrix, probes[0], transpose=True)
    sizes = [first, second, matrix.getDiagonal().array_r]
    exceeds = [
        np.abs(part(skew)) > _ASSEMBLED * np.abs(part(np.array(sizes))).sum(axis=0)
        for part in (np.real, np.imag)
    ]
    return (
        not largest(layout, *exceeds).any() and Couplings.of(matrix, layout, probes[0]).are_mutual
    )


def refined(
    layout: Layout,
    multiply: Callable[[Array], Array],
    solve: Callable[[Array], Array],
    solution: Array,
    right: Array,
    rtol: float,
    name: str,
) -> Array:
    """A solution whose true residual bears out ``rtol``, or is round-off. It iterates if it must.

    A Krylov method measures the preconditioned residual, so the true one gets some leeway.
    """
    given = norm(layout, right)
    allowed, last = max(min(_LEEWAY * rtol, rtol**0.5), _STABLE) * given, np.inf
    for _ in range(_MOST_REFINEMENTS):
        residual = right - multiply(solution)
        if (error := norm(layout, residual)) <= allowed:
            return solution
        signs = np.random.default_rng(0).choice([-1, 1], layout.size)
        if error <= min(_STABLE * norm(layout, multiply(signs * solution)), _SINGULAR * given):
            return solution
        if not error < last / 2:
            if error <= _STALLED * given:
                return solution
            break
        # At unit size, so that no absolute tolerance stops it.
        solution, last = solution + error * solve(residual / error), error
    raise SolverError(
        f"{name} reports success, but its true residual is {error / given:.2g} of the right-hand "
        "side. Choose another in petsc_options, or leave that and linear_solver out."
    )


def norm(layout: Layout, vector: Array) -> float:
    """Euclid's. Collective."""
    square = float(np.vdot(vector, vector).real)
    return sqrt(layout.comm.allreduce(square) if layout.comm.size > 1 else square)


def leaves_residual(layout: Layout, right: Array, product: Array) -> bool:
    """Whether a product falls far short of its right-hand side, as a singular matrix's may."""
    left_over, given = largest(layout, right - product, right)
    return bool(left_over > _SINGULAR * given)


def largest(layout: Layout, *vectors: Array) -> Array:
    """Each vector's largest magnitude, on any rank."""
    sizes = np.array([np.abs(vector).max(initial=0) for vector in vectors], dtype=float)
    if layout.comm.size > 1:
        layout.comm.Allreduce(MPI.IN_PLACE, sizes, op=MPI.MAX)
    return sizes


def field_norms(layout: Layout, vector: Array) -> Array:
    """The Euclidean norm of each field. Collective."""
    with np.errstate(over="ignore"):
        if layout.field_count == 1:
            squares = np.array([np.vdot(vector, vector).real], dtype=float)
        elif len(vector) > _ENTRIES_OF_A_CALL * layout.field_count:
            parts = map(vector.take, layout.field_entries)
            squares = np.array([np.vdot(part, part).real for part in parts], dtype=float)
        else:
            squares = np.bincount(layout.dof_fields, np.abs(vector) ** 2, layout.field_count)
    if layout.comm.size > 1:
        layout.comm.Allreduce(MPI.IN_PLACE, squares := squares.astype(float))
    norms: Array = np.sqrt(squares)
    return norms
