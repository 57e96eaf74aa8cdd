"""What every time scheme provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral, Real
from typing import NamedTuple

from .held import HeldTable, differenced, sampled
from .outline import Outline
from .table import Table

# Below 1 by more than the round-off in a triple eigenvalue.
_DAMPED = 0.9999


class Kind(NamedTuple):
    """Fields that share their tables."""

    order: int
    parts: tuple[int, ...] = ()
    """Those of a splitting that move them."""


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

    @property
    def labels(self) -> frozenset[str]:
        """Those of the terms that its solves weight. It ignores all others."""
        return frozenset()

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

    @property
    def _split_labels(self) -> frozenset[str]:
        """Those of them that share the terms out among the parts of a splitting."""
        return frozenset()

    @property
    def _solves_levels(self) -> bool:
        """Whether each time level comes from a solve."""
        table = self._even_step(0)
        return len(table.fractions) - 1 in table.columns

    def _kind_of(self, field: int, order: int) -> Kind:
        return Kind(order)

    def _free_table(self, kind: Kind, sizes: Sequence[float]) -> Table:
        return self.table(kind.order, sizes)

    def _held_table(self, kind: Kind, free: Table, with_history: bool) -> HeldTable:
        if self.differences_data(kind.order):
            return differenced(free)
        return sampled(free, kind.order + 1, with_history)

    def _even_step(self, order: int) -> Table:
        return self.table(order, [1.0] * self.depth)

    def _damps(self, order: int) -> bool:
        return self._even_step(order).stiff_radius() < _DAMPED

    def _suited_to(self, outline: Outline) -> "Scheme":
        """Its form for an equation, or else an error that names what it cannot take."""
        if outline.internal and any(len(s.points) > 1 for s in self._even_step(1).solves):
            raise ValueError(
                f"{self!r} cannot take an InternalVariable, which is eliminated one stage at a "
                "time: its stages are coupled. Use DIRK or BDF, or make the variable a State."
            )
        suited = self._for_singular_mass(outline) if outline.has_singular_mass else self
        return suited.at_levels() if outline.internal or outline.recalled else suited

    def _for_singular_mass(self, outline: Outline) -> "Scheme":
        orders, lag = set(outline.orders.values()), outline.lag
        suited = self.for_index_three() if lag == 2 else self
        if not all(self._even_step(order).is_implicit for order in orders):
            fault = "it has an explicit stage or is not stiffly accurate"
        elif lag and not all(self._damps(order) for order in orders if order):
            fault = (
                "it does not damp errors in a constraint, so its multiplier would oscillate or grow"
            )
        elif suited is None:
            fault = (
                "its stages are of first order, so a position constraint's force would not converge"
            )
        else:
            return suited
        feature = "a constraint" if lag else "an algebraic field"
        raise ValueError(
            f"{self!r} cannot take an equation with {feature}: {fault}. Use BDF, DIRK(order), "
            "Radau, Bossak, GeneralizedAlpha with rho_inf < 1, or Theta with theta > 1/2."
        )


def require_between(name: str, value: float, lowest: float, highest: float) -> None:
    """Refuse a parameter that is not a number in a closed interval."""
    if not (isinstance(value, Real) and lowest <= value <= highest):
        raise ValueError(f"{name} must be a number from {lowest} to {highest}, not {value!r}.")


def require_order(name: str, order: object, orders: Sequence[int]) -> None:
    """Refuse an order that a family of schemes does not have."""
    if not (isinstance(order, Integral) and int(order) in orders):
        listed = f"1 to {orders[-1]}" if isinstance(orders, range) else str(orders)[1:-1]
        raise ValueError(f"{name} has the orders {listed}, not {order!r}.")
