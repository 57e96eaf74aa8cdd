"""PETSc options: the user's, and the defaults that a matrix calls for."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._machine import notify
from .shells import PetscError, own_errors

type Options = Mapping[str, object]

LINEAR_PREFIX = "adjointfem_linear_"
NEWTON_PREFIX = "adjointfem_newton_"
EXPLICIT_TRANSPOSE = "ksp_use_explicittranspose"

# PETSc's own factors take longer to compute than MUMPS's, and half the time or less to apply. They
# win from this many solves for each unknown on a cut through the mesh, by its dimension.
_BREAK_EVEN = {1: 0.0, 2: 0.04, 3: 0.3}
_MANY_COLUMNS = 4
# A parallel ordering leaves about a sixth more fill, which few ranks need not pay.
_MANY_RANKS, _ORDERERS = 4, ("ptscotch", "parmetis")
_BYTES_OF_FACTORS = 250

LEAST_FOR_MULTIGRID = 40_000
"""The unknowns from which it beats the factors in a value and a derivative of a steady problem."""

LARGE = 1000
"""From this many unknowns on, the algebra takes longer than the calls that start it."""

OWN_FACTORS: Options = {"pc_type": "own"}
DENSE_FACTORS: Options = {"pc_type": "dense"}
DIVISION: Options = {"pc_type": "diagonal"}
"""These three stand for the kinds in ``factors.py``, which need no solver of PETSc's."""
MOST_FOR_DENSE = 300
"""In unknowns. Up to there, a sparse solver that pivots takes longer to start than they do."""


class UserOptions(dict[str, object]):
    """Options that know which of them PETSc has not yet read. It never needs the ``optional``."""

    def __init__(self, options: Options | None = None, optional: Collection[str] = ()) -> None:
        super().__init__(options or {})
        self.optional, self.unread = optional, self.keys() - {*optional, EXPLICIT_TRANSPOSE}
        self._has_reported = False

    def report(self, comm: MPI.Intracomm) -> None:
        """Name those that no rank has read, once. Collective."""
        if self and not self._has_reported:
            self._has_reported = True
            if names := sorted(set.intersection(*comm.allgather(self.unread))):
                notify(
                    comm,
                    f"petsc_options has {', '.join(names)}, which PETSc never used. Check the "
                    "spelling, and that each belongs to the solver that this problem takes.",
                )


def split_options(petsc_options: Options | None) -> tuple[UserOptions, UserOptions]:
    """The user's options for the linear solver, and those for Newton's method."""
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dictionary, such as {"ksp_type": "cg"}.')
    options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
    # A failure always raises, with more to say than PETSc's own error.
    for solver in ("ksp", "snes"):
        options.pop(f"{solver}_error_if_not_converged", None)
    newton = {name: options.pop(name) for name in list(options) if name.startswith("snes_")}
    return UserOptions(options, getattr(petsc_options, "optional", ())), UserOptions(newton)


@contextmanager
def in_database(prefix: str, options: Options, user: UserOptions | None = None) -> Iterator[None]:
    """Put options in PETSc's database for a while; nested solvers read theirs late.

    Those of them that are the ``user``'s are ticked off as they are read, and named in an error.
    """
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        with own_errors():
            yield
    except PetscError as error:
        if not user:
            raise
        raise ValueError(
            f"PETSc cannot run with the options {dict(user)}. Correct petsc_options, or leave "
            f"it out for the default solver. {error}"
        ) from None
    finally:
        if user:
            present = user.unread & options.keys()
            user.unread -= {name for name in present if database.used(prefix + name)}
        for name in options:
            del database[name]


