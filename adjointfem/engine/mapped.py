"""Functions whose entries are a term's value, such as a fixed linear map's."""

from collections.abc import Sequence
from functools import partial
from typing import Protocol

import numpy as np
from dolfinx import fem
from scipy import sparse

from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._frozen import Frozen
from .._parallel import comm_of, on_any_rank
from ..assembly.entries import matrix_of
from ..assembly.layout import Multiplier
from ..terms.term import NOWHERE, DirectTerm, Instant, Term
from ..variables.expressions import Terminal, Timed, describe, present_values
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from ..variables.spaces import owned_size, write_owned
from ..variables.state import Rate
from ..variables.watch import Watched
from .callbacks import Callback
from .derived import Derived
from .guards import require_finite
from .links import Change, Cotangent, Link

INSTEAD = "Or assign to the .value of one of its constants, as in field.penalty.value = 4."


class LinearMap(DirectTerm):
    """A fixed linear operator on the numbers of a function or constant. Methods are collective."""

    def __init__(self, source: Terminal | None, operator: "Operator") -> None:
        self._source, self._operator = source, operator

    def value(self, at: Instant) -> Array:
        if self._source is None:
            return np.zeros(self._operator.size, dtype=SCALAR)
        return self._operator.apply(present_values(self._source))

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        if (share := gradient.get(Variable(self._source))) is not None:
            own = self._operator.transpose(weight).ravel()
            share[: len(own)] += own

    def tangent(self, direction: Direction) -> "LinearMap":
        return LinearMap(direction.changes.get(Variable(self._source)), self._operator)

    def feels(self, shape: Shape) -> bool:
        return False


class Operator(Protocol):
    """Every method is collective."""

    size: int
    """How many entries of the result this rank owns."""

    def apply(self, values: Array) -> Array:
        """Those entries, from the source's array; a function's has its ghosts."""

    def transpose(self, cotangent: Array) -> Array:
        """This rank's share of the transposed product, with or without ghosts, to be summed."""


class SparseOperator:
    """This rank's rows, with a column for each global entry of a space. Collective."""

    def __init__(self, rows: sparse.csr_array, source: fem.FunctionSpace) -> None:
        self.size, self._width = rows.shape[0], owned_size(source)
        self._matrix = matrix_of(rows, comm_of(source.mesh), self._width)
        vectors = self._matrix.createVecs()
        self._forward, self._backward = Multiplier(*vectors), Multiplier(*vectors[::-1])

    def apply(self, values: Array) -> Array:
        return self._forward(self._matrix, values[: self._width])

    def transpose(self, cotangent: Array) -> Array:
        return self._backward(self._matrix, cotangent, transpose=True)


class Mapped(Derived, Frozen):
    """A design field whose owned entries are a term's value."""

    _live = ("name",)
    _instead = INSTEAD

    def _define(self, term: Term, sources: Sequence[Terminal]) -> None:
        """Call this last in a constructor. Collective."""
        self._term, self._sources = term, checked_sources(sources)
        self._entries = Watched(partial(term.value, NOWHERE), sources, self.function_space.mesh)
        self.update()

    def _compute(self) -> None:
        self._entries.refresh()
        comm = comm_of(self.function_space.mesh)
        if on_any_rank(comm, not np.isfinite(self._entries.value).all()):
            require_finite(self._sources, comm)
            raise SolverError(
                f"The design field {self.name!r} holds NaN or infinity. Look for a division by "
                "zero, or a root or logarithm of a value out of range."
            )
        write_owned(self, self._entries.value)

    def _link(self) -> Link:
        return _MapLink(self)


class _MapLink(Link):
    def __init__(self, field: Mapped) -> None:
        self._field, self._term, self.mesh = field, field._term, field.function_space.mesh
        self.inputs, self.results = field._sources, [field]

    def feels(self, shape: Shape) -> bool:
        return self._term.feels(shape)

    def solve(self, callback: Callback | None, samples: bool) -> None:
        self._field._compute()

    def tangent(self, direction: Direction, keep: bool, callback: Callback | None) -> Change:
        entries = direction.tangent_of(self._term).value(NOWHERE)
        return Change(direction, {Variable(self._field): entries})

    def adjoint(self, firsts: Sequence[Cotangent], callback: Callback | None) -> None:
        for first in firsts:
            self._pass(first.gradient)

    def second_adjoint(
        self, change: Change, firsts: Sequence[Cotangent], seconds: Sequence[Cotangent], exact: bool
    ) -> None:
        self.adjoint(seconds, None)
        if exact:
            self.curvature(change, firsts, [second.gradient for second in seconds])

    def curvature(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient]
    ) -> float:
        tangent = change.direction.tangent_of(self._term)
        for first, product in zip(firsts, products, strict=True):
            if (cotangent := self._pass(first.gradient)) is not None:
                tangent.add_adjoint(cotangent, product)
        return 0.0

    def _pass(self, gradient: Gradient) -> Array | None:
        """Turn the derivative by the field into one by its sources, and return it."""
        if Variable(self._field) not in gradient:
            return None
        cotangent = gradient.take(self._field)
        self._term.add_adjoint(cotangent, gradient)
        return cotangent


def checked_sources(sources: Sequence[Terminal]) -> Sequence[Terminal]:
    for source in sources:
        if isinstance(source, Timed | Rate):
            raise ValueError(
                f"A design field does not vary in time, so it cannot follow from "
                f"{describe(source)}. Write that part as plain UFL in the residual."
            )
    return sources
