"""A functional on a chain of its own, as a number that another chain reads."""

from collections.abc import Callable, Sequence

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import SCALAR, Array
from .._parallel import fail_together, on_any_rank
from ..engine.callbacks import Callback
from ..engine.declared import AnyProblem
from ..engine.links import Change, Cotangent, Link
from ..functionals.algebra import Functional
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal, among, values_of
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from .controls import Controls
from .derivatives import first_derivatives, hessian_products
from .evaluation import Evaluation
from .ordering import Listed
from .visibility import read_by, require_seen


class Nested(AnyProblem, Link):
    """Its one result is a functional's value. Its controls are all those of the outer chain."""

    def __init__(
        self,
        functional: Functional,
        problems: Sequence[Listed],
        controls: Controls,
        value: fem.Constant | None = None,
    ) -> None:
        self._declared, self._controls = (functional, problems), controls
        self._evaluation = evaluation = Evaluation([functional], problems, controls)
        links = evaluation.chain.links
        with fail_together(controls.comm):
            require_seen(controls.terminals, evaluation.chain)
        self.mesh = links[-1].mesh
        self.value = fem.Constant(self.mesh, SCALAR(np.nan)) if value is None else value
        self.results, self._computed = [self.value], evaluation.chain.outputs
        read = [*(t for link in links for t in link.inputs), *read_by(evaluation, 0)]
        self.inputs = [terminal for terminal in read if not among(terminal, self._computed)]
        self.peers = max((link.peers for link in links), key=MPI.Comm.Get_size)

    def by(self, controls: Controls) -> "Nested":
        """The same, for some controls that include its own."""
        is_same = {*map(id, controls.terminals)} == {*map(id, self._controls.terminals)}
        return self if is_same else Nested(*self._declared, controls, self.value)

    @property
    def meshes(self) -> Sequence[Mesh]:
        return [mesh for link in self._evaluation.chain.links for mesh in link.meshes]

    @property
    def outputs(self) -> Sequence[Terminal]:
        return [self.value, *self._computed]

    def feels(self, shape: Shape) -> bool:
        return True

    def solve(self, callback: Callback | None, samples: bool) -> None:
        [self.value.value] = self._evaluation.values(callback)

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        inner = self._aimed(direction)
        if any(link.has_kinks for link in inner.chain.links):
            first_derivatives(inner, [], None)  # which refuses, if there is none
        [change] = inner.changes(inner.chain.tangent(callback))
        return Change(direction, {Variable(self.value): np.asarray(change)})

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        self._evaluation.values()  # another term may have used the same states
        [slope] = first_derivatives(self._evaluation, self._controls.terminals, callback)
        for first in firsts:
            self._add(first.gradient, first.gradient.take(self.value), slope)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        shares = [second.gradient.get(Variable(self.value), 0) for second in seconds]
        if on_any_rank(self._evaluation.comm, any(map(np.any, shares))):  # a plain sum has none
            self.adjoint(seconds, None)
        self._add_products(change, firsts, [second.gradient for second in seconds], exact)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        self._add_products(change, firsts, products, exact=True)
        return 0.0

    def _add_products(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> None:
        [own] = hessian_products(self._aimed(change.direction), self._controls.terminals, exact)
        for first, product in zip(firsts, products, strict=True):
            self._add(product, first.gradient.take(self.value), own)

    def _aimed(self, direction: Direction) -> Evaluation:
        self._evaluation.values()
        changes = [direction.changes[Variable(terminal)] for terminal in self._controls.terminals]
        self._controls.aim([*map(values_of, changes)])
        return self._evaluation

    def _add(self, gradient: Gradient, weight: Array, own: Gradient) -> None:
        for terminal in self._controls.terminals:
            if Variable(terminal) in gradient:
                gradient.share(terminal)[...] += weight * own.share(terminal)

    @property
    def _states(self) -> Terminal:
        return self.value

    def _results(self) -> Sequence[Terminal]:
        return self.results

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        return self
