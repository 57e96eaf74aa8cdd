"""Fixed-point iteration."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from ..linalg.inverse import MatrixSolver
from .convergence import Convergence
from .system import StageSystem


@dataclass(frozen=True, kw_only=True)
class Picard:
    """Iterate ``u <- u - relaxation K(u)^-1 R(u)``, where ``R(u) = K(u) u - f(u)``.

    K is found from the residual: each product keeps the factor with the highest derivative and
    freezes the others, which gives ``k(T_old) grad T`` and Oseen's equation. It converges more
    slowly than Newton's method, but from further away.

    Derivatives always use the true tangent.

    Args:
        until: Newton takes over once the residual has fallen by this factor. With 0 it never does.
        relaxation: Between 0 and 2.
        max_iterations: Newton also takes over after so many, unless ``until`` is 0.

    Example:
        >>> nonlinear = (1 + u**2) * inner(grad(u), grad(v)) * dx - 14 / 3 * v * ds("right")
        >>> af.SteadyProblem(nonlinear, u, bcs, picard=af.Picard(until=0.1)).solve()
        >>> af.integrate(u * ds("right"))  # where u + u^3 / 3 = 14 / 3
        2.0
    """

    until: float = 1e-2
    relaxation: float = 1.0
    max_iterations: int = 100

    def __post_init__(self) -> None:
        if not (isinstance(self.until, Real) and 0 <= self.until < 1):
            raise ValueError(f"Picard's until must be at least 0 and under 1, not {self.until!r}.")
        if not (isinstance(self.relaxation, Real) and 0 < self.relaxation < 2):
            raise ValueError(f"Picard's relaxation must be in (0, 2), not {self.relaxation!r}.")
        if not (isinstance(self.max_iterations, Integral) and self.max_iterations > 0):
            raise ValueError(
                f"Picard's max_iterations must be a positive integer, not {self.max_iterations!r}."
            )


def iterate(
    picard: Picard,
    system: StageSystem,
    linear: MatrixSolver,
    unknown: Array,
    convergence: Convergence,
) -> Array:
    """The last iterate, which has converged unless Newton is to follow. Collective."""
    step = np.zeros_like(unknown)
    for iteration in range(picard.max_iterations + 1):
        jets = system.moved(unknown)
        residual = system.residual(jets)
        if convergence.is_met(iteration, jets, residual, step, system.lowest(jets)):
            return unknown
        if iteration < picard.max_iterations:
            step = picard.relaxation * system.linearised(linear, jets, frozen=True).solve(residual)
            unknown = unknown - step
    if picard.until:
        return unknown
    raise SolverError(
        f"Picard's iteration has not converged in {picard.max_iterations} iterations. Allow more, "
        "lower its relaxation, or let Newton's method finish with until > 0."
    )
