"""What an optimisation method is."""

from abc import ABC, abstractmethod

from .program import Program
from .progress import Progress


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
