"""The end of a chain, where functionals that belong to no problem are measured."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx.mesh import Mesh

from .._errors import not_finite
from ..forms.layout import Layout
from ..forms.observable import Observable
from ..forms.shape import Shape
from ..forms.spaces import mesh_of_domain
from ..forms.structure import Structure
from ..forms.symbolic import Array, terminals
from ..forms.variables import Direction, Gradient
from ..sweeps.probe import Probe
from .callbacks import Callback
from .links import Change, Cotangent, Link
from .sampling import Samples


class Closing:
    """To a functional, it is a steady problem with no unknown."""

    order, timeline = 0, None

    def __init__(self, domains: Sequence[ufl.Mesh]) -> None:
        self.layout = Layout([], *map(mesh_of_domain, domains))
        self.structure = Structure(ufl.Form([]), self.layout)


class ClosingLink(Link):
    """Samples its probes once, when all results are known."""

    def __init__(self, closing: Closing, probes: Sequence[Probe]) -> None:
        self.mesh, self.probes, self._jets = closing.layout.mesh, probes, closing.layout.zeros(1)
        self.observed = terminals(*(probe.observable.symbolic for probe in probes))
        self._direction, self._meshes = Direction({}), closing.layout.meshes
        self._changes: dict[tuple[Probe, bool], Observable] = {}

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._meshes

    def feels(self, shape: Shape) -> bool:
        return False

    def solve(self, callback: Callback | None, samples: bool) -> None:
        return None

    def sample(self, probes: Sequence[Probe]) -> Samples:
        samples = {probe: self._sample(probe.observable) for probe in probes}
        if not all(np.isfinite(sample).all() for sample in samples.values()):
            raise not_finite("The functional")
        return samples

    def vary(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        self._direction = direction
        return Change(samples={p: self._sample(self._varied(p, True)) for p in self.probes})

    def pull_back(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        for first in firsts:
            for probe in filter(first.seeds.__contains__, self.probes):
                probe.observable.pull_back(self._jets, first.seeds[probe][0], first.gradient)

    def pull_back_twice(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        self.pull_back([*firsts, *seconds], None)
        self._add_curvatures(firsts, [second.gradient for second in seconds], exact)

    def bend(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        self.pull_back(firsts, None)
        self._add_curvatures(firsts, products, True)
        return 0.0

    def _add_curvatures(
        self, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> None:
        for first, product in zip(firsts, products, strict=True):
            for probe in filter(first.seeds.__contains__, self.probes):
                self._varied(probe, exact).pull_back(self._jets, first.seeds[probe][0], product)

    def _varied(self, probe: Probe, exact: bool) -> Observable:
        if (probe, exact) not in self._changes:
            self._changes[probe, exact] = probe.observable.varied(self._direction, exact)
        return self._changes[probe, exact]

    def _sample(self, observable: Observable) -> Array:
        observable.refresh()
        return np.array([observable.value(self._jets)])
