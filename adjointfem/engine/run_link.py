"""A steady or transient problem as a link."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from dolfinx.mesh import Mesh

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..storage.trajectories import Pieces
from ..sweeps.adjoint import Adjoint
from ..sweeps.backward import Adjoints
from ..sweeps.curvature import Curvature
from ..sweeps.observation import Observation, Seeds
from ..sweeps.tangent import Variation
from ..variables.expressions import Terminal
from ..variables.gradient import Direction, Gradient, Variable
from .callbacks import Callback
from .links import Change, Cotangent, Link
from .recorder import Samples
from .run import Run


class RunLink(Link):
    """Its results are the last level's states and rates."""

    def __init__(self, run: Run) -> None:
        self.run, self._layout, self.mesh = run, run.layout, run.layout.mesh
        self.inputs, self.observations, self.observed = run.inputs, run.observations, run.observed
        self.results = run.layout.functions_up_to(run.model.order)
        self._variation: Variation | None = None

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._layout.meshes

    @property
    def outputs(self) -> Sequence[Terminal]:
        return self.run.outputs

    def expect_adjoints(self, count: int) -> None:
        self.run.model.solver.columns = count

    def fixed_arrays(self) -> Sequence[Array]:
        return self.run.model.boundary.fixed_arrays()

    def solve(self, callback: Callback | None, samples: bool) -> Samples | None:
        return self.run.solve(callback, samples)

    def load_results(self) -> None:
        self.run.load_last_level()

    def sample(self, observations: Sequence[Observation]) -> Samples:
        return self.run.sample(observations)

    def visit(self, observation: Observation) -> Iterator[object]:
        for taken in self.run.visit([observation]):
            for point in range(len(taken.points)):
                if (taken.step.number, point) in observation.rows:
                    self.run.system.load_point(taken, point)
                    yield point

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        system, layout = self.run.system, self._layout
        if self._variation is None or self._variation.system.steps is not system.steps:
            self._variation = Variation(system, direction)
        steps, samples = self.run.sweep_tangent(self._variation, keep, callback)
        results = {
            Variable(function): vector[block]
            for k, vector in enumerate(steps.last.tangents[-1])
            for function, block in zip(layout.functions(k), layout.blocks, strict=True)
        }
        return Change(results, samples, steps)

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        self.run.refresh()
        self.run.sweep_back(Adjoints(self._adjoints(firsts)), None, callback)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        self.run.refresh()
        along = self._along(change)
        first, second = self._adjoints(firsts if exact else []), self._adjoints(seconds)
        curvatures = [
            Curvature(along[0], first[i] if exact else None, self._own(c.seeds), a.gradient, a.add)
            for i, (c, a) in enumerate(zip(firsts, second, strict=True))
        ]
        self.run.sweep_back(Adjoints(first, curvatures, second), along)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array:
        self.run.refresh()
        along, first = self._along(change), self._adjoints(firsts)
        shares = np.zeros(len(first), dtype=SCALAR)

        def pair(i: int, _: int, cotangent: Array) -> None:
            shares[i] += np.sum(cotangent * self._layout.loaded_tangents)

        curvatures = [
            Curvature(along[0], adjoint, adjoint.seeds, product, partial(pair, i))
            for i, (adjoint, product) in enumerate(zip(first, products, strict=True))
        ]
        self.run.sweep_back(Adjoints(first, curvatures), along)
        return shares

    def _along(self, change: Change) -> tuple[Variation, Pieces]:
        assert self._variation is not None
        assert isinstance(change.kept, Pieces)
        return self._variation, change.kept

    def _adjoints(self, cotangents: Sequence[Cotangent]) -> list[Adjoint]:
        finals = [self._take_final(cotangent.gradient) for cotangent in cotangents]
        return [
            Adjoint(self.run.system, self._own(cotangent.seeds), cotangent.gradient, final)
            for cotangent, final in zip(cotangents, finals, strict=True)
        ]

    def _own(self, seeds: Seeds) -> Seeds:
        return {
            observation: seed
            for observation, seed in seeds.items()
            if observation in self.observations
        }

    def _take_final(self, gradient: Gradient) -> Array | None:
        """Remove the derivative by the results from a gradient, as a seed for the last jets."""
        layout = self._layout
        final = layout.zeros(self.run.model.order + 1)
        for k in range(len(final)):
            shares = [gradient.pop(Variable(f), 0 * f.x.array) for f in layout.functions(k)]
            final[k] = layout.summed(shares)
        return final if on_any_rank(layout.comm, final.any()) else None
