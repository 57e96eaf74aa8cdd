"""What a functional looks at, at one point in time."""

from collections.abc import Sequence
from typing import Any, Protocol

from .._arrays import Array
from ..variables.expressions import Symbolic
from ..variables.gradient import Direction, Gradient


class Observable(Protocol):
    """A number or an array that depends on the loaded jets, the time and the variables.

    Every method is collective, and its results are the same on all ranks.
    """

    symbolic: Symbolic
    """All the UFL that it rests on."""
    places: Sequence[Array] = ()
    """Where on the mesh it looks, if its UFL does not say."""

    def refresh(self) -> None:
        """Bring what is assembled once up to date. This may overwrite the loaded jets."""

    def value(self, jets: Array) -> Any:
        """The value at the loaded jets."""

    def add_adjoint(self, jets: Array, seed: Any, gradient: Gradient) -> Array | None:
        """Add the derivative of ``seed . value`` by the variables; return that by the jets."""

    def tangent(self, direction: Direction, exact: bool) -> "Observable":
        """Its first-order change, along a direction and the loaded tangents.

        Unless ``exact``, second derivatives that a misfit's residual weights are left out.
        """
