"""The user's own differentiable code."""

from collections.abc import Callable, Sequence
from itertools import count
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of, fail_together
from .._repr import described
from ..engine.mapped import Mapped
from ..symbolic.calls import Law, Request, call
from ..terms.term import NOWHERE, DirectTerm, Instant
from ..variables.expressions import Expr, Terminal, components, from_components
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from ..variables.spaces import owned_size
from .actions import Actions

_SERIAL_NUMBERS = count()


class Operation(Frozen):
    """A differentiable map of NumPy arrays, for use at the points of a form or as a design field.

    With several inputs, ``x`` and ``dx`` below are tuples, and so are the results of ``vjp`` and
    ``hvp``. All must be pure functions. On first use, ``vjp`` is checked to be ``jvp``'s transpose.

    Args:
        value: ``value(*x)`` gives an array y.
        jvp: ``jvp(x, dx)`` gives y's first-order change.
        vjp: ``vjp(x, w)`` gives the derivative of ``sum(w * y)`` by x.
        hvp: ``hvp(x, dx, w)`` gives that derivative's first-order change, at a fixed w. Without it
            there are no exact Hessian products.

    Example:
        >>> cube = af.Operation(lambda a: a**3, *[lambda a, b: 3 * a**2 * b] * 2)
        >>> af.integrate(cube(x[0]) * dx)
        0.25
    """

    def __init__(
        self,
        value: Callable[..., ArrayLike],
        jvp: Callable[[Any, Any], ArrayLike],
        vjp: Callable[[Any, Array], Any],
        hvp: Callable[[Any, Any, Array], Any] | None = None,
    ) -> None:
        self._actions, self._number = Actions(value, jvp, vjp, hvp), next(_SERIAL_NUMBERS)
        self._laws: dict[tuple[_Input, ...], _AtPoints] = {}

    def __call__(self, *inputs: Expr) -> Expr:
        """Its value point by point, as UFL, for any form, condition, sensor or ``design.Field``.

        The arrays have a first axis of points, which must not mix. But a ``Constant`` that is no
        scalar, such as a network's weights, is passed as it is.
        """
        given = [ufl.as_ufl(x) for x in inputs]
        if any(x.ufl_free_indices or ufl.algorithms.extract_arguments(x) for x in given):
            raise ValueError("An Operation's inputs can hold no test function and no free index.")
        kinds = tuple(
            _Input(x.ufl_shape, isinstance(x, fem.Constant) and bool(x.ufl_shape)) for x in given
        )
        if all(kind.is_shared for kind in kinds):
            raise ValueError(
                "An Operation at points needs an input that varies, such as a state or the "
                "position. For a map of whole arrays, use its field method."
            )
        shared = [x for x, kind in zip(given, kinds, strict=True) if kind.is_shared]
        if kinds not in self._laws:
            identity = f"{self._actions.name} {self._number} {kinds}".encode()
            self._laws[kinds] = _AtPoints(self._actions, kinds, [x.value for x in shared], identity)
        law = self._laws[kinds]
        scalars = [
            s
            for x, kind in zip(given, kinds, strict=True)
            if not kind.is_shared
            for s in components(x)
        ]
        return from_components([call(law, i, scalars, shared) for i in range(law.width)], law.shape)

    def field(self, V: fem.FunctionSpace, *inputs: Terminal, name: str = "field") -> fem.Function:
        """The design field whose coefficients are its value. Collective.

        Each rank's call gets its own entries of each ``Function``, without ghosts, and all of each
        ``Constant``; it gives its own entries of the field. For a constant, ``vjp`` gives this
        rank's share. So a map that mixes the entries of different ranks must communicate.
        """
        if not isinstance(V, fem.FunctionSpace) or len(V.component()):
            raise TypeError("An Operation's field needs a whole DOLFINx function space first.")
        if not inputs or not all(isinstance(x, fem.Function | fem.Constant) for x in inputs):
            raise TypeError(
                "An Operation's field takes Functions and Constants. For UFL, such as the "
                "position, use design.Field(V, operation(...))."
            )
        return _Field(V, self._term(V, inputs), name)

    def _term(self, V: fem.FunctionSpace, inputs: Sequence[Terminal]) -> "_OfArrays":
        return _OfArrays(self._actions.unchecked(comm_of(V.mesh)), inputs, V)

    def check(self, *inputs: ArrayLike) -> None:
        """Compare the derivatives with each other, and with differences, at some smooth point.

        It raises a ``ValueError`` that names the first that is wrong.
        """
        self._actions.check([np.array(x, float) for x in inputs])

    def __repr__(self) -> str:
        return described(self, self._actions.name)


class _Input(NamedTuple):
    shape: tuple[int, ...]
    is_shared: bool


