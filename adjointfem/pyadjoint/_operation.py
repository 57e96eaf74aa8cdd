"""A chain as a map from some inputs to some outputs, with its derivatives."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from dolfinx import fem

from .._arrays import Array
from .._parallel import on_any_rank
from ..engine.chain import Tangent
from ..engine.links import Cotangent
from ..engine.run_link import RunLink
from ..functionals.algebra import Functional
from ..sensitivity.controls import Controls
from ..sensitivity.evaluation import Evaluation
from ..sweeps.observation import Seeds
from ..variables.expressions import Terminal, among, values_of
from ..variables.gradient import Gradient, Variable
from ..variables.spaces import owned_size
from ..variables.watch import fingerprint

type Output = fem.Function | Functional
type Weights = Sequence[Array | None]
"""A cotangent for each output: a number, or a field's summed entries. None is zero."""


class Operation:
    """``y = f(x)``, where x are the controls, and y the outputs' numbers or owned entries.

    Other operations may share its problems. So it keeps all else that the chain reads, and the
    guesses of nonlinear solves, as it finds them now. Every method is collective.
    """

    def __init__(
        self, evaluation: Evaluation, controls: Controls, outputs: Sequence[Output]
    ) -> None:
        self.inputs, self.outputs, self.comm = controls.terminals, outputs, controls.comm
        self.chain, self._evaluation, self._controls = evaluation.chain, evaluation, controls
        links, set_here = self.chain.links, self.chain.outputs
        read = {id(t): t for link in links for t in (*link.inputs, *link.observed)}.values()
        self._data = [values_of(t) for t in read if not among(t, [*self.inputs, *set_here])]
        self._data += [array for link in links for array in link.fixed_arrays()]
        self._states = [values_of(terminal) for terminal in set_here]
        self._own_data, self._guesses = _copies(self._data), _copies(self._states)
        self._tangent: tuple[Tangent, bytes, list[object]] | None = None

    def value(self, x: Sequence[Array], leave_states: bool = False) -> list[Any]:
        """``f(x)``."""
        self._tangent = None
        with self._solved_at(x, leave_states) as numbers:
            fields = {
                Variable(field): field.x.array[: owned_size(field.function_space)].copy()
                for field in self.outputs
                if isinstance(field, fem.Function)
            }
            return self._in_order(numbers, fields)

    def tangent(self, x: Sequence[Array], dx: Sequence[object]) -> list[Any]:
        """``f'(x) dx``."""
        with self._solved_at(x):
            tangent = self._tangent_along(x, dx)
            return self._in_order(self._evaluation.changes(tangent), tangent.results)

    def adjoint(self, x: Sequence[Array], w: Weights, by: Sequence[Terminal]) -> Gradient:
        """``f'(x)^T w``, by some of the inputs."""
        with self._solved_at(x):
            first = self._cotangent(w, by)
            self.chain.adjoint([first])
        return first.gradient

    def second_adjoint(
        self,
        x: Sequence[Array],
        dx: Sequence[object],
        w: Weights,
        dw: Weights,
        by: Sequence[Terminal],
    ) -> Gradient:
        """The change in ``adjoint`` along dx and dw: ``w . f''(x) dx + f'(x)^T dw``."""
        with self._solved_at(x):
            tangent = self._tangent_along(x, dx)
            self._tangent = None  # it is as large as the solution
            first, second = self._cotangent(w, []), self._cotangent(dw, by)
            for number, weight in self._functional_weights(w):
                changes = self._evaluation.seed_changes(number, tangent, second.gradient)
                _add(second.seeds, weight, changes)
            self.chain.second_adjoint(tangent, [first], [second])
        return second.gradient

    @contextmanager
    def _solved_at(self, x: Sequence[Array], leave_states: bool = False) -> Iterator[Array]:
        """The functionals' values. It solves only if x is new, and restores what it loads."""
        borrowed = [*map(values_of, self.inputs), *self._data]
        borrowed += [] if leave_states else self._states
        found = _copies(borrowed)
        try:
            _load([*self._data, *self._states], [*self._own_data, *self._guesses])
            self._controls.assign(x)
            self._controls.prepare()
            numbers = self._evaluation.values()
            self._own_data = _copies(self._data)  # a maximum's shift is among them
            yield numbers
        finally:
            _load(borrowed, found)

    def _tangent_along(self, x: Sequence[Array], dx: Sequence[object]) -> Tangent:
        """The last one, if it still holds: a tape asks for it before each Hessian product."""
        direction = self._controls.arrays(dx)
        key = fingerprint([*x, *direction])
        solutions: list[object] = [
            link.steps for link in self.chain.links if isinstance(link, RunLink)
        ]
        if self._tangent is not None:
            tangent, old_key, old_solutions = self._tangent
            is_stale = key != old_key or not all(among(s, old_solutions) for s in solutions)
            if not on_any_rank(self.comm, is_stale):
                return tangent
        self._tangent = None
        self._controls.aim(direction)
        self._tangent = (self.chain.tangent(keep=True), key, solutions)
        return self._tangent[0]

    def _cotangent(self, w: Weights, by: Sequence[Terminal]) -> Cotangent:
        cotangent = Cotangent({}, self.chain.gradient(by))
        for number, weight in self._functional_weights(w):
            _add(cotangent.seeds, weight, self._evaluation.seeds(number, cotangent.gradient))
        for field, entries in zip(self.outputs, w, strict=True):
            if isinstance(field, fem.Function) and entries is not None:
                # A gradient's ghosts are added to their owners, which hold the whole sum already.
                owned = owned_size(field.function_space)
                cotangent.gradient[Variable(field)][:owned] += entries[:owned]
        return cotangent

    def _functional_weights(self, w: Weights) -> list[tuple[int, Array]]:
        weights = [
            part for y, part in zip(self.outputs, w, strict=True) if isinstance(y, Functional)
        ]
        return [(number, weight) for number, weight in enumerate(weights) if weight is not None]

    def _in_order(self, numbers: Array, fields: dict[Variable, Array]) -> list[Any]:
        remaining = iter(numbers.real.tolist())
        return [
            next(remaining) if isinstance(y, Functional) else fields[Variable(y)]
            for y in self.outputs
        ]


def _add(total: Seeds, weight: Array, seeds: Seeds) -> None:
    for observation, seed in seeds.items():
        total[observation] = total.get(observation, 0) + weight * seed


def _copies(arrays: Sequence[Array]) -> list[Array]:
    return [array.copy() for array in arrays]


def _load(targets: Sequence[Array], sources: Sequence[Array]) -> None:
    for target, source in zip(targets, sources, strict=True):
        target[...] = source
