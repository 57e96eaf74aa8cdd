"""Failures of a solve."""

from collections.abc import Iterator
from contextlib import contextmanager


class SolverError(RuntimeError):
    """A solve diverged, met a singular matrix or produced NaN. It is raised on every rank.

    Example:
        >>> k.value = np.nan
        >>> try: problem.solve()
        ... except af.SolverError: print("no solution")
        no solution
    """


class SingularError(SolverError):
    """The matrix determines no solution."""


@contextmanager
def located(where: str) -> Iterator[None]:
    """Say where a solver's failure happened."""
    try:
        yield
    except SolverError as error:
        error.args = (f"{where}: {error}",)
        raise


def not_finite(what: str) -> SolverError:
    """The error for NaN or infinity in a quantity."""
    return SolverError(
        f"{what} holds NaN or infinity. Look for a division by zero, or a root or logarithm of a "
        "value out of range; with an explicit scheme, take shorter steps."
    )


def singular() -> SolverError:
    """The error for a matrix that determines no solution."""
    return SingularError(
        "the matrix is singular to working precision. Look for a missing Dirichlet condition, a "
        "free rigid motion, or a coefficient that is zero. Name a pressure or potential that is "
        "known only up to a constant as the problem's zero_mean."
    )


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for the reason why a solver stopped."""
    names = [name for name, value in vars(reasons).items() if name.isupper() and value == code]
    return names[0] if names else str(code)
