"""Statistics as a link: ``s(P q(m))``, for the values q at the members and the projection P."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

from mpi4py import MPI
import numpy as np

from .._arrays import SCALAR, Array
from .._parallel import on_any_rank
from ..engine.callbacks import Callback
from ..engine.links import Change, Cotangent, Link
from ..engine.recorder import Samples
from ..sensitivity.derivatives import first_derivatives, hessian_products
from ..variables.expressions import Terminal, values_of
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from ..variables.spaces import domain_of, mesh_of_domain, same_mesh
from .members import Members


class Projection(Protocol):
    """A linear map P from the members' values to some coefficients c."""

    def project(self, values: Array) -> Array: ...

    def project_transposed(self, seeds: Array) -> Array: ...


class Statistic(ABC):
    """A function of those, with its derivatives by them."""

    @abstractmethod
    def value(self, c: Array) -> complex: ...

    @abstractmethod
    def gradient(self, c: Array) -> Array: ...

    def hessian(self, c: Array, change: Array) -> Array:
        """The gradient's first-order change. By default it is linear."""
        return np.zeros_like(c)

    def has_kink(self, c: Array) -> bool:
        """Whether it has no gradient there."""
        return False


@dataclass
class Expansion:
    """What is known of one design."""

    design: bytes
    coefficients: Array
    slopes: dict[Variable, Array]
    """This rank's share of the derivative by some variables, at each of its group's members."""
    asked: dict[Variable, None] = field(default_factory=dict)
    """Those that an adjoint has needed."""
    numbers: dict[Variable, complex] = field(default_factory=dict)
    """The results."""


@dataclass
class Ledger:
    """What all links of one ensemble share, so that none solves what another has."""

    projection: Projection
    statistics: dict[Variable, Statistic] = field(default_factory=dict)
    """By the constant that holds each."""
    latest: Expansion | None = None


