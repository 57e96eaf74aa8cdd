"""What an optimisation method is."""

from abc import ABC, abstractmethod
from numbers import Real

from .program import Program
from .progress import Progress


class Method(ABC):
    """A way to go from one iterate to the next."""

    _round_length = 50
    """The most iterations between two updates of local multipliers, at which it starts afresh."""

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
