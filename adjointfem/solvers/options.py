"""PETSc options: the user's, and the defaults that a matrix calls for."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

type Options = Mapping[str, object]

LINEAR_PREFIX = "adjointfem_linear_"
NEWTON_PREFIX = "adjointfem_newton_"

# The sizes up to which PETSc's own factors beat MUMPS on one rank, by dimension. They are slower
# to compute but faster to apply, so they go further if they serve many solves.
_OWN_FACTORS_USED_ONCE = {1: 10**9, 2: 5_000, 3: 500}
_OWN_FACTORS_REUSED = {1: 10**9, 2: 300_000, 3: 4_000}


def split_options(petsc_options: Options | None) -> tuple[Options, Options]:
    """The user's options for the linear solver, and those for Newton's method."""
    if not isinstance(petsc_options, Mapping | None):
        raise TypeError('petsc_options must be a dictionary, such as {"ksp_type": "cg"}.')
    options = {str(name).lstrip("-"): value for name, value in (petsc_options or {}).items()}
    # A failure always raises, with more to say than PETSc's own error.
    for solver in ("ksp", "snes"):
        options.pop(f"{solver}_error_if_not_converged", None)
    newton = {name: options.pop(name) for name in list(options) if name.startswith("snes_")}
    return options, newton


@contextmanager
def in_database(prefix: str, options: Options) -> Iterator[None]:
    """Put options in PETSc's database for a while; nested solvers read theirs late."""
    database = PETSc.Options(prefix)
    for name, value in options.items():
        database[name] = value
    try:
        yield
    except PETSc.Error as error:
        raise ValueError(
            f"PETSc cannot run with the options {dict(options)}. Correct petsc_options, or leave "
            f"it out for the default solver. PETSc says: {error}"
        ) from None
    finally:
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
    reused: bool


def linear_options(traits: Traits, user: Options) -> Options:
    """The user's options over the defaults: a sparse direct solve, unless they ask for another."""
    factorisation = "cholesky" if traits.symmetric else "lu"
    iterates = user.get("ksp_type", "preonly") != "preonly"
    preconditioner = user.get("pc_type", None if iterates else factorisation)
    defaults: dict[str, object] = {"ksp_rtol": 1e-12}
    if preconditioner in ("lu", "cholesky"):
        defaults |= {"ksp_type": "preonly", "pc_type": preconditioner}
        limits = _OWN_FACTORS_REUSED if traits.reused else _OWN_FACTORS_USED_ONCE
        small = traits.ranks == 1 and traits.size <= limits[traits.dimension]
        package = "petsc" if small and not traits.needs_pivoting else "mumps"
        defaults["pc_factor_mat_solver_type"] = package
        if user.get("pc_factor_mat_solver_type", package) == "petsc":
            # PETSc's own test for a zero pivot is absolute, so it depends on the user's units.
            defaults |= {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": 1e-300}
    return defaults | dict(user)
