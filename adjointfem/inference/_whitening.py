"""A prior's cost, as the square of a linear design field, so that Gauss-Newton holds it whole."""

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from .._arrays import Array
from ..engine.mapped import Mapped
from ..functionals.algebra import Functional, as_functional
from ..terms.term import NOWHERE, DirectTerm, Instant
from ..variables.expressions import Terminal, values_of
from ..variables.gradient import Direction, Gradient, Variable
from ..variables.shape import Shape
from ..variables.spaces import domain_of, mesh_of_domain, owned_size, write_owned
from ._parameters import Parameters
from ._roots import Diagonal, Product, Root
from ._whittle import lumped_masses, nodal_measure


def half_square(parameters: Parameters, mean: Array, root: Root) -> Functional:
    """``|root^-1 (control - mean)|^2 / 2``. Collective."""
    [control] = parameters.controls.terminals
    if isinstance(control, fem.Function):
        V = control.function_space
        root, dx = Product([root, Diagonal(np.sqrt(lumped_masses(V)))]), nodal_measure(V)
    else:
        mesh = mesh_of_domain(domain_of(control))
        shape, dx = (parameters.global_size,), ufl.dx(mesh)
        V = fem.functionspace(mesh, basix.ufl.real_element(mesh.basix_cell(), shape))
    white = _White(V, _Whitening(parameters, control, mean, root, owned_size(V)), control)
    square = as_functional(ufl.inner(white, white) / 2 * dx)
    return square if isinstance(control, fem.Function) else square / as_functional(1 * dx)


class _Whitening(DirectTerm):
    def __init__(
        self, parameters: Parameters, source: Terminal | None, mean: Array, root: Root, size: int
    ) -> None:
        self._parameters, self._source, self._mean = parameters, source, mean
        self._root, self._size = root, size
        self._is_field = isinstance(parameters.controls.terminals[0], fem.Function)

    def value(self, at: Instant) -> Array:
        if self._source is None:
            return np.zeros(self._size)
        change = self._parameters.join([values_of(self._source)]) - self._mean
        return self._moved(self._root(change[None], inverse=True)[0], self._size)

    def add_adjoint(self, weight: Array, gradient: Gradient, at: Instant = NOWHERE) -> None:
        key = Variable(self._source)
        if (share := gradient.knots.get(key, gradient.get(key))) is not None:
            [own] = self._root(self._moved(weight, self._parameters.size)[None], True, True)
            share.flat[: len(own)] += own

    def tangent(self, direction: Direction) -> "_Whitening":
        source = direction.changes.get(Variable(self._source))
        return _Whitening(self._parameters, source, 0 * self._mean, self._root, self._size)

    def feels(self, shape: Shape) -> bool:
        return False

    def _moved(self, entries: Array, size: int) -> Array:
        """Numbers go between rank 0 and the rank that owns their function."""
        return entries if self._is_field else self._parameters.whole(entries)[:size]


class _White(Mapped):
    def __init__(self, V: fem.FunctionSpace, term: _Whitening, control: Terminal) -> None:
        super().__init__(V, name="white noise")
        # Unlike other design fields it may follow a series, as it reads all knots at once.
        self._term, self._sources = term, [control]
        self.update()

    def _compute(self) -> None:
        write_owned(self, self._term.value(NOWHERE))
