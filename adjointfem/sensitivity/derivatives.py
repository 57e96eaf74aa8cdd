"""First and second derivatives of an evaluation, from sweeps over its chain."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._arrays import Array
from ..engine.adjoint_states import adjoint_levels
from ..engine.callbacks import Callback
from ..engine.chain import Tangent
from ..engine.links import Cotangent
from ..engine.run_link import RunLink
from ..functionals.reductions import SquaredMisfit
from ..variables.expressions import Terminal, values_of
from ..variables.gradient import Direction, Gradient, Variable
from .evaluation import Evaluation


def first_derivatives(
    evaluation: Evaluation, controls: Sequence[Terminal], callback: Callback | None
) -> list[Gradient]:
    """Each functional's derivative, from one backward sweep. Collective."""
    firsts = _firsts(evaluation, controls)
    evaluation.chain.adjoint(firsts, callback)
    return [first.gradient for first in firsts]


def adjoint_states(evaluation: Evaluation) -> list[dict[object, Array]]:
    """For each functional, each steady or transient model's adjoint by level. Collective."""
    logs: list[dict[object, dict[int, Array]]] = [{} for _ in range(len(evaluation))]
    firsts = [
        replace(c, multipliers=log) for c, log in zip(_firsts(evaluation, []), logs, strict=True)
    ]
    evaluation.chain.adjoint(firsts)
    runs = [link for link in evaluation.chain.links if isinstance(link, RunLink)]
    return [{run.model: adjoint_levels(run, log[run.model]) for run in runs} for log in logs]


def hessian_products(
    evaluation: Evaluation, controls: Sequence[Terminal], exact: bool
) -> list[Gradient]:
    """Each functional's Hessian, or Gauss-Newton matrix, on the direction. Collective."""
    tangent = evaluation.chain.tangent(keep=True)
    # The first adjoint is needed for its multipliers alone, so it sums nothing for the controls.
    firsts, seconds = _firsts(evaluation, []), _seconds(evaluation, controls, tangent)
    if not exact:
        misfits = {t.observation for t in evaluation.terms.values() if isinstance(t, SquaredMisfit)}
        for first in firsts:
            first.seeds = {p: seed for p, seed in first.seeds.items() if p not in misfits}
    evaluation.chain.second_adjoint(tangent, firsts, seconds, exact)
    return [second.gradient for second in seconds]


def quadratic_forms(
    evaluation: Evaluation, controls: Sequence[Terminal], direction: Direction
) -> Array:
    """Each functional's d.H[d], from the tangent and the first adjoint alone. Collective."""
    tangent = evaluation.chain.tangent(keep=True)
    firsts, seconds = _firsts(evaluation, []), _seconds(evaluation, controls, tangent)
    samples, products = tangent.samples, [second.gradient for second in seconds]
    whole = [sum(np.sum(seed * samples[p]) for p, seed in s.seeds.items()) for s in seconds]
    shares = evaluation.chain.curvature(tangent, firsts, products)
    for control in controls:
        change = values_of(direction.changes[Variable(control)])
        shares += [np.sum(product.share(control) * change) for product in products]
    forms: Array = whole + evaluation.comm.allreduce(shares)
    return forms


def _firsts(evaluation: Evaluation, controls: Sequence[Terminal]) -> list[Cotangent]:
    gradients = [evaluation.chain.gradient(controls) for _ in range(len(evaluation))]
    return [Cotangent(evaluation.seeds(i, g), g) for i, g in enumerate(gradients)]


def _seconds(
    evaluation: Evaluation, controls: Sequence[Terminal], tangent: Tangent
) -> list[Cotangent]:
    products = [evaluation.chain.gradient(controls) for _ in range(len(evaluation))]
    return [Cotangent(evaluation.seed_changes(i, tangent, p), p) for i, p in enumerate(products)]
