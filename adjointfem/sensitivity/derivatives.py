"""First and second derivatives of an evaluation, from sweeps over its chain."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..forms.symbolic import SCALAR, Array, Terminal, values_of
from ..forms.variables import Direction, Gradient, Variable
from ..functionals.terms import SquaredMisfit
from ..problems.callbacks import Callback
from ..problems.run import Run
from ..sweeps.adjoint import Adjoint
from ..sweeps.backward import Riders
from ..sweeps.curvature import Curvature
from ..sweeps.probe import Seeds
from .chain import take_final
from .evaluation import Evaluation


def first_derivatives(
    evaluation: Evaluation, controls: Sequence[Terminal], callback: Callback | None
) -> list[Gradient]:
    """Each functional's derivative, from one backward sweep. Collective."""
    gradients = _gradients(evaluation, controls)
    seeds = [evaluation.seeds(i, gradient) for i, gradient in enumerate(gradients)]
    evaluation.chain.sweep_back(
        lambda run: Riders(_adjoints(run, seeds, gradients)), None, callback
    )
    return gradients


def hessian_products(
    evaluation: Evaluation, controls: Sequence[Terminal], exact: bool
) -> list[Gradient]:
    """Each functional's Hessian, or Gauss-Newton matrix, on the direction. Collective."""
    chain, tangent = evaluation.chain, evaluation.chain.vary(keep=True)
    # The first adjoint is needed for its multipliers alone, so it sums nothing for the controls.
    linking, products = _gradients(evaluation, []), _gradients(evaluation, controls)
    seeds = [evaluation.seeds(i, gradient) for i, gradient in enumerate(linking)]
    changes = [evaluation.seed_changes(i, tangent, product) for i, product in enumerate(products)]
    if not exact:
        misfits = [
            term.probe for term in evaluation.terms.values() if isinstance(term, SquaredMisfit)
        ]
        seeds = [{p: seed for p, seed in own.items() if p not in misfits} for own in seeds]

    def riders_of(run: Run) -> Riders:
        first = _adjoints(run, seeds, linking) if exact else []
        second = _adjoints(run, changes, products)
        curvatures = [
            Curvature(
                chain.variations[run],
                first[i] if exact else None,
                _of(run, seeds[i]),
                a.gradient,
                a.add,
            )
            for i, a in enumerate(second)
        ]
        return Riders(first, curvatures, second)

    chain.sweep_back(riders_of, tangent)
    return products


def quadratic_forms(
    evaluation: Evaluation, controls: Sequence[Terminal], direction: Direction
) -> Array:
    """Each functional's d.H[d], from the tangent and the first adjoint alone. Collective."""
    chain, tangent = evaluation.chain, evaluation.chain.vary(keep=True)
    linking, products = _gradients(evaluation, []), _gradients(evaluation, controls)
    seeds = [evaluation.seeds(i, gradient) for i, gradient in enumerate(linking)]
    shares = np.zeros(len(evaluation), dtype=SCALAR)
    whole = shares.copy()
    for i, product in enumerate(products):
        changes = evaluation.seed_changes(i, tangent, product)
        whole[i] = sum(np.sum(seed * tangent.samples[probe]) for probe, seed in changes.items())

    def pair(run: Run, i: int, _: int, cotangent: Array) -> None:
        shares[i] += np.sum(cotangent * run.layout.loaded_tangents)

    def riders_of(run: Run) -> Riders:
        first, curvatures = _adjoints(run, seeds, linking), []
        for i, product in enumerate(products):
            for function in run.layout.all_functions():
                if (share := product.pop(Variable(function), None)) is not None:
                    shares[i] += share @ chain.link_changes[Variable(function)].x.array
            sink = partial(pair, run, i)
            curvatures.append(
                Curvature(chain.variations[run], first[i], _of(run, seeds[i]), product, sink)
            )
        return Riders(first, curvatures)

    chain.sweep_back(riders_of, tangent)
    for i, product in enumerate(products):
        for control in controls:
            shares[i] += np.sum(
                product.share(control) * values_of(direction.changes[Variable(control)])
            )
    forms: Array = whole + chain.runs[0].layout.comm.allreduce(shares)
    return forms


def _gradients(evaluation: Evaluation, controls: Sequence[Terminal]) -> list[Gradient]:
    return [Gradient([*controls, *evaluation.chain.links]) for _ in range(len(evaluation))]


def _adjoints(run: Run, seeds: Sequence[Seeds], gradients: Sequence[Gradient]) -> list[Adjoint]:
    adjoints = []
    for own, gradient in zip(seeds, gradients, strict=True):
        final = take_final(run, gradient)
        adjoints.append(Adjoint(run.system, _of(run, own), gradient, final))
    return adjoints


def _of(run: Run, seeds: Seeds) -> Seeds:
    return {probe: seed for probe, seed in seeds.items() if probe in run.probes}
