"""Gaussian random fields, as Karhunen-Loeve expansions."""

from collections.abc import Callable
from math import inf

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from scipy import special

from .._arguments import require_count, require_positive
from .._arrays import SCALAR, Array
from .._parallel import comm_of
from ..design._arguments import as_numbers
from ..design._nodes import owned_points, require_nodal
from ..design._tensor_products import DenseProduct
from ..engine.guards import require_same_on_all_ranks
from ..engine.mapped import LinearMap, Mapped
from ..solvers.gram import Gram
from ._distributions import Distribution, Normal

_ROUND_OFF, _SMOOTHEST = 1e-12, 30


class RandomField(Mapped):
    """A Gaussian field of mean 0, by the leading terms of its Karhunen-Loeve expansion. Collective.

    It is the design field ``sum_i sqrt(lambda_i) phi_i(x) c_i``, for the eigenpairs of Matern's
    covariance over the mesh, and independent standard normal ``coefficients`` c. For a positive
    property, take ``median * ufl.exp(field)``. The modes move with the mesh.

    Args:
        V: The field's space, of scalar Lagrange or DG elements.
        length: The correlation length l: one number, or one along each axis.
        terms: How many there are.
        deviation: The standard deviation at each point, if there were all terms.
        smoothness: Matern's nu, up to 30. At a distance r the correlation is ``exp(-r / l)`` for
            0.5, and ``exp(-r^2 / (2 l^2))`` for infinity.
        name: The field's name, for messages.

    Attributes:
        coefficients: c, a constant that starts as zero.
        inputs: ``{c: Normal(0, 1)}``, for ``PolynomialChaos`` or ``MonteCarlo``.
        eigenvalues: The lambda, which fall.
        captured: The part of the variance's integral that the terms hold.

    Example:
        >>> noise = uncertainty.RandomField(V, length=0.5, terms=6, deviation=0.1)
        >>> noise.captured > 0.9
        True
    """

    def __init__(
        self,
        V: fem.FunctionSpace,
        length: ArrayLike,
        terms: int,
        *,
        deviation: float = 1.0,
        smoothness: float = inf,
        name: str = "random",
    ) -> None:
        require_nodal(V, "RandomField")
        if V.value_shape:
            raise ValueError(
                "A RandomField is a scalar. For a vector, make one for each component."
            )
        lengths = as_numbers(length, (V.mesh.geometry.dim,), "length")
        require_positive(float(lengths.min()), "length")
        require_count(terms, "terms")
        require_positive(deviation, "deviation")
        if smoothness != inf:
            require_positive(smoothness, "A finite smoothness", below=_SMOOTHEST + 1e-9)
        settings = np.array([*lengths, terms, deviation, min(smoothness, 2 * _SMOOTHEST)])
        require_same_on_all_ranks(settings, "a RandomField", comm_of(V.mesh))
        super().__init__(V, name=name)

        points = owned_points(V)[: len(lengths)].T / lengths
        modes, eigenvalues, volume = _modes(V, points, matern(smoothness), terms)
        self.eigenvalues, self.captured = (
            deviation**2 * eigenvalues,
            float(eigenvalues.sum() / volume),
        )
        self.coefficients = fem.Constant(V.mesh, np.zeros(terms, dtype=SCALAR))
        self.inputs: dict[fem.Constant, Distribution] = {self.coefficients: Normal(0, 1)}
        basis = DenseProduct([deviation * modes], 1)
        self._define(LinearMap(self.coefficients, basis), [self.coefficients])


def matern(nu: float) -> Callable[[Array], Array]:
    """The correlation, by the distance in lengths."""

    def correlation(r: Array) -> Array:
        if nu == inf:
            return np.exp(-(r**2) / 2)
        z = np.sqrt(2 * nu) * np.maximum(r, 1e-8)
        found = 2 ** (1 - nu) / special.gamma(nu) * z**nu * special.kv(nu, z)
        return np.where(r < 1e-8, 1.0, found)

    return correlation


def _modes(
    V: fem.FunctionSpace, points: Array, correlation: Callable[[Array], Array], terms: int
) -> tuple[Array, Array, float]:
    """The leading ``sqrt(lambda) phi`` as columns, the lambda, and the mesh's volume.

    The correlation is near ``L L^T``, by Cholesky's method with pivots, which needs only some of
    its columns. The modes are L times the eigenvectors of ``L^T M L``, for the mass matrix M.
    """
    comm = comm_of(V.mesh)
    # Symmetry makes ties among pivots and eigenvalues, which round-off would break differently
    # on each number of ranks.
    slants = np.sqrt([2, 3, 5])[: points.shape[1]]
    tilt = 1 + 1e-6 * np.sin(1 + points @ slants + (points @ slants[::-1]) ** 2 + points[:, 0] ** 2)
    L, left = np.zeros((4 * terms + 100, len(points))), np.ones(len(points))
    count = 0
    while count < len(L):
        scores = left * tilt
        offers = comm.allgather(scores.max(initial=0))
        if max(offers) < _ROUND_OFF:
            break
        root = int(np.argmax(offers))
        own = (points[i := scores.argmax()], L[:count, i], left[i]) if comm.rank == root else None
        pivot, row, square = comm.bcast(own, root)
        column = correlation(np.linalg.norm(points - pivot, axis=1)) - row @ L[:count]
        L[count] = column / np.sqrt(square)
        left, count = left - L[count] ** 2, count + 1
    if count < terms:
        raise ValueError(
            f"On this mesh, {count} terms hold all of the RandomField's variance. Take no more."
        )
    L, mass = L[:count], Gram.of(ufl.inner(ufl.TrialFunction(V), ufl.TestFunction(V)) * ufl.dx)

    def weighed(row: Array) -> Array:
        return mass.multiply(row.astype(SCALAR)).real

    gram = comm.allreduce(np.array([L @ (tilt * weighed(tilt * row)) for row in L]))
    vectors = np.linalg.eigh(gram)[1][:, : -terms - 1 : -1]
    vectors = comm.bcast(vectors * np.sign(np.cos(np.arange(count)) @ vectors))
    modes = L.T @ vectors
    eigenvalues = comm.allreduce(np.array([mode @ weighed(mode) for mode in modes.T]))
    return modes, eigenvalues, comm.allreduce(weighed(np.ones(len(points))).sum())
