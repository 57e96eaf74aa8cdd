"""The end of a chain, where functionals that belong to no problem are measured."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import not_finite
from ..assembly.layout import Layout
from ..sweeps.observation import Observation
from ..symbolic.structure import Structure
from ..terms.term import Observable
from ..variables.expressions import terminals
from ..variables.gradient import Direction, Gradient
from ..variables.shape import Shape
from ..variables.spaces import mesh_of_domain
from .callbacks import Callback
from .links import Change, Cotangent, Link
from .recorder import Samples


class Closing:
    """To a functional, it is a steady problem with no unknown."""

    order, timeline = 0, None

    def __init__(self, domains: Sequence[ufl.Mesh]) -> None:
        self.layout = Layout([], *map(mesh_of_domain, domains))
        self.structure = Structure(ufl.Form([]), self.layout)


class ClosingLink(Link):
    """Samples its observations once, when all results are known."""

    def __init__(self, closing: Closing, observations: Sequence[Observation]) -> None:
        self.mesh, self.observations, self._jets = (
            closing.layout.mesh,
            observations,
            closing.layout.zeros(1),
        )
        self.observed = terminals(
            *(observation.observable.symbolic for observation in observations)
        )
        self._direction, self._meshes = Direction({}), closing.layout.meshes
        self._changes: dict[tuple[Observation, bool], Observable] = {}

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._meshes

    def feels(self, shape: Shape) -> bool:
        return False

    def solve(self, callback: Callback | None, samples: bool) -> None:
        return None

    def sample(self, observations: Sequence[Observation]) -> Samples:
        samples = {
            observation: self._sample(observation.observable) for observation in observations
        }
        if not all(np.isfinite(sample).all() for sample in samples.values()):
            raise not_finite("The functional")
        return samples

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        self._direction = direction
        return Change(samples={p: self._sample(self._varied(p, True)) for p in self.observations})

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        for first in firsts:
            for observation in filter(first.seeds.__contains__, self.observations):
                observation.observable.add_adjoint(
                    self._jets, first.seeds[observation][0], first.gradient
                )

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        self.adjoint([*firsts, *seconds], None)
        self._add_curvatures(firsts, [second.gradient for second in seconds], exact)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        self.adjoint(firsts, None)
        self._add_curvatures(firsts, products, True)
        return 0.0

    def _add_curvatures(
        self, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> None:
        for first, product in zip(firsts, products, strict=True):
            for observation in filter(first.seeds.__contains__, self.observations):
                self._varied(observation, exact).add_adjoint(
                    self._jets, first.seeds[observation][0], product
                )

    def _varied(self, observation: Observation, exact: bool) -> Observable:
        if (observation, exact) not in self._changes:
            self._changes[observation, exact] = observation.observable.tangent(
                self._direction, exact
            )
        return self._changes[observation, exact]

    def _sample(self, observable: Observable) -> Array:
        observable.refresh()
        return np.array([observable.value(self._jets)])
