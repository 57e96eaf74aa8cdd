"""Anything that is evaluated and differentiated: a residual's terms, functionals, data, maps."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._arrays import Array
from ..schemes.step import Step
from ..variables.charts import Chart, Spread
from ..variables.expressions import Clock, Symbolic, Terminal, terminals
from ..variables.gradient import Direction, Gradient
from ..variables.shape import Shape
from .support import Slope, Support, dense


class Visit(Protocol):
    """A point of a run, of which no more is computed than a term asks for."""

    def take(self, support: Support) -> Array:
        """Some entries of the jets, which must be left as they are."""

    def loaded(self) -> "Instant":
        """All of it. Collective."""

    def note(self, key: Hashable, arrays: list[Array], global_size: int) -> None:
        """Keep what a later visit would compute again, if there is room. All ranks do alike."""

    def recall(self, key: Hashable) -> list[Array] | None:
        """What has been kept, which must be left as it is."""


class Instant(NamedTuple):
    """Where a term is evaluated. The states' functions and the clocks hold these values too."""

    jets: Array = np.zeros((0, 0))
    tangents: Array = np.zeros((0, 0))
    """The change in the jets, for a term's tangent."""
    step: Step | None = None
    clocks: Sequence[Clock] = ()

    def set_time(self, time: float) -> None:
        """Move the clocks. A term that does so puts them back."""
        for clock in self.clocks:
            clock.set_time(time)

    def take(self, support: Support) -> Array:
        return support.of(self.jets)

    def loaded(self) -> "Instant":
        return self

    def note(self, key: Hashable, arrays: list[Array], global_size: int) -> None:
        pass

    def recall(self, key: Hashable) -> None:
        return None


NOWHERE = Instant()
"""For a term of the variables alone."""


class Accumulator(Protocol):
    """One sweep's sum of ``weight . value``, differentiated. Every method is collective."""

    def add(self, at: Instant, weight: Array) -> Array | None:
        """Add the derivative by the variables, and return that by the jets, if there is any."""

    def flush(self) -> None:
        """Move what it has put off into the gradient."""


class Term(ABC):
    """A number or a vector that depends on the jets, the time and the variables.

    Its second derivatives are the adjoint of its tangent. Every method is collective.
    """

    expressions: Sequence[Symbolic] = ()
    """All the UFL that it rests on."""
    places: Sequence[Array] = ()
    """What else it rests on. Restart folders are named by both."""

    @property
    def inputs(self) -> list[Terminal]:
        """The functions and constants that it reads."""
        return terminals(*self.expressions)

    def facts(self) -> list[Spread]:
        """Its ``places``, as ranks with other shares of the mesh would have them too."""
        return [*map(Spread, self.places)]

    def chart(self) -> Chart | None:
        """That of its samples, if their order depends on the ranks."""
        return None

    def feels(self, shape: Shape) -> bool:
        """Whether it may depend on where a shape's mesh is."""
        return True

    def refresh(self) -> None:  # noqa: B027
        """Bring what it assembles once up to date. This may overwrite the loaded jets."""

    @abstractmethod
    def value(self, at: Instant) -> Array:
        """This rank's entries of a vector, or else numbers that are the same on all ranks."""

    @abstractmethod
    def tangent(self, direction: Direction) -> "Term":
        """Its first-order change, along a direction and an instant's tangents."""

    @abstractmethod
    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        """A sum over about so many instants. Making it may overwrite the loaded jets."""

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> Array | None:
        """A sum of one instant."""
        total = self.adjoint(gradient, 1)
        cotangent = total.add(at, weight)
        total.flush()
        return cotangent

    def sample(self, at: Visit) -> Array:
        """``value``, at a point that need not be loaded."""
        return self.value(at.loaded())

    def add_seeded(self, weight: Array, gradient: Gradient, at: Visit) -> Slope | None:
        """``add_adjoint``, likewise."""
        return self.add_adjoint(weight, gradient, at.loaded())


class DirectTerm(Term):
    """One whose adjoint puts nothing off."""

    @abstractmethod
    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> Array | None:
        """Add the derivative of ``weight . value`` by the variables; return that by the jets."""

    def adjoint(self, gradient: Gradient, count: int) -> Accumulator:
        return _DirectSum(self, gradient)


class SparseTerm(DirectTerm):
    """One that loads a point only if a few entries of its jets will not do."""

    @abstractmethod
    def sample(self, at: Visit) -> Array: ...

    @abstractmethod
    def add_seeded(self, weight: Array, gradient: Gradient, at: Visit) -> Slope | None: ...

    def value(self, at: Instant) -> Array:
        return self.sample(at)

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> Array | None:
        slope = self.add_seeded(weight, gradient, at)
        return None if slope is None else dense(slope, at.jets.shape)


class _DirectSum(NamedTuple):
    term: Term
    gradient: Gradient

    def add(self, at: Instant, weight: Array) -> Array | None:
        return self.term.add_adjoint(weight, self.gradient, at)

    def flush(self) -> None:
        pass