class _AtPoints(Law):
    def __init__(
        self, actions: Actions, kinds: Sequence[_Input], shared: Sequence[Array], identity: bytes
    ):
        self._actions, self._kinds = actions.unchecked(), kinds
        self.name, self.identity, self._is_checked = actions.name, identity, False
        self._columns = [
            (i, j)
            for i, kind in enumerate(kinds)
            if not kind.is_shared
            for j in range(prod(kind.shape))
        ]
        self._shared = [i for i, kind in enumerate(kinds) if kind.is_shared]
        with np.errstate(all="ignore"):  # only the shape counts
            probe = actions.value(self._arguments(np.ones((7, len(self._columns)), SCALAR), shared))
        if probe.shape[:1] != (7,):
            raise ValueError(
                f"At points, the Operation {self.name!r} must give an array with a first axis of "
                f"points, but for 7 it gave the shape {probe.shape}."
            )
        self.shape, self.width = probe.shape[1:], probe[0].size

    def evaluate(self, request: Request) -> Array:
        x, actions, points = self._point(request), self._actions, len(request.inputs)
        match self._tangents(request, x):
            case []:
                values = actions.value(x)
            case [tangent]:
                values = actions.jvp(x, tangent)
            case [_, tangent] if request.partials:
                argument, column = self._columns[request.partials[0]]
                units = (
                    np.eye(self.width)
                    .repeat(points, axis=0)
                    .reshape(self.width, points, *self.shape)
                )
                rows = [
                    actions.hvp(x, tangent, unit)[argument].reshape(points, -1) for unit in units
                ]
                values = np.transpose(rows)[column]
            case _:
                raise self._too_high()
        return values.reshape(points, self.width)

    def transpose(self, request: Request, parameter: int, weights: Array) -> Array:
        x, weights = self._point(request), weights.reshape(len(weights), *self.shape)
        match self._tangents(request, x):
            case []:
                return self._actions.vjp(x, weights)[self._shared[parameter]]
            case [tangent]:
                return self._actions.hvp(x, tangent, weights)[self._shared[parameter]]
        raise self._too_high()

    def _point(self, request: Request) -> list[Array]:
        x = self._arguments(request.inputs, request.parameters)
        if not self._is_checked and len(np.unique(request.inputs[::7], axis=0)) > 1:
            self._is_checked = True
            some = self._arguments(request.inputs[::7], request.parameters)
            if not np.allclose(
                self._actions.value(some), self._actions.value(x)[::7], equal_nan=True
            ):
                raise ValueError(
                    f"The Operation {self.name!r} mixes its points: its value at one rests on the "
                    "others. For such a map, use its field method."
                )
        return x

    def _arguments(self, inputs: Array, shared: Sequence[Array]) -> list[Array]:
        arrays, first, given = [], 0, iter(shared)
        for shape, is_shared in self._kinds:
            own = inputs[:, first : (first := first + prod(shape) * (not is_shared))]
            arrays.append(next(given) if is_shared else own.reshape(len(inputs), *shape).copy())
        return arrays

    def _tangents(self, request: Request, x: Sequence[Array]) -> list[list[Array]]:
        tangents = [[*map(np.zeros_like, x)] for _ in (*request.partials, *request.changes)]
        for tangent, partial in zip(tangents, request.partials, strict=False):
            argument, column = self._columns[partial]
            tangent[argument].reshape(len(request.inputs), -1)[:, column] = 1
        for tangent, (i, change) in zip(
            tangents[len(request.partials) :], request.changes, strict=True
        ):
            tangent[self._shared[i]] = change
        return tangents

    def _too_high(self) -> ValueError:
        return ValueError(
            f"This needs a third derivative of the Operation {self.name!r}, as its rate, its "
            "gradient or a modal problem takes one more. Use a method without Hessian products, or "
            "put the Operation's value into a State of its own."
        )


class _OfArrays(DirectTerm):
    """A field's entries, or with ``changes`` their first-order change."""

    def __init__(self, actions: Actions, inputs: Sequence[Terminal], V: fem.FunctionSpace) -> None:
        self._actions, self.sources, self._space = actions, inputs, V
        self._changes: list[Terminal | None] | None = None

    def value(self, at: Instant = NOWHERE) -> Array:
        x, size = [*map(_own_entries, self.sources)], owned_size(self._space)
        with fail_together(comm_of(self._space.mesh)):
            y = (
                self._actions.value(x)
                if self._changes is None
                else self._actions.jvp(x, self._along(x))
            )
            if y.size != size:
                raise ValueError(
                    f"The Operation {self._actions.name!r} gave {y.size} numbers, but this rank "
                    f"owns {size} of the field's entries."
                )
        return y.ravel()

    def tangent(self, direction: Direction) -> "_OfArrays":
        change = _OfArrays(self._actions, self.sources, self._space)
        change._changes = [direction.changes.get(Variable(source)) for source in self.sources]
        return change

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        x, actions = [*map(_own_entries, self.sources)], self._actions
        with fail_together(comm_of(self._space.mesh)):
            weight = weight.reshape(actions.value(x).shape)
            slopes = (
                actions.vjp(x, weight)
                if self._changes is None
                else actions.hvp(x, self._along(x), weight)
            )
        for source, slope in zip(self.sources, slopes, strict=True):
            if (share := gradient.get(Variable(source))) is not None:
                share[: slope.size] += slope.ravel()

    def feels(self, shape: Shape) -> bool:
        return False

    def _along(self, x: Sequence[Array]) -> list[Array]:
        pairs = zip(self._changes or (), x, strict=True)
        return [
            np.zeros_like(own) if change is None else _own_entries(change) for change, own in pairs
        ]


def _own_entries(terminal: Terminal) -> Array:
    is_function = isinstance(terminal, fem.Function)
    return np.array(
        terminal.x.array[: owned_size(terminal.function_space)] if is_function else terminal.value
    )


class _Field(Mapped):
    def __init__(self, V: fem.FunctionSpace, term: _OfArrays, name: str) -> None:
        super().__init__(V, name=name)
        self._define(term, term.sources)