@dataclass(frozen=True)
class Traits:
    """What the choice of a linear solver rests on."""

    symmetric: bool
    needs_pivoting: bool
    dimension: int
    size: int
    ranks: int
    solves: int
    """How many are expected of one factorisation."""
    columns: int = 1
    """How many of them come at once, which MUMPS gains from where its fronts are large."""
    is_constant: bool = True
    """Whether the matrix is free of the state and of time."""
    own_factors_fail: bool = False
    """Whether factors that do not pivot have proved inaccurate."""
    is_diagonal: bool = False

    def favours_multigrid(self, memory: Callable[[], float]) -> bool:
        """In 3-D, factors take time as n^2, and their part of the ``memory`` as n^(4/3)."""
        if self.dimension < 3 or self.needs_pivoting or np.iscomplexobj(PETSc.ScalarType()):
            return False
        if self.size < LEAST_FOR_MULTIGRID or self.is_diagonal:
            return False
        room = _BYTES_OF_FACTORS * (2 - self.symmetric) * self.size ** (4 / 3)
        repays = self.size >= LEAST_FOR_MULTIGRID * self.columns * max(self.solves / 4, 1)
        return (repays and self.symmetric) or room > memory() / 2

    @property
    def favours_own_factors(self) -> bool:
        """They take many columns together, a transpose at no cost, and few messages."""
        if self.own_factors_fail or np.iscomplexobj(PETSc.ScalarType()):
            return False
        gains = self.ranks > 1 or self.columns >= _MANY_COLUMNS
        return self.size >= LARGE or (gains and not self.needs_pivoting)

    @property
    def favours_dense_factors(self) -> bool:
        """They pivot, and suit a small matrix that changes at every iteration."""
        if self.own_factors_fail or np.iscomplexobj(PETSc.ScalarType()):
            return False
        return self.needs_pivoting and not self.is_constant and self.size <= MOST_FOR_DENSE

    @property
    def favours_petsc_factors(self) -> bool:
        """They do not pivot, and their transposed LU solve is slow in 3-D."""
        cut = self.size ** (1 - 1 / self.dimension)
        repays = self.ranks == 1 and self.solves >= _BREAK_EVEN[self.dimension] * cut
        suits = self.dimension < 3 or (self.symmetric and self.columns < _MANY_COLUMNS)
        return repays and suits and not (self.needs_pivoting or self.own_factors_fail)


def is_direct(options: Options) -> bool:
    """Whether a user's options leave the solver a factorisation."""
    iterates = options.get("ksp_type", "preonly") != "preonly"
    return not iterates and options.get("pc_type", "lu") in ("lu", "cholesky")


def linear_options(traits: Traits, user: Options) -> Options:
    """The user's options over the defaults: a sparse direct solve, unless they ask for another."""
    if traits.is_diagonal and not (user or traits.own_factors_fail):
        return DIVISION
    if traits.favours_own_factors and not user:
        return OWN_FACTORS
    if traits.favours_dense_factors and not user:
        return DENSE_FACTORS
    factorisation = "cholesky" if traits.symmetric else "lu"
    iterates = user.get("ksp_type", "preonly") != "preonly"
    preconditioner = user.get("pc_type", None if iterates else factorisation)
    defaults: dict[str, object] = {"ksp_rtol": 1e-12}
    if preconditioner in ("lu", "cholesky"):
        defaults |= {"ksp_type": "preonly", "pc_type": preconditioner}
        package = "petsc" if traits.favours_petsc_factors else "mumps"
        defaults["pc_factor_mat_solver_type"] = package
        if user.get("pc_factor_mat_solver_type", package) == "petsc":
            # PETSc's own test for a zero pivot is absolute, so it depends on the user's units.
            defaults |= {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
        elif traits.ranks >= _MANY_RANKS and any(map(PETSc.Sys.hasExternalPackage, _ORDERERS)):
            defaults["mat_mumps_icntl_28"] = 2  # or one rank would order the whole graph
    options = defaults | dict(user)
    # PETSc would leave the transpose in place for the next plain solve, so we keep it ourselves.
    options.pop(EXPLICIT_TRANSPOSE, None)
    return options
