"""Eigenpairs as the results of a link."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import Array
from .._errors import SolverError
from .._profile import sweeping
from ..engine.callbacks import Callback
from ..engine.guards import require_finite
from ..engine.links import Change, Cotangent, Link
from ..terms.form_term import FormTerm
from ..variables.expressions import Terminal
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.watch import Watched
from .eigenpairs import Eigenpairs, Pairs
from .linearisation import Linearisation
from .search import Search
from .signs import lopsided_field, settle_signs

_ALIKE, _NEGLIGIBLE = 1e-5, 1e-10
"""How far the weights within a cluster may differ: as a part of them, or of the largest of all."""


class Scale(NamedTuple):
    """What a user reads in place of an eigenvalue, such as a frequency."""

    describe: Callable[[float], str]
    """An eigenvalue, for messages."""
    of: Callable[[Array], tuple[Array, Array, Array]]
    """With its first two derivatives, which are zero where it has none."""


class Spectrum:
    """A user's eigenvalues, scaled too, and modes. Solved again only after a change. Collective."""

    def __init__(
        self,
        small: Linearisation,
        count: int,
        tolerance: float,
        scale: Scale,
        search: Callable[[Linearisation], Search],
    ) -> None:
        self.scale, self._new_search = scale, search
        self.small, self.count, self._tolerance = small, count, tolerance
        mesh = small.layout.mesh
        self.eigenvalues, self.scaled = (fem.Constant(mesh, np.zeros(count)) for _ in range(2))
        self.modes = [small.new_functions(f"mode {i}") for i in range(count)]
        self.results: list[Terminal] = [self.eigenvalues, self.scaled]
        self.results += [function for mode in self.modes for function in mode]
        self.inputs, self._reference = small.inputs(), lopsided_field(small.layout)
        self._watched = Watched(self._find, self.inputs, *small.layout.meshes)
        self._search: Search | None = None

    @property
    def pairs(self) -> Eigenpairs:
        if not hasattr(self._watched, "value"):
            raise ValueError("No modes have been computed yet. Solve first.")
        return self._watched.value

    @sweeping("forward")
    def solve(self) -> None:
        self._watched.refresh()
        values = self.pairs.values[: self.count]
        self.eigenvalues.value = values
        self.scaled.value = self.scale.of(values)[0]
        for vector, mode in zip(self.pairs.vectors, self.modes, strict=False):
            self.small.layout.write(vector, mode)

    def _find(self) -> Eigenpairs:
        small = self.small
        require_finite(self.inputs, small.layout.comm)
        small.equation.refresh()
        if small.hold_contacts() or self._search is None:
            self._search = self._new_search(small)
        pairs = Eigenpairs(small, self._search, self.count, self._tolerance)
        settle_signs(pairs, np.array([*map(small.layout.read, self.modes)]), self._reference)
        return pairs


