"""Find all the lowest eigenpairs of ``K phi = lambda M phi``, and prove that none is missed."""

import sys
from functools import cached_property

from mpi4py import MPI
import numpy as np
import scipy.linalg
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError, reason_name
from .._parallel import on_any_rank
from .._profile import timed
from ..linalg.checks import Checks, largest
from ..linalg.inverse import LinearSettings
from ..linalg.linear import LinearSolver
from ..linalg.options import LINEAR_PREFIX, in_database
from ..linalg.shells import Operator, own_errors
from .lanczos import nearest_vectors
from .linearisation import Linearisation, shifts_of
from .resolution import NOISE, REMEDY, Resolution

_FIRST_SHIFT = 1e-10
"""Below zero by this part of a typical high eigenvalue, so that a free body has factors."""
_WIDEST_SPREAD = 1e6
"""Of the inverted eigenvalues. Past it, round-off from the lowest mode would spoil the highest."""
CLEAR_GAP, MOST_ROUNDS, _EXPECTED_SOLVES = 1e-6, 8, 200
_NEGATIVE_PIVOTS = 12
"""Their count's place in MUMPS's INFOG."""
_SOUND = 1e-6
"""The largest true residual of an eigenpair, as a part of its terms."""


class Search:
    """Shift-and-invert Lanczos, checked by Sylvester's law of inertia. Methods are collective.

    An iterative solver has no pivots to count. Then it starts anew until it finds nothing lower.
    """

    def __init__(self, small: Linearisation, settings: LinearSettings | None = None) -> None:
        self._small, self._equation, self._layout = small, small.equation, small.layout
        matrix = self._equation.create_matrix()
        settings = settings or LinearSettings(may_iterate=False)
        self.shifted = LinearSolver(matrix, small.subspace, settings, _EXPECTED_SOLVES)
        """It solves with ``K - shift M``, for a shift below all eigenvalues."""
        self._shift, self._offset, self._resolution = 0.0, 0, Resolution(small)

    def product(self, k: int, vectors: Array) -> Array:
        """That of each row with K, for 0, or with M, for -1; zero on the held entries."""
        matrix = self._equation.matrices.get(k % (self._small.order + 1))
        products = np.zeros_like(vectors)
        if matrix:
            for product, vector in zip(products, vectors, strict=True):
                product[:] = self._layout.multiply(matrix.value, vector)
        products[:, self._small.subspace.held] = 0
        return products

    def inner(self, a: Array, b: Array) -> Array:
        """The dot product of each row of a with each of b, to the same bits on all ranks."""
        products: Array = np.sum(self._layout.comm.allgather(a @ b.T), axis=0)
        return products

    def find(self, count: int) -> tuple[Array, Array, Array]:
        """The ``count`` lowest and a few more, up to a clear gap, and M-orthonormal.

        Returns the eigenvalues, the vectors, and how far round-off may have moved each value.
        """
        with own_errors():
            values, vectors = self._lowest(count)
        self._require_small_residuals(values[:count], vectors[:count])
        floor = self._noise(vectors)
        if self._resolution.is_needed(values, floor):
            values, vectors = self._ritz(vectors, self._resolution.forces(vectors))
            floor = self._resolution.floor(values, vectors**2 * np.abs(self._diagonal(0)))
            values = self._resolution.judged(values, floor, self._noise(vectors), count)
        return values, vectors, floor

    def _noise(self, vectors: Array) -> Array:
        """How far round-off in K may move each mode's eigenvalue."""
        return NOISE * self.inner(vectors**2, np.abs(self._diagonal(0))[None])[:, 0]

    def _lowest(self, count: int) -> tuple[Array, Array]:
        self._require_symmetry()
        most = self._begin(count)
        vectors, spare = self._layout.zeros(0), max(3, count // 4) + 1
        wanted = count + spare
        for _ in range(MOST_ROUNDS + count * self.shifted.iterates):
            found = self._lanczos(min(wanted, most - len(vectors)), most, vectors)
            vectors = np.vstack([vectors, found])
            values, vectors = self._ritz(vectors, self.product(0, vectors))
            if values[-1] - self._shift > _WIDEST_SPREAD * (values[0] - self._shift) > 0:
                self._move_shift(values[0] - 100 * (values[-1] - values[0]) / _WIDEST_SPREAD)
                vectors, wanted = vectors[:0], count + spare
                continue
            if len(values) == most:
                return values, vectors
            gaps = np.diff(values) > CLEAR_GAP * np.abs(values[1:]) + self._noise(vectors)[1:]
            kept, wanted = int(np.flatnonzero(gaps).max(initial=-1)) + 1, spare + len(values) // 4
            if kept < count:
                continue
            if self.shifted.iterates:
                last = values[count - 1 + gaps[count - 1 :].argmax()]
                is_above = len(found) == 1 and self._ritz(found, self.product(0, found))[
                    0
                ] > last * (1 + CLEAR_GAP)
                if is_above and values[0] > self._shift:
                    return values[:kept], vectors[:kept]
                wanted = 1
                continue
            missed = self._count_below(values[kept - 1 : kept + 1].mean()) - kept
            if missed == 0 and values[0] > self._shift:
                return values[:kept], vectors[:kept]
            if self._count_below(self._shift) > 0:
                self._lower_shift()
                vectors, wanted = vectors[:0], count + spare
            else:
                wanted += max(missed, 0)
        if len(vectors) and (np.abs(values) <= self._noise(vectors)).all():
            raise SolverError(
                f"the lowest {len(values)} eigenvalues are zero, as of parts with no stiffness, or "
                f"are lost in round-off. {REMEDY}"
            )
        raise SolverError(
            f"the lowest {count} eigenvalues could not all be found. Look for a mass that is "
            "negative or zero, or for very many equal eigenvalues, as of parts with no stiffness."
        )

    def _begin(self, count: int) -> int:
        """Take a first shift, and return how many modes there are."""
        most, typical = self._survey(count)
        self._move_shift(-_FIRST_SHIFT * typical)
        return most

    def _survey(self, count: int) -> tuple[int, float]:
        """How many modes there are, and the size of a high eigenvalue."""
        stiffness, mass = np.abs(self._diagonal(0)), self._diagonal(-1)
        comm = self._layout.comm
        has_negative = on_any_rank(comm, (mass < 0).any())
        if has_negative and not on_any_rank(comm, (mass > 0).any()):
            raise SolverError("the mass is negative. Write the inertia as + Dt(u, 2) * v * dx.")
        # In a semidefinite matrix, a row with zero on the diagonal is zero throughout.
        rows = np.abs(self.product(-1, self._probes()[:1])[0])
        [size] = largest(self._layout, mass)
        if has_negative or on_any_rank(comm, (rows[mass == 0] > _SOUND * size).any()):
            raise _indefinite()
        is_free = np.ones(len(mass), dtype=bool)
        is_free[self._small.subspace.held] = False
        sums = [stiffness @ (mass > 0), mass.sum(), (mass > 0).sum(), (is_free & (mass == 0)).sum()]
        stiff, heavy, massive, massless = np.sum(self._layout.comm.allgather(sums), axis=0)
        typical = stiff / heavy if stiff and heavy else 1.0
        # Each multiplier adds a negative pivot, whatever the shift, and takes a mode away.
        self._offset = 0
        self._offset = self._count_below(-typical) if massless else 0
        constraints = self._layout.comm.allreduce((is_free & (mass == 0) & (stiffness == 0)).sum())
        most = int(massive - constraints)
        if on_any_rank(comm, self._layout.is_pivot.any()):
            most = min(most, self._rank_of_mass(mass, 3 * count + 32))
        if most < count:
            raise ValueError(f"This mesh has only {most} modes, not {count}. Ask for fewer.")
        return most, float(typical)

    def _rank_of_mass(self, diagonal: Array, limit: int) -> int:
        """If it is under the limit. A point mass that a coupling spreads is on many entries."""
        random = np.random.default_rng(self._layout.comm.rank)
        scales = (diagonal > 0) / np.sqrt(np.where(diagonal > 0, diagonal, 1))
        probes = scales * random.normal(size=(limit, len(diagonal)))
        sizes = np.linalg.eigvalsh(self.inner(probes, self.product(-1, probes)))
        rank = int(np.sum(sizes > 1e-13 * sizes[-1]))
        return rank if rank < limit else sys.maxsize

    def _require_small_residuals(self, values: Array, vectors: Array) -> None:
        """Lanczos judges its pairs in the mass's norm, which a singular mass can deceive."""
        diagonal = np.abs(self._diagonal(0))
        for i, (value, vector) in enumerate(zip(values, vectors, strict=True)):
            force, inertia = (self.product(k, vector[None])[0] for k in (0, -1))
            error, size = largest(
                self._layout, force - value * inertia, diagonal * np.abs(vector) + np.abs(force)
            )
            if not error <= _SOUND * (size + abs(self._shift) * largest(self._layout, inertia)[0]):
                raise _too_few(f"mode {i} does not solve its equation")

    def _probes(self) -> Array:
        return np.random.default_rng(self._layout.comm.rank).uniform(-1, 1, (2, self._layout.size))

    def _require_symmetry(self) -> None:
        """On the free entries: the row of a coupling's reference is not its column's mirror."""
        layout, probes, held = self._layout, self._probes(), self._small.subspace.held
        for k, name in ((0, "stiffness"), (self._small.order, "mass")):
            matrix = self._equation.matrices.get(k)
            if (
                matrix
                and not Checks(matrix.value, layout, probes, held, self._floor(k)).is_symmetric
            ):
                raise ValueError(
                    f"Modes need a symmetric {name} matrix. Leave out terms such as advection and "
                    "follower loads, and give a constraint's rows the sign of its columns."
                )

    def _floor(self, k: int) -> Array | float:
        """The least size of a matrix's rows, where they may cancel to round-off."""
        return 0.0

    def _diagonal(self, k: int) -> Array:
        entries = self._layout.zeros()
        if matrix := self._equation.matrices.get(k % (self._small.order + 1)):
            vector = matrix.value.getDiagonal()
            entries[:] = vector.array_r
            vector.destroy()
        entries[self._small.subspace.held] = 0
        return entries

    def _shifts(self, shift: float) -> Array:
        weights = np.zeros(self._small.order + 1)
        weights[[0, -1]] = 1, -shift
        return shifts_of(weights)

    def _move_shift(self, shift: float) -> None:
        self._shift = shift
        self._equation.assemble_matrix(self.shifted.matrix, self._shifts(shift))
        self.shifted.update()

    def _lower_shift(self) -> None:
        """Go under the negative eigenvalues of an unstable state."""
        shift = self._shift
        while self._count_below(shift := 10 * shift) > 0 and np.isfinite(shift * 1e20):
            pass
        self._move_shift(2 * shift)

    def _lanczos(self, count: int, most: int, known: Array) -> Array:
        """That many more eigenvectors."""
        layout, diagonal = self._layout, self._diagonal(-1)

        def mass(vector: Array) -> Array:
            [product] = self.product(-1, vector[None])
            square, size = self.inner(np.array([product, diagonal * vector]), vector[None])[:, 0]
            if square < -NOISE * size:
                raise _indefinite()
            return product if square > 0 else 0 * product  # SLEPc takes its root

        start = np.random.default_rng([len(known), layout.comm.rank]).uniform(-1, 1, layout.size)
        vectors = nearest_vectors(
            Operator(lambda x: self.product(0, x[None])[0], self.shifted.solve),
            mass,
            shift=self._shift,
            count=count,
            room=most - len(known),
            start=self.shifted.solve(self.product(-1, start[None])[0]),
            known=known,
            comm=layout.comm,
        )
        if len(vectors) < count:
            raise _too_few(f"SLEPc found {len(vectors)} of {count} eigenpairs")
        return vectors

    def _ritz(self, vectors: Array, forces: Array) -> tuple[Array, Array]:
        """The best pairs in a subspace, which mends their orthogonality."""
        stiffness, mass = (self.inner(vectors, p) for p in (forces, self.product(-1, vectors)))
        try:
            pairs = scipy.linalg.eigh((stiffness + stiffness.T) / 2, (mass + mass.T) / 2)
        except ValueError:  # which LinAlgError is
            raise _too_few("the modes that were found are not independent") from None
        values, rotation = self._layout.comm.bcast(pairs)
        return values, rotation.T @ vectors

    @timed("factorisation")
    def _count_below(self, bound: float) -> int:
        """How many eigenvalues are, from the signs of the pivots of ``K - bound M``."""
        matrix, factors = self._counter
        self._equation.assemble_matrix(matrix, self._shifts(bound))
        held = matrix.getOwnershipRange()[0] + self._small.subspace.held
        matrix.zeroRowsColumns(held.astype(PETSc.IntType), 1.0)
        options = {"mat_mumps_icntl_13": 1, "mat_mumps_icntl_14": 200}
        with in_database(LINEAR_PREFIX, options):
            factors.setOperators(matrix)
            factors.setUp()
        if failed := self._layout.comm.allreduce(max(factors.getFailedReason(), 0), op=MPI.MAX):
            raise SolverError(
                "the factorisation that counts the eigenvalues failed "
                f"({reason_name(PETSc.PC.FailedReason, failed)}). Look for unknowns that have "
                "neither stiffness nor mass, or for too little memory."
            )
        negative = self._layout.comm.bcast(
            factors.getFactorMatrix().getMumpsInfog(_NEGATIVE_PIVOTS)
        )
        return int(negative) - self._offset

    @cached_property
    def _counter(self) -> tuple[PETSc.Mat, PETSc.PC]:
        factors = PETSc.PC().create(self._layout.comm)
        factors.setOptionsPrefix(LINEAR_PREFIX)
        factors.setType("cholesky")
        factors.setFactorSolverType("mumps")
        return self._equation.create_matrix(), factors


def _indefinite() -> SolverError:
    return SolverError(
        "the mass is negative for some motions and positive for others. For buckling under tension "
        "and compression together, use a BucklingProblem."
    )


def _too_few(what: str) -> SolverError:
    return SolverError(
        f"{what}. If the mass is singular, it may have fewer modes than were asked for. Otherwise "
        f"the lowest eigenvalues may be lost in round-off. {REMEDY}"
    )
