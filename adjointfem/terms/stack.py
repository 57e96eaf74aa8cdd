"""Several numbers as one term."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..variables.gradient import Direction, Gradient
from .support import Slope, Support, by_support
from .term import SparseTerm, Term, Visit


class Stack(SparseTerm):
    """The vector of some terms' values."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        self.expressions = [expression for term in terms for expression in term.expressions]

    def refresh(self) -> None:
        for term in self._terms:
            term.refresh()

    def sample(self, at: Visit) -> Array:
        return np.array([term.sample(at) for term in self._terms])

    def add_seeded(self, weight: Array, gradient: Gradient, at: Visit) -> Slope | None:
        total: dict[Support, Array] = {}
        for term, own in zip(self._terms, weight, strict=True):
            slope = term.add_seeded(own, gradient, at)
            for support, values in by_support({} if slope is None else slope).items():
                total[support] = total.get(support, 0) + values
        return total or None

    def tangent(self, direction: Direction) -> "Stack":
        return Stack([direction.tangent_of(term) for term in self._terms])