class ModalLink(Link):
    def __init__(self, spectrum: Spectrum) -> None:
        self._spectrum, self._small, self._layout = spectrum, spectrum.small, spectrum.small.layout
        self.mesh, self.inputs, self.results = self._layout.mesh, spectrum.inputs, spectrum.results
        self._change: FormTerm | None = None

    @property
    def meshes(self) -> Sequence[Mesh]:
        return self._layout.meshes

    @property
    def has_kinks(self) -> bool:
        return bool(self._spectrum.pairs.clusters)

    def solve(self, callback: Callback | None, samples: bool) -> None:
        self._spectrum.solve()

    @sweeping("tangent")
    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        small, spectrum = self._small, self._spectrum
        if self._change is None:
            form = direction.differentiate(small.equation.form, self.mesh)
            self._change = FormTerm(form, self._layout, small.order)
        self._change.refresh()
        changes = spectrum.pairs.tangent(self._change)
        values = changes.values[: spectrum.count]
        results = {
            Variable(spectrum.eigenvalues): values,
            Variable(spectrum.scaled): self._slopes() * values,
        }
        for mode, vector in zip(spectrum.modes, changes.vectors, strict=False):
            results |= zip(map(Variable, mode), self._layout.split(vector), strict=True)
        return Change(direction, results, kept=changes)

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        for first in firsts:
            weights, _ = self._take(first.gradient)
            self._require_symmetric(weights)
            self._spectrum.pairs.adjoint(weights, first.gradient)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        for first, second in zip(firsts, seconds, strict=True):
            weights, _ = self._take(second.gradient)
            if exact:
                more = self._curvature(change, first.gradient, second.gradient)
                weights = Pairs(weights.values + more.values, weights.vectors + more.vectors)
            self._require_simple(weights)
            self._spectrum.pairs.adjoint(weights, second.gradient)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> Array:
        changes, shares = change.kept, []
        assert isinstance(changes, Pairs)
        for first, product in zip(firsts, products, strict=True):
            weights = self._curvature(change, first.gradient, product)
            by_values = weights.values @ changes.values / self._layout.comm.size
            shares.append(by_values + np.sum(weights.vectors * changes.vectors))
        return np.array(shares)

    def _curvature(self, change: Change, first: Gradient, product: Gradient) -> Pairs:
        pairs, count = self._spectrum.pairs, self._spectrum.count
        assert isinstance(change.kept, Pairs)
        assert self._change is not None
        weights, by_scaled = self._take(first)
        self._require_simple(weights)
        result = pairs.curvature(pairs.adjoint(weights, first), self._change, change.kept, product)
        curvatures = self._spectrum.scale.of(pairs.values[:count])[2]
        result.values[:count] += by_scaled * curvatures * change.kept.values[:count]
        return result

    def _slopes(self) -> Array:
        spectrum = self._spectrum
        return spectrum.scale.of(spectrum.pairs.values[: spectrum.count])[1]

    def _take(self, gradient: Gradient) -> tuple[Pairs, Array]:
        """The weights on the pairs, and the part of them that came by the scaled values."""
        spectrum = self._spectrum
        weights = Pairs(np.zeros(spectrum.pairs.count), np.zeros_like(spectrum.pairs.vectors))
        by_scaled = gradient.take(spectrum.scaled)
        if (rigid := np.flatnonzero((by_scaled != 0) & (self._slopes() == 0))).size:
            raise SolverError(
                f"Mode {rigid[0]} is a rigid motion, and its frequency of zero has no derivative. "
                "Use the modes above it, or its eigenvalue."
            )
        by_values = gradient.take(spectrum.eigenvalues) + self._slopes() * by_scaled
        weights.values[: spectrum.count] = self._layout.comm.bcast(by_values)
        for vector, mode in zip(weights.vectors, spectrum.modes, strict=False):
            vector[:] = self._layout.expanded(np.concatenate([*map(gradient.take, mode)]), True)
        return weights, by_scaled

    def _require_symmetric(self, weights: Pairs) -> None:
        """The functional must not change as a cluster's modes turn into each other."""
        pairs, comm = self._spectrum.pairs, self._layout.comm
        for cluster in pairs.clusters:
            by_values, by_vectors = weights.values[cluster], weights.vectors[cluster]
            turns, sizes = (
                np.sum(comm.allgather(part(by_vectors) @ part(pairs.vectors[cluster]).T), axis=0)
                for part in (np.asarray, np.abs)
            )
            slack = _ALIKE * np.abs(by_values).max() + _NEGLIGIBLE * np.abs(weights.values).max()
            if np.ptp(by_values) > slack or np.abs(turns - turns.T).max() > _ALIKE * sizes.max():
                is_cut = cluster[-1] >= self._spectrum.count
                raise SolverError(
                    f"{self._describe(cluster)}, so one alone has no derivative. Treat them all "
                    "alike, by their mean, smooth_minimum or a sum over their modes"
                    + (f", and ask for modes={cluster[-1] + 1}." if is_cut else ".")
                )

    def _require_simple(self, weights: Pairs) -> None:
        weighted = self._spectrum.pairs.weighted(weights)
        for cluster in self._spectrum.pairs.clusters:
            if np.isin(cluster, weighted).any():
                raise SolverError(
                    f"{self._describe(cluster)}, and Hessian products need simple ones. Use a "
                    "method that takes first derivatives alone."
                )

    def _describe(self, cluster: Array) -> str:
        what = self._spectrum.scale.describe(self._spectrum.pairs.values[cluster[0]])
        return f"Modes {', '.join(map(str, cluster))} share the repeated {what}"
