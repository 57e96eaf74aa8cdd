"""Failures of a solve."""

from collections.abc import Callable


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


class located:  # noqa: N801
    """Say where a solver's failure happened. A function is only called then."""

    def __init__(self, where: str | Callable[[], str]) -> None:
        self._where = where

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        if isinstance(error, SolverError):
            error.args = (f"{self._where() if callable(self._where) else self._where}: {error}",)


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
