"""What every time scheme provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral, Real

from .table import Table


class Scheme(ABC):
    """A time scheme: a function from an equation's order and the recent steps to a table."""

    @property
    @abstractmethod
    def accuracy(self) -> int:
        """The order of convergence."""

    @property
    def depth(self) -> int:
        """How many earlier time levels a step uses."""
        return 1

    @property
    def starting_steps(self) -> int:
        """How many Runge-Kutta steps must make the levels that its first own step needs."""
        return self.depth - 1

    @abstractmethod
    def table(self, order: int, sizes: Sequence[float]) -> Table:
        """The step of size ``sizes[0]`` for fields of the given order in time.

        ``sizes`` goes on with the steps before, ``depth`` in all if there are so many.
        """

    def differences_data(self, order: int) -> bool:
        """Whether the rates of Dirichlet data are the scheme's differences, not exact ones."""
        return False

    def at_levels(self) -> "Scheme":
        """The form of the scheme in which each time level solves R = 0."""
        return self

    def for_index_three(self) -> "Scheme | None":
        """The form of the scheme whose multipliers converge under position constraints, if any."""
        return self.at_levels()


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse a parameter that is not a number in a closed interval."""
    if not (isinstance(value, Real) and lowest <= value <= highest):
        raise ValueError(f"{name} must be a number from {lowest} to {highest}, not {value!r}.")


def require_order(name: str, order: object, highest: int) -> None:
    """Refuse an order that a family of schemes does not have."""
    if not (isinstance(order, Integral) and 1 <= int(order) <= highest):
        raise ValueError(f"{name} has the orders 1 to {highest}, not {order!r}.")
