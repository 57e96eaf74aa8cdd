"""The end of a chain, where functionals that belong to no problem are measured."""

from collections.abc import Sequence

import ufl
from dolfinx.mesh import Mesh

from .._errors import located
from ..assembly.layout import Layout
from ..sweeps.observation import Observation, SeededSum, inputs_of
from ..symbolic.structure import Structure
from ..terms.term import Instant
from ..variables.gradient import Direction, Gradient
from ..variables.shape import Shape
from ..variables.spaces import mesh_of_domain
from .callbacks import Callback
from .links import Change, Cotangent, Link
from .recorder import Recorder, Samples


class Closing:
    """To a functional, it is a steady problem with no unknown."""

    order, timeline = 0, None

    def __init__(self, domains: Sequence[ufl.Mesh]) -> None:
        self.layout = Layout([], *map(mesh_of_domain, domains))
        self.structure = Structure(ufl.Form([]), self.layout)


class ClosingLink(Link):
    """Samples its observations once, when all results are known."""

    def __init__(self, closing: Closing, observations: Sequence[Observation]) -> None:
        self.mesh, self._meshes = closing.layout.mesh, closing.layout.meshes
        self.observations, self.observed = observations, inputs_of(observations)
        self._at = Instant(closing.layout.zeros(1), closing.layout.zeros(1))

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._meshes

    def feels(self, shape: Shape) -> bool:
        return False

    def solve(self, callback: Callback | None, samples: bool) -> None:
        return None

    def sample(self, observations: Sequence[Observation]) -> Samples:
        with located("The evaluation failed"):
            return Recorder(observations).record(lambda _: self._at)

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        samples = Recorder(self.observations, direction).record(lambda _: self._at)
        return Change(direction, samples=samples)

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        self._add(firsts, [first.gradient for first in firsts], None)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        self.adjoint([*firsts, *seconds], None)
        direction = change.direction if exact else change.direction.gauss_newton
        self._add(firsts, [second.gradient for second in seconds], direction)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        self.adjoint(firsts, None)
        self._add(firsts, products, change.direction)
        return 0.0

    def _add(
        self,
        firsts: Sequence[Cotangent],
        gradients: Sequence[Gradient],
        direction: Direction | None,
    ) -> None:
        for first, gradient in zip(firsts, gradients, strict=True):
            SeededSum(self.own(first.seeds), gradient, direction).add((0, 0), self._at)