class EnsembleLink(Link):
    """Its results are all the statistics so far, even those that are newer than the link.

    The members' weights in a derivative are known only once all are solved, and by then their
    states are gone. So each one's derivative is kept. If the last design's was asked for, as it is
    by an optimiser, the next one's is taken right after each forward solve.
    """

    expansion: Expansion

    def __init__(self, members: Members, ledger: Ledger) -> None:
        self._members, self._ledger, self._varied = members, ledger, members.variation.inputs
        self._projection, self._groups, self._inner = (
            ledger.projection,
            members.groups,
            members.evaluation,
        )
        self.mesh, self.inputs = mesh_of_domain(domain_of(self._varied[0])), members.inputs
        self.peers = max(
            [members.groups._peers, *(k.peers for k in members.links)], key=MPI.Comm.Get_size
        )

    @property
    def results(self) -> Sequence[Terminal]:  # type: ignore[override]
        return [variable.terminal for variable in self._ledger.statistics]

    @property
    def outputs(self) -> Sequence[Terminal]:
        # A motion moves the mesh for the outer chain too, so that one must not think it has it.
        inner = [terminal for terminal in self._members.computed if not isinstance(terminal, Shape)]
        return [*self.results, *self._varied, *inner]

    @property
    def has_kinks(self) -> bool:
        return any(
            s.has_kink(self.expansion.coefficients) for s in self._ledger.statistics.values()
        )

    def fixed_arrays(self) -> Sequence[Array]:
        return self._members.fixed_arrays()

    def copied(self) -> Sequence[Terminal]:
        inner = (terminal for link in self._members.links for terminal in link.copied())
        return [*self._members.variation.sources(), *inner]

    def feels(self, shape: Shape) -> bool:
        # A closing link has no results to feel it, but its samples make this link's.
        mesh, links = shape.function_space.mesh, self._members.links
        return any(k.feels(shape) or (k.observations and same_mesh(k.mesh, mesh)) for k in links)

    def solve(self, callback: Callback | None, samples: bool) -> Samples | None:
        design, latest = self._members.design(), self._ledger.latest
        is_stale = self._on_any(callback or latest is None or latest.design != design)
        if is_stale:
            self._ledger.latest = None
            expected = [variable.terminal for variable in latest.asked] if latest else []
            if latest:
                latest.slopes.clear()  # they are as large as those to come
            values, slopes = self._solve_members(expected, forward=callback)
            self._ledger.latest = Expansion(design, self._projection.project(values), slopes)
        assert self._ledger.latest is not None
        self.expansion = expansion = self._ledger.latest
        for result, statistic in self._ledger.statistics.items():
            if result not in expansion.numbers:
                expansion.numbers[result] = statistic.value(expansion.coefficients)
            result.terminal.value = expansion.numbers[result]
        return {} if is_stale else None

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        self._members.borrow(direction)
        inner, changes = self._inner, np.zeros(self._members.count, SCALAR)

        def work(member: int) -> None:
            inner.values()
            if any(link.has_kinks for link in inner.chain.links):
                first_derivatives(inner, [], None)  # which refuses, if there is none
            [changes[member]] = inner.changes(inner.chain.tangent(callback))

        self._members.visit(work)
        c, change = (
            self.expansion.coefficients,
            self._projection.project(self._groups._sum(changes)),
        )

        def slope(statistic: Statistic) -> Array:
            if statistic.has_kink(c):
                return np.array(np.nan)  # it may be that nothing reads it
            return np.asarray(np.sum(statistic.gradient(c) * change))

        return Change(
            direction, {v: slope(s) for v, s in self._ledger.statistics.items()}, kept=change
        )

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        gradients = [first.gradient for first in firsts]
        seeds = [self._slope(self._take(gradient)) for gradient in gradients]
        self._add_slopes(gradients, seeds, callback)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        c, products = self.expansion.coefficients, [second.gradient for second in seconds]
        taken = [self._take(first.gradient) for first in firsts]
        seeds = [self._slope(weights) for weights in taken]
        seed_changes = [
            self._slope(self._take(product))
            + sum(weight * statistic.hessian(c, change.kept) for statistic, weight in weights)
            for weights, product in zip(taken, products, strict=True)
        ]
        self._add_slopes(products, seed_changes)
        self._add_curvatures(products, seeds, exact)
        if exact:
            self._add_slopes([first.gradient for first in firsts], seeds)

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        self.second_adjoint(change, firsts, [Cotangent({}, p) for p in products], exact=True)
        return 0.0

    def _take(self, gradient: Gradient) -> list[tuple[Statistic, Array]]:
        """Remove the derivatives by the statistics that the chain reads."""
        statistics = self._ledger.statistics.items()
        return [
            (s, gradient.take(result.terminal)) for result, s in statistics if result in gradient
        ]

    def _slope(self, weights: Sequence[tuple[Statistic, Array]]) -> Array:
        """The derivative of a weighted sum of statistics by the coefficients."""
        c = self.expansion.coefficients
        return sum((weight * statistic.gradient(c) for statistic, weight in weights), 0 * c)

    def _add_slopes(
        self,
        gradients: Sequence[Gradient],
        seeds: Sequence[Array],
        callback: Callback | None = None,
    ) -> None:
        """Add ``seeds . P q'`` to each gradient."""
        by, expansion = self._members.variables_in(gradients[0]), self.expansion
        expansion.asked |= dict.fromkeys(map(Variable, by))
        if self._on_any(callback or any(Variable(t) not in expansion.slopes for t in by)):
            expansion.slopes |= self._solve_members(by, backward=callback)[1]
        for gradient, weights in zip(
            gradients, map(self._projection.project_transposed, seeds), strict=True
        ):
            for terminal in by:
                own = np.tensordot(
                    weights[self._members.share], expansion.slopes[Variable(terminal)], 1
                )
                gradient.share(terminal)[...] += self._groups._sum(own)

    def _add_curvatures(
        self, products: Sequence[Gradient], seeds: Sequence[Array], exact: bool
    ) -> None:
        """Add ``seeds . P q'' direction`` to each product."""
        by = self._members.variables_in(products[0])
        weights = np.transpose([self._projection.project_transposed(seed) for seed in seeds])
        sums = [np.zeros((len(products), *values_of(t).shape), SCALAR) for t in by]

        def work(member: int) -> None:
            self._inner.values()
            [at_member] = hessian_products(self._inner, by, exact)
            for terminal, own in zip(by, sums, strict=True):
                own[...] += np.multiply.outer(weights[member], at_member.share(terminal))

        self._members.visit(work)
        for terminal, own in zip(by, sums, strict=True):
            for product, total in zip(products, self._groups._sum(own), strict=True):
                product.share(terminal)[...] += total

    def _solve_members(
        self,
        by: Sequence[Terminal],
        forward: Callback | None = None,
        backward: Callback | None = None,
    ) -> tuple[Array, dict[Variable, Array]]:
        """All members' values, and the derivatives at this group's. Each sweep has its callback."""
        share = self._members.share
        rows = share.stop - share.start
        slopes = {Variable(t): np.zeros((rows, *values_of(t).shape), SCALAR) for t in by}

        def differentiate(member: int) -> None:
            [gradient] = first_derivatives(self._inner, by, backward)
            for variable, slope in slopes.items():
                slope[member - share.start] = gradient.share(variable.terminal)

        return self._members.values(forward, differentiate if by or backward else None), slopes

    def _on_any(self, condition: object) -> bool:
        return on_any_rank(self._groups._everyone, condition)
