"""Fields of a few coefficients: splines and Fourier series."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import scipy.interpolate
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy.sparse import csr_array, eye_array, kron

from .._arrays import SCALAR, Array
from .._parallel import comm_of
from ..engine.guards import require_same_on_all_ranks
from ..engine.mapped import LinearMap, Mapped
from ..solvers.gram import Gram
from ..solvers.spanned import span
from ._arguments import as_array, as_numbers
from ._chart import Box, Chart, Coordinates
from ._nodes import require_nodal
from ._tensor_products import DenseProduct, SparseProduct

type PerParameter = int | Sequence[int]
type Basis = Callable[[fem.FunctionSpace], SparseProduct | DenseProduct]
"""The basis functions at a space's nodes."""


class _Expansion(Mapped):
    """A sum of basis functions, which keep their values at the nodes if the mesh moves."""

    coefficients: fem.Constant
    """The control. It has an axis for each parameter, and then the axes of the field's value."""

    def __init__(self, V: fem.FunctionSpace, name: str) -> None:
        require_nodal(V, type(self).__name__)
        super().__init__(V, name=name)

    def _expand(self, basis: Basis, one: Array, value: ArrayLike) -> None:
        """Call this last in a constructor. ``one`` holds the coefficients of the function 1."""
        mesh, given = self.function_space.mesh, as_array(value, "value")
        if given.shape in ((), self.ufl_shape):
            numbers = np.multiply.outer(one, np.broadcast_to(given, self.ufl_shape))
        else:
            numbers = as_numbers(given, (*one.shape, *self.ufl_shape), "The coefficients in value")
        require_same_on_all_ranks(numbers, "the coefficients", comm_of(mesh))
        self.coefficients = fem.Constant(mesh, np.ascontiguousarray(numbers, dtype=SCALAR))
        span(self.coefficients, partial(_products, self.function_space, basis))
        self._define(LinearMap(self.coefficients, basis(self.function_space)), [self.coefficients])


def _products(V: fem.FunctionSpace, basis: Basis, length: float) -> csr_array:
    """Those of the basis functions in V. Their slopes are taken in a continuous space."""
    mesh, element = V.mesh, V.ufl_element()
    values = fem.functionspace(mesh, element.sub_elements[0] if V.value_shape else element)
    terms = [(values, 1.0, lambda f: f)]
    if length:
        is_continuous = element.sobolev_space == ufl.H1
        continuous = ("Lagrange", 1 if element.is_quadrature else max(element.degree, 1))
        terms.append(
            (values if is_continuous else fem.functionspace(mesh, continuous), length**2, ufl.grad)
        )
    total = 0
    for W, weight, part in terms:
        form = ufl.inner(part(ufl.TrialFunction(W)), part(ufl.TestFunction(W))) * ufl.dx
        total += weight * basis(W).products(Gram.of(form))
    return (
        kron(total, eye_array(V.dofmap.bs), format="csr")
        if comm_of(mesh).rank == 0
        else csr_array((0, 0))
    )


class BSpline(_Expansion):
    """A tensor-product B-spline on uniform knots, at the nodes of V. Collective.

    It is ``sum_ij c_ij B_i(s_1) B_j(s_2)`` in two parameters s, and likewise in any number. The
    field stays within the range of its ``coefficients`` c. Outside the box it repeats if it is
    periodic, and else keeps its value at the edge.

    Args:
        V: The field's space, of Lagrange or DG elements.
        counts: How many coefficients there are along all parameters, or along each.
        degree: One for all parameters, or one for each.
        value: The field's uniform value, or its ``coefficients``.
        box: The parameters' range ``(lower, upper)``; by default that over the mesh.
        periodic: One for all parameters, or one for each.
        coordinates: A function that returns the parameters for points x of shape (3, n). By default
            they are the position.
        name: The field's name, for messages.

    Example:
        >>> thickness = design.BSpline(V, (5, 4), value=0.01)
        >>> thickness.coefficients.value.shape
        (5, 4)
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        counts: PerParameter,
        *,
        degree: PerParameter = 3,
        value: ArrayLike = 0.0,
        box: Box | None = None,
        periodic: bool | Sequence[bool] = False,
        coordinates: Coordinates | None = None,
        name: str = "spline",
    ) -> None:
        super().__init__(V, name)
        chart = Chart(V, coordinates, box)
        sizes, degrees = _each(counts, len(chart), "counts", 1), _each(degree, len(chart), "degree")
        wraps = _each(periodic, len(chart), "periodic")

        def basis(W: fem.FunctionSpace) -> SparseProduct:
            return SparseProduct([*map(_splines, chart(W), sizes, degrees, wraps)], W.dofmap.bs)

        self._expand(basis, np.ones(sizes), value)


class Bezier(_Expansion):
    """A tensor-product polynomial in Bernstein's basis, at the nodes of V. Collective.

    Along a parameter s of degree n, scaled to [0, 1], it is ``sum_i c_i binom(n, i) s^i (1 - s)^(n
    - i)``, with n + 1 ``coefficients`` c.

    Args:
        V: The field's space, of Lagrange or DG elements.
        degrees: One for all parameters, or one for each.
        value: The field's uniform value, or its ``coefficients``.
        box: The parameters' range, as for ``BSpline``.
        coordinates: Gives the parameters, as for ``BSpline``.
        name: The field's name, for messages.

    Example:
        >>> taper = design.Bezier(V, 1, value=[3, 1], coordinates=lambda x: x[0])
        >>> af.integrate(taper * dx)
        2.0
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        degrees: PerParameter,
        *,
        value: ArrayLike = 0.0,
        box: Box | None = None,
        coordinates: Coordinates | None = None,
        name: str = "bezier",
    ) -> None:
        super().__init__(V, name)
        chart = Chart(V, coordinates, box)
        sizes = [degree + 1 for degree in _each(degrees, len(chart), "degrees")]

        def basis(W: fem.FunctionSpace) -> DenseProduct:
            pairs = zip(chart(W), sizes, strict=True)
            return DenseProduct(
                [_splines(s, n, n - 1, False).toarray() for s, n in pairs], W.dofmap.bs
            )

        self._expand(basis, np.ones(sizes), value)


