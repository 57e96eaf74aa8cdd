"""Links in run order, where later ones read the results of earlier ones."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

import numpy as np

from .._arrays import SCALAR, Array
from .._profile import sweeping
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, among, values_of
from ..variables.gradient import Direction, Gradient, Variable, set_entries, twin_of, variables_of
from ..variables.series import origin_of
from ..variables.shape import Shape
from .callbacks import Callback
from .guards import restored
from .links import Change, Cotangent, Link
from .recorder import Samples


class Tangent(dict[Link, Change]):
    """The first-order change in each link."""

    @cached_property
    def samples(self) -> Samples:
        return {
            observation: s for change in self.values() for observation, s in change.samples.items()
        }

    @property
    def results(self) -> dict[Variable, Array]:
        return {variable: r for change in self.values() for variable, r in change.results.items()}


class Chain:
    """Runs its links forward, and then backward. Every method is collective.

    ``direction`` gives the functions and constants that hold a change in the controls. Adjoints
    may start from the ``exposed`` results. With no ``controls``, any input may be one.
    """

    def __init__(
        self,
        links: Sequence[Link],
        controls: Sequence[Terminal] | None,
        direction: Callable[[], Direction],
        exposed: Sequence[Terminal] = (),
    ) -> None:
        self.links, self._direction = links, direction
        moved = _moved_by(controls, links)
        self.joints = [
            result
            for i, link in enumerate(links)
            for result in link.results
            if isinstance(result, Shape)
            or among(result, exposed)
            or (among(result, moved) and any(_reads(later, [result]) for later in links[i + 1 :]))
        ]
        """The results that derivatives pass through."""

    @property
    def outputs(self) -> list[Terminal]:
        """All that the solves set."""
        return [terminal for link in self.links for terminal in link.outputs]

    def gradient(self, controls: Sequence[Terminal]) -> Gradient:
        """A gradient of zero, ready to be taken back."""
        return Gradient([*controls, *self.joints])

    def solve(self, callback: Callback | None, samples: bool) -> dict[Link, Samples]:
        """Solve those links whose inputs have changed; take their ``samples`` on the way."""
        with restored(self.outputs, only_on_failure=True):
            solved: dict[Link, Samples] = {}
            for link in self.links:
                if (found := link.solve(callback, samples)) is not None:
                    solved[link] = found
                    for later, feed in self._fed_by(link):
                        later.receive((found or link.sample([feed]))[feed], is_change=False)
        return solved

    def load_results(self) -> None:
        """Put the solutions back in the states, after a sweep has used them."""
        for link in self.links:
            link.load_results()

    def tangent(self, callback: Callback | None = None, keep: bool = False) -> Tangent:
        """The change along the direction's present values; ``keep`` it for a backward sweep."""
        tangent = Tangent()
        for link, direction in self._directions.items():
            tangent[link] = link.tangent(direction, keep, callback)
            for later, feed in self._fed_by(link):
                later.receive(tangent[link].samples[feed], is_change=True)
            for variable, entries in tangent[link].results.items():
                if variable in self._joint_changes:
                    set_entries(self._joint_changes[variable], entries)
        return tangent

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None = None) -> None:
        """Complete the gradients, in one backward sweep."""
        with self._backward() as links:
            for link in links:
                link.adjoint(firsts, callback)

    def second_adjoint(
        self,
        tangent: Tangent,
        firsts: Sequence[Cotangent],
        seconds: Sequence[Cotangent],
        exact: bool = True,
    ) -> None:
        """Complete ``seconds``, which are the change in ``firsts`` along a tangent."""
        with self._backward() as links:
            for link in links:
                link.second_adjoint(tangent[link], firsts, seconds, exact)

    def curvature(
        self, tangent: Tangent, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array:
        """This rank's share of each Lagrangian's second derivative along a tangent.

        The terms in the controls are left in ``products``.
        """
        shares = np.zeros(len(firsts), dtype=SCALAR)
        with self._backward() as links:
            for link in links:
                for variable in self._joints_of(link):
                    change = values_of(self._joint_changes[variable])
                    shares += [
                        np.sum(each.pop_share(variable.terminal) * change) for each in products
                    ]
                shares += link.curvature(tangent[link], firsts, products)
        return shares

    @contextmanager
    def _backward(self) -> Iterator[Iterator[Link]]:
        with sweeping("backward"):
            try:
                yield reversed(self.links)
            finally:
                self.load_results()

    def _fed_by(self, link: Link) -> list[tuple[Link, Observation]]:
        return [(x, x.feed) for x in self.links if x.feed and x.feed in link.observations]

    def _joints_of(self, link: Link) -> list[Variable]:
        return [Variable(result) for result in link.results if among(result, self.joints)]

    @cached_property
    def _joint_changes(self) -> dict[Variable, Terminal]:
        return {Variable(joint): twin_of(joint) for joint in self.joints}

    @cached_property
    def _directions(self) -> dict[Link, Direction]:
        """What each link sees: the change in the controls, and in the earlier links' results."""
        changes, directions = dict(self._direction().changes), {}
        for link in self.links:
            directions[link] = Direction(dict(changes))
            for joint in self._joints_of(link):
                twins = _views([self._joint_changes[joint]])
                changes |= dict(zip(variables_of(joint.terminal), twins, strict=True))
        return directions


def _views(terminals: Sequence[Terminal]) -> list[Terminal]:
    return [variable.terminal for terminal in terminals for variable in variables_of(terminal)]


def _reads(link: Link, terminals: Sequence[Terminal]) -> bool:
    return any(among(origin_of(read), terminals) for read in (*link.inputs, *link.observed))


def _moved_by(controls: Sequence[Terminal] | None, links: Sequence[Link]) -> list[Terminal]:
    """The controls, and the results that they may change. No derivative is taken by the others."""
    if controls is None:
        return [result for link in links for result in link.results]
    moved = list(controls)
    for link in links:
        shapes = [terminal for terminal in moved if isinstance(terminal, Shape)]
        if _reads(link, moved) or any(map(link.feels, shapes)):
            moved += link.results
    return moved
