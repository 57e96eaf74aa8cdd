"""Functionals on a chain: their values, and the seeds of their derivatives."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..engine.callbacks import Callback
from ..engine.chain import Chain, Tangent
from ..engine.declared import AnyProblem, Site
from ..engine.guards import require_finite, restored
from ..functionals.algebra import Functional, Leaf
from ..functionals.outer import Outer
from ..functionals.placing import Sites
from ..functionals.reductions import Reduction, SquaredMisfit
from ..sweeps.observation import Observation, Seeds
from ..variables.expressions import Terminal
from ..variables.gradient import Gradient
from ..variables.watch import current_values, fingerprint
from .controls import Controls
from .ordering import Listed, links_of


class Evaluation:
    """Some functionals, measured on a chain's latest solution. Every method is collective.

    Adjoints may also start from the ``exposed`` results.
    """

    def __init__(
        self,
        functionals: Sequence[Functional],
        listed: Sequence[Listed],
        controls: Controls,
        exposed: Sequence[Terminal] = (),
    ) -> None:
        self.comm, self._direction = controls.comm, controls.direction
        self._sites = Sites([item for item in listed if isinstance(item, AnyProblem)])
        shares = cache(lambda leaf: leaf._shares(self._sites))
        self._outers = [Outer(functional, shares) for functional in functionals]
        self.calibrated = [constant for outer in self._outers for constant in outer.calibrated]
        """The constants that calibrations set."""
        leaves = dict.fromkeys(leaf for outer in self._outers for leaf in outer.leaves)
        self.terms = {leaf: leaf._term(self._sites) for leaf in leaves}
        observations = defaultdict(list)
        for term in self.terms.values():
            observations[term.site].append(term.observation)
        links = links_of(
            listed, observations, partial(_place_observations, self.terms, self._sites)
        )
        self.chain = Chain(
            links, controls.terminals if controls.are_all else None, controls.direction, exposed
        )
        self._link_of = {observation: link for link in links for observation in link.observations}
        self._calibrations = dict.fromkeys(c for f in functionals for c in f._calibrations)
        self.samples: dict[Observation, Array] = {}
        self._sampled_at: bytes | None = None

    def values(self, callback: Callback | None = None) -> Array:
        """Solve and measure, as far as anything has changed."""
        with restored(self.chain.outputs, only_on_failure=True):
            self.refresh_measurements()
            for link in self.chain.links:
                link.expect_adjoints(len(self))
            sampled_at, self._sampled_at = self._sampled_at, None
            # A calibration needs the whole solution, before any sample is taken.
            solved = self.chain.solve(callback, samples=not self._calibrations)
            if on_any_rank(self.comm, bool(solved) or self._fingerprint() != sampled_at):
                for calibrate in self._calibrations:
                    calibrate(self)
                for link in self.chain.links:
                    require_finite(link.observed, self.comm)
                    self.samples |= solved.get(link) or link.sample(link.observations)
                self.chain.load_results()
            self._sampled_at = self._fingerprint()
            return np.array([outer.value(self._leaf_values(outer)) for outer in self._outers])

    def refresh_measurements(self) -> list[Array]:
        """Take up the misfits' data and weights as they are now, and return them."""
        found = [term.measured for term in self.terms.values() if isinstance(term, SquaredMisfit)]
        for measured in found:
            measured.refresh()
        return [array for measured in found for array in (measured.values, measured.weights)]

    def value(self, leaf: Leaf) -> float:
        """A leaf's value, measured anew, for a calibration."""
        term = self.terms[leaf]
        return term.value(
            self._link_of[term.observation].sample([term.observation])[term.observation]
        ).real

    def visit(self, leaf: Leaf) -> Iterator[object]:
        """Load each of a leaf's points in turn, for a calibration."""
        observation = self.terms[leaf].observation
        return self._link_of[observation].visit(observation)

    def changes(self, tangent: Tangent) -> Array:
        """The functionals' first-order changes."""
        return np.array(
            [
                o.gradient(self._leaf_values(o)) @ self._leaf_changes(o, tangent)
                for o in self._outers
            ]
        )

    def terms_of(self, functional: int) -> list[Reduction]:
        """Those that one functional is made of."""
        return [self.terms[leaf] for leaf in self._outers[functional].leaves]

    def seeds(self, functional: int, gradient: Gradient) -> Seeds:
        """One functional's derivative by the samples."""
        outer, terms = self._outers[functional], self.terms_of(functional)
        return {
            term.observation: term.add_adjoint(self.samples[term.observation], seed, gradient)
            for term, seed in zip(terms, outer.gradient(self._leaf_values(outer)), strict=True)
        }

    def seed_changes(self, functional: int, tangent: Tangent, gradient: Gradient) -> Seeds:
        """The first-order change in ``seeds``."""
        outer, seeds = self._outers[functional], {}
        values = self._leaf_values(outer)
        slopes, changes = (
            outer.gradient(values),
            outer.hessian(values, self._leaf_changes(outer, tangent)),
        )
        for leaf, slope, change in zip(outer.leaves, slopes, changes, strict=True):
            term = self.terms[leaf]
            curvature = term.curvature(
                self.samples[term.observation],
                tangent.samples[term.observation],
                slope,
                self._direction(),
                gradient,
            )
            seeds[term.observation] = curvature + term.add_adjoint(
                self.samples[term.observation], change, gradient
            )
        return seeds

    def __len__(self) -> int:
        return len(self._outers)

    def _leaf_values(self, outer: Outer) -> Array:
        terms = [self.terms[leaf] for leaf in outer.leaves]
        return np.array(
            [term.value(self.samples[term.observation]) for term in terms], dtype=SCALAR
        )

    def _leaf_changes(self, outer: Outer, tangent: Tangent) -> Array:
        terms = [self.terms[leaf] for leaf in outer.leaves]
        changes = [
            term.change(
                self.samples[term.observation], tangent.samples[term.observation], self._direction()
            )
            for term in terms
        ]
        return np.array(changes, dtype=SCALAR)

    def _fingerprint(self) -> bytes:
        links = self.chain.links
        return fingerprint(a for link in links for a in current_values(link.observed, *link.meshes))


def _place_observations(terms: dict[Leaf, Reduction], sites: Sites, site: Site | None) -> None:
    """Weight a site's new time levels. The observations stay the same objects, as compiled."""
    for leaf, old in terms.items():
        if old.site is site:
            terms[leaf] = new = leaf._term(sites)
            old.observation.rows, new.observation = new.observation.rows, old.observation