class Fourier(_Expansion):
    """A tensor-product Fourier series, at the nodes of V. Collective.

    With ``a = 2 pi (parameter - lower) / (upper - lower)``, a parameter of m modes has 2 m + 1
    ``coefficients``, of ``1, cos a, sin a, ..., cos m a, sin m a``.

    Args:
        V: The field's space, of Lagrange or DG elements.
        modes: m: one for all parameters, or one for each.
        value: The field's uniform value, or its ``coefficients``.
        box: One period, ``(lower, upper)``; by default the range over the mesh. Give it for an
            angle, whose range falls short of a turn.
        coordinates: Gives the parameters, as for ``BSpline``.
        name: The field's name, for messages.

    Example:
        >>> ripple = design.Fourier(V, 1, value=[2, 0.5, 0], coordinates=lambda x: x[0])
        >>> af.integrate(ripple * dx)
        2.0
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        modes: PerParameter,
        *,
        value: ArrayLike = 0.0,
        box: Box | None = None,
        coordinates: Coordinates | None = None,
        name: str = "fourier",
    ) -> None:
        super().__init__(V, name)
        chart = Chart(V, coordinates, box)
        counts = _each(modes, len(chart), "modes")
        one = np.zeros([2 * count + 1 for count in counts])
        one.flat[0] = 1
        self._expand(
            lambda W: DenseProduct([*map(_waves, chart(W), counts)], W.dofmap.bs), one, value
        )


def _splines(s: Array, count: int, degree: int, periodic: int) -> csr_array:
    spans = count if periodic else count - degree
    if spans < 1:
        raise ValueError(
            f"A B-spline of degree {degree} needs {degree + 1} or more coefficients along each "
            f"parameter, not {count}. Raise counts, or lower degree."
        )
    if len(s) == 0:
        return csr_array((0, count))
    knots = np.arange(-degree, spans + degree + 1) / spans
    s, knots = (s % 1, knots) if periodic else (s.clip(0, 1), knots.clip(0, 1))
    basis = scipy.interpolate.BSpline.design_matrix(s, knots, degree)
    return csr_array((basis.data, basis.indices % count, basis.indptr), (len(s), count))


def _waves(s: Array, modes: int) -> Array:
    angles = 2 * np.pi * np.outer(s, np.arange(1, modes + 1))
    waves = np.ones((len(s), 2 * modes + 1))
    waves[:, 1::2], waves[:, 2::2] = np.cos(angles), np.sin(angles)
    return waves


def _each(value: PerParameter, count: int, name: str, least: int = 0) -> list[int]:
    numbers = np.asarray(value)
    if numbers.shape not in ((), (count,)):
        raise ValueError(
            f"The field has {count} parameters, but {name} is {value}. Give one for each; for a "
            "field of fewer parameters, give coordinates, such as lambda x: x[0]."
        )
    if numbers.dtype.kind not in "biu" or numbers.min() < least:
        raise ValueError(f"{name} must be whole numbers, {least} or more, not {value}.")
    return [int(number) for number in np.broadcast_to(numbers, count)]
