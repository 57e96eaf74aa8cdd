"""What solves with a matrix, and how a user wants that done. Every method is collective."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Protocol

from petsc4py import PETSc

from .._arrays import Array
from .options import UserOptions, is_direct
from .presets import Preset
from .subspace import Subspace


class Inverse(Protocol):
    """Solves with one matrix, in a subspace."""

    def solve(self, right: Array, transpose: bool = False) -> Array:
        """The solution for a vector, or for each row of an array."""


class MatrixSolver(Inverse, Protocol):
    """One whose ``matrix`` is filled again and again."""

    matrix: PETSc.Mat
    columns: int
    """How many right-hand sides are expected at once."""

    @property
    def subspace(self) -> Subspace: ...

    def update(self) -> None:
        """Take up the matrix's new values."""

    def precondition(
        self, right: Array, transpose: bool = False, rtol: float | None = None
    ) -> Array:
        """For an iteration that checks it: a solution within ``rtol``, or whatever is quick."""

    def effort(self) -> float:
        """About how many of those take as long as an update."""


class Pencil(Protocol):
    """A family of matrices with one pattern, linear in some numbers."""

    def versions(self, shifts: Array) -> Hashable:
        """Changes whenever a member does."""

    def create_matrix(self) -> PETSc.Mat: ...

    def assemble_matrix(self, matrix: PETSc.Mat, shifts: Array) -> None: ...


@dataclass(frozen=True)
class LinearSettings:
    """With no options and no preset, the solver follows from the matrix."""

    options: UserOptions = field(default_factory=UserOptions)
    preset: Preset | None = None
    may_iterate: bool = True
    """Whether that may be multigrid. Shifted matrices are seldom definite."""

    def __post_init__(self) -> None:
        if not isinstance(self.preset, Preset | None):
            raise TypeError(
                "linear_solver must be adjointfem.Multigrid() or adjointfem.FieldSplit(pressure), "
                f"not {self.preset!r}. PETSc's own options go in petsc_options."
            )

    @property
    def is_direct(self) -> bool:
        return self.preset is None and is_direct(self.options)
