"""An operation as a block on pyadjoint's tape."""

from collections.abc import Sequence
from typing import Any

import pyadjoint
from dolfinx import fem
from pyadjoint.block_variable import BlockVariable

from .._arrays import Array
from .._parallel import on_any_rank
from ..variables.expressions import Terminal
from ..variables.gradient import Gradient
from ..variables.watch import fingerprint
from ._operation import Operation, Output, Weights
from ._overloaded import numbers_of, taped_derivative, taped_function

type Relevant = Sequence[tuple[int, BlockVariable]]
"""The dependencies or outputs that a sweep needs, with their positions."""


class SolveBlock(pyadjoint.Block):
    """Each sweep is done once, as pyadjoint prepares; the components are then handed out.

    Every method is collective.
    """

    def __init__(self, operation: Operation) -> None:
        super().__init__()
        self.operation = operation
        self._pulled_back_at: bytes | None = None
        self._seeds: Weights = []
        """The last adjoint's. The tape's own do not last: dolfinx-adjoint's ``assign`` overwrites
        them with second-order values."""

    def __str__(self) -> str:
        return "adjointfem solve"

    def prepare_recompute_component(self, inputs: Sequence[Any], relevant: Relevant) -> list[Any]:
        return taped_outputs(self.operation.outputs, self.operation.value(_arrays(inputs)))

    def recompute_component(
        self, inputs: object, variable: BlockVariable, position: int, outputs: list[Any]
    ) -> Any:
        return outputs[position]._ad_create_checkpoint()

    def prepare_evaluate_tlm(
        self, inputs: Sequence[Any], changes: Sequence[Any], relevant: Relevant
    ) -> list[Any]:
        results = self.operation.tangent(_arrays(inputs), _direction(changes))
        return taped_outputs(self.operation.outputs, results)

    def evaluate_tlm_component(
        self,
        inputs: object,
        changes: object,
        variable: BlockVariable,
        position: int,
        results: list[Any],
    ) -> Any:
        return results[position]

    def prepare_evaluate_adj(
        self, inputs: Sequence[Any], seeds: Sequence[Any], relevant: Relevant
    ) -> Gradient:
        x = _arrays(inputs)
        self._pulled_back_at, self._seeds = fingerprint(x), _weights(seeds)
        return self.operation.adjoint(x, self._seeds, self._terminals(relevant))

    def evaluate_adj_component(
        self, inputs: object, seeds: object, variable: object, position: int, gradient: Gradient
    ) -> Any:
        terminal = self.operation.inputs[position]
        return taped_derivative(terminal, gradient.share(terminal))

    def prepare_evaluate_hessian(
        self,
        inputs: Sequence[Any],
        seed_changes: Sequence[Any],
        seeds: Sequence[Any],
        relevant: Relevant,
    ) -> Gradient:
        x = _arrays(inputs)
        is_stale = fingerprint(x) != self._pulled_back_at or all(seed is None for seed in seeds)
        if on_any_rank(self.operation.comm, is_stale):
            raise RuntimeError(
                "A tape's Hessian uses the adjoint values on it, and those are missing or from "
                "other controls. Call derivative() at this point first."
            )
        direction = _direction([variable.tlm_value for variable in self.get_dependencies()])
        return self.operation.second_adjoint(
            x, direction, self._seeds, _weights(seed_changes), self._terminals(relevant)
        )

    def evaluate_hessian_component(
        self,
        inputs: object,
        seed_changes: object,
        seeds: object,
        variable: BlockVariable,
        position: int,
        relevant: Relevant,
        gradient: Gradient,
    ) -> Any:
        return self.evaluate_adj_component(inputs, seed_changes, variable, position, gradient)

    def _terminals(self, relevant: Relevant) -> list[Terminal]:
        return [self.operation.inputs[position] for position, _ in relevant]


def taped_outputs(outputs: Sequence[Output], results: Sequence[Any]) -> list[Any]:
    """An operation's results as new values for the tape. Collective."""
    return [
        taped_function(output, result)
        if isinstance(output, fem.Function)
        else pyadjoint.AdjFloat(result)
        for output, result in zip(outputs, results, strict=True)
    ]


def _arrays(values: Sequence[Any]) -> list[Array]:
    return [numbers_of(value) for value in values]


def _direction(changes: Sequence[Any]) -> list[object]:
    return [0.0 if change is None else numbers_of(change) for change in changes]


def _weights(seeds: Sequence[Any]) -> Weights:
    return [None if seed is None else numbers_of(seed).copy() for seed in seeds]
