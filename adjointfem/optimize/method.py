"""What an optimisation method is."""

from abc import ABC, abstractmethod
from numbers import Real

import numpy as np

from .._arrays import Array
from .program import Program
from .progress import Progress, Stop

_NO_STEP = 1e-13


class Method(ABC):
    """A way to go from one iterate to the next."""

    @abstractmethod
    def _check(self, program: Program) -> None:
        """Refuse a program that it would not solve. Collective."""

    @abstractmethod
    def _iterate(self, progress: Progress) -> str:
        """Offer iterates until ``progress`` stops it, or return why it cannot. Collective."""


def refuse_constraints(program: Program, name: str) -> None:
    if program.is_constrained:
        raise ValueError(
            f'{name} takes no constraints. Use AugmentedLagrangian(), MMA() or SciPy("SLSQP").'
        )


def require_separable(program: Program, name: str) -> None:
    """For the methods that move each entry on its own, by parts of its range."""
    if not program.is_boxed():
        raise ValueError(
            f"{name} needs a finite lower and upper bound on every control. Give them, or use "
            "AugmentedLagrangian()."
        )
    if not all(block.is_local for block in program.product.blocks):
        raise ValueError(
            f'{name} treats each entry on its own, so its riesz is "L2" or "l2". Smooth the design '
            "with a HelmholtzFilter, or use AugmentedLagrangian()."
        )


def require_parts(method: Method, **options: object) -> None:
    """Refuse options outside (0, 1]. Only ``change`` may be None."""
    for name, value in options.items():
        if not (value is None and name == "change") and not (
            isinstance(value, Real) and 0 < float(value) <= 1
        ):
            raise ValueError(
                f"{type(method).__name__}'s {name} must be a number in (0, 1], not {value!r}."
            )


def stop_at_small_steps(progress: Progress, last: Array | None, change: float | None) -> bool:
    """Raise ``Stop`` if the last step, in parts of the ranges, is under ``change``. Collective.

    It returns whether that step was none at all.
    """
    largest = np.inf if last is None else progress.program.flat.largest(last)
    if change and largest < change and progress.is_feasible:
        raise Stop("small steps", f"no entry moved by more than {largest:.2e} of its range.")
    return largest < _NO_STEP
