"""Functions that follow from others."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Self
from weakref import WeakValueDictionary

from .._repr import BriefFunction
from ..variables.expressions import Terminal
from ..variables.series import origin_of
from .links import Link


class Derived(BriefFunction):
    """A function that is computed from others, and brings its own link to any chain."""

    _sources: Sequence[Terminal]

    def __new__(cls, *_: object, **__: object) -> Self:
        return object.__new__(cls)  # UFL's would look for a space in the first argument

    def update(self) -> None:
        """Compute it from the present values of all that it rests on. Collective.

        A problem or a reduced functional that reads it does so by itself.
        """
        update_derived([self])

    @abstractmethod
    def _compute(self) -> None:
        """Follow the sources as they stand. Collective."""

    @abstractmethod
    def _link(self) -> Link:
        """That which computes it."""


MOTIONS: "WeakValueDictionary[int, Derived]" = WeakValueDictionary()
"""Those that move a mesh. No form shows that it needs one, so a chain looks for forgotten ones."""


def derived_in(terminals: Iterable[Terminal]) -> list[Derived]:
    """The derived functions among some terminals and behind them, each after its sources."""
    found: dict[int, Derived] = {}
    for terminal in map(origin_of, terminals):
        if isinstance(terminal, Derived) and id(terminal) not in found:
            found |= {id(f): f for f in (*derived_in(terminal._sources), terminal)}
    return list(found.values())


def sources_behind(terminals: Iterable[Terminal]) -> list[Terminal]:
    """All that the derived functions among some terminals rest on."""
    return [source for function in derived_in(terminals) for source in function._sources]


def update_derived(terminals: Iterable[Terminal]) -> None:
    """Bring the derived functions among some terminals up to date. Collective."""
    for function in derived_in(terminals):
        function._compute()
