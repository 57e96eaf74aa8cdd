"""What a scheme must know of an equation."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace

type Jet = tuple[int, int]
"""A field and how often it is differentiated in time."""


@dataclass(frozen=True, eq=False)
class Outline:
    """An equation's fields, by their numbers. Each has a row of the residual."""

    orders: Mapping[int, int]
    """Each one's highest time derivative."""
    lags: Mapping[int, int] = field(default_factory=dict)
    """How often its row must be differentiated before it holds a highest derivative or an algebraic
    field: 1 for incompressibility, and 2 for a constraint on a position."""
    internal: frozenset[int] = frozenset()
    """Those that are eliminated point by point."""
    recalled: frozenset[int] = frozenset()
    """Those that hold an earlier value of another."""
    terms: Mapping[frozenset[str], Collection[tuple[int, Jet | None]]] = field(default_factory=dict)
    """For the terms with each set of labels, their rows and the jets that those hold."""
    describe: Callable[[int], str] = str
    fields_of: Callable[[object], Collection[int]] = lambda _: ()
    """The fields that a user names by a state, or by a part of one."""

    @property
    def lag(self) -> int:
        return max(self.lags.values(), default=0)

    @property
    def solved(self) -> set[int]:
        """The fields of the global system."""
        return self.orders.keys() - self.internal - self.recalled

    @property
    def has_singular_mass(self) -> bool:
        is_algebraic = self.lag > 0 or any(self.orders[f] == 0 for f in self.solved)
        return is_algebraic and max(self.orders.values()) > 0

    def on(self, fields: Collection[int]) -> "Outline":
        """That of some fields' rows."""
        orders = {f: self.orders[f] for f in fields}
        return replace(self, orders=orders, lags={f: self.lags.get(f, 0) for f in fields})
