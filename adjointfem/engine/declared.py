"""What all kinds of problem have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

from .._arrays import Array
from ..assembly.layout import Layout
from ..schemes.timeline import Weights
from ..sweeps.observation import Observation
from ..symbolic.structure import Structure
from ..variables.expressions import Terminal, among
from .callbacks import Callback
from .derived import sources_behind, update_derived
from .links import Link


class Axis(Protocol):
    """The levels in time, or in frequency, at which a problem has states."""

    @property
    def times(self) -> Array: ...

    @property
    def quantity(self) -> str:
        """Either "time" or "frequency"."""

    def scheme_weights(self) -> Weights:
        """The natural rule of quadrature."""

    def level_weights(self, at_levels: Array) -> Weights:
        """A rule that looks at the levels alone."""

    def interpolation_weights(self, time: float, count: int | None = None) -> Array:
        """The levels' weights in a value anywhere."""


class Site(Protocol):
    """Where functionals are measured: states, with their rates up to an order, along an axis."""

    @property
    def layout(self) -> Layout: ...

    @property
    def order(self) -> int: ...

    @property
    def structure(self) -> Structure: ...

    @property
    def timeline(self) -> Axis | None: ...


class AnyProblem(ABC):
    """Something that a user lists in a chain."""

    @property
    def _site(self) -> Site | None:
        """With none, functionals of its results are measured by later links."""
        return None

    @property
    @abstractmethod
    def _states(self) -> Any:
        """Its main results, in the lists that the user knows them in."""

    @abstractmethod
    def _results(self) -> Sequence[Terminal]:
        """All functions and constants that it computes."""

    @abstractmethod
    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        """A new link. ``time`` and ``place`` are as in ``Run``. Collective."""

    def _solve_alone(self, link: Link, callback: Callback | None) -> None:
        if any(among(source, self._results()) for source in sources_behind(link.inputs)):
            raise ValueError(
                "The problem reads a design field that follows from its own state. Write that "
                "field as plain UFL in the residual."
            )
        update_derived(link.inputs)
        link.solve(callback, samples=False)
