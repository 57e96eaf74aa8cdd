"""What is known of a control before any measurement."""

from collections.abc import Sequence
from math import sqrt

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arguments import require_positive
from .._arrays import Array
from .._repr import described
from ..design._arguments import as_array
from ..engine.guards import require_same_on_all_ranks
from ..functionals.algebra import Functional
from ..sensitivity.operators import RieszMap
from ..uncertainty._fields import matern
from ..variables.expressions import Terminal, describe
from ..variables.series import TimeSeries
from ._gaussian import PROBES, Gaussian
from ._parameters import Parameters
from ._roots import Diagonal, Product, Root, Triangular, variances
from ._whitening import half_square
from ._whittle import free_variance, whittle_root

_SMOOTHEST = 3


class Prior(Gaussian, RieszMap):
    """The normal law of one control, of mean m0 and covariance C. Making one is collective.

    As ``riesz`` it is the inner product of ``C^-1``, in which Newton's conjugate gradients take as
    many steps on any mesh. It keeps the mesh as it is at construction.

    Attributes:
        control: m.
        cost: The functional ``(m - m0) . C^-1 (m - m0) / 2``, to be added to a misfit.

    Example:
        >>> prior = inference.NormalPrior(k, mean=2, deviation=0.5)
        >>> af.ReducedFunctional(prior.cost, [], k)()
        2.0
    """

    _instead = ""
    control: Terminal
    cost: Functional

    def __init__(self, parameters: Parameters, mean: object, root: Root) -> None:
        [self.control] = parameters.controls.terminals
        if isinstance(mean, ufl.core.expr.Expr) and not isinstance(
            mean, fem.Function | fem.Constant
        ):
            raise TypeError("A prior's mean is copied, so interpolate this one into a Function.")
        if not np.isfinite(parameters.total((centre := parameters.pack(mean)).sum())):
            raise ValueError("A prior's mean must be finite.")
        self._define(parameters, centre, root)
        self.cost = half_square(parameters, centre, root)

    def __repr__(self) -> str:
        return described(self, self.control)

    def _fits(self, control: Terminal) -> bool:
        return control is self.control

    def _act(self, vector: Array, is_inverse: bool) -> Array:
        is_precision = not is_inverse
        half = self._root(vector[None], is_precision, transpose=is_inverse)
        whole: Array = self._root(half, is_precision, transpose=is_precision)[0]
        return whole


class NormalPrior(Prior):
    """For a ``Constant``, or for the knots of a ``TimeSeries`` of numbers.

    Args:
        control: The one whose law it is.
        mean: A value for it, which is copied.
        deviation: The standard deviation of each entry, if they are independent.
        covariance: Or else the matrix of all its entries, in their flat order.

    Example:
        >>> prior = inference.NormalPrior(k, mean=1, deviation=0.1)
        >>> print(prior.mean())
        1.0
    """

    def __init__(
        self,
        control: fem.Constant,
        *,
        mean: object,
        deviation: ArrayLike | None = None,
        covariance: ArrayLike | None = None,
    ) -> None:
        if not isinstance(control, fem.Constant):
            raise TypeError(
                "A NormalPrior is for a Constant or a series of numbers. For a field, use "
                "MaternPrior."
            )
        if (deviation is None) == (covariance is None):
            raise ValueError("A NormalPrior takes either a deviation or a covariance.")
        parameters = Parameters(control)
        if covariance is None:
            deviations = parameters.whole(parameters.pack(as_array(deviation, "deviation")))
            covariance = np.diag(deviations * np.abs(deviations))
        super().__init__(
            parameters, mean, _cholesky(as_array(covariance, "covariance"), parameters)
        )


class MaternPrior(Prior):
    """For a Lagrange field, with Matern's covariance; or for a series of numbers, over its times.

    A field solves Whittle's equation with a Robin condition, and is then scaled to the same
    variance at every node, so the boundary leaves no mark on that. Its components are independent.

    Args:
        control: The one whose law it is.
        length: The correlation length l, as in ``uncertainty.RandomField``: one number, one along
            each axis, or a matrix whose columns are the principal lengths as vectors.
        deviation: The standard deviation at each point.
        smoothness: Matern's nu, up to 3. By default it is ``2 - d / 2`` in d dimensions, which
            takes one solve. Unless ``nu + d / 2`` is even, it takes about five more.
        mean: A value for the control, which is copied.
        normalized: Whether it is scaled. That takes ``variance()`` once, and is as exact.

    Example:
        >>> prior = inference.MaternPrior(fem.Function(V), length=0.3, deviation=2)
        >>> print(prior.variance().x.array[:3])
        [4. 4. 4.]
    """

    def __init__(
        self,
        control: Terminal,
        *,
        length: ArrayLike,
        deviation: float,
        smoothness: float | None = None,
        mean: object = 0.0,
        normalized: bool = True,
    ) -> None:
        parameters, is_history = Parameters(control), not isinstance(control, fem.Function)
        dim = 1 if is_history and isinstance(control, TimeSeries) else _dimension(control)
        nu = 2 - dim / 2 if smoothness is None else smoothness
        require_positive(nu, "smoothness", below=_SMOOTHEST + 1e-9)
        require_positive(deviation, "deviation")
        lengths = _lengths(length, 1 if is_history else control.function_space.mesh.geometry.dim)
        require_same_on_all_ranks(np.append(lengths, [nu, deviation]), "a prior", parameters.comm)
        if is_history:
            gaps = np.abs(np.subtract.outer(control.times, control.times) / lengths[0, 0])
            correlation = matern(nu)(gaps) + 1e-10 * np.eye(len(gaps))
            components = np.eye(parameters.global_size // len(gaps))
            root = _cholesky(deviation**2 * np.kron(correlation, components), parameters)
        else:
            tensor = lengths @ lengths.T / (2 * nu)
            if dim < len(tensor) and not np.allclose(tensor / tensor[0, 0], np.eye(len(tensor))):
                raise ValueError("On a curve or a shell, a prior takes just one length.")
            root = whittle_root(control.function_space, parameters, tensor, nu)
            found = variances(root, parameters, PROBES) if normalized else np.ones(parameters.size)
            root = Product([Diagonal(deviation / np.sqrt(found)), root])
        super().__init__(parameters, mean, root)


class BiLaplacianPrior(MaternPrior):
    """The ``MaternPrior`` whose covariance is ``(delta - gamma div anisotropy grad)^-2``.

    Args:
        control: A Lagrange field.
        gamma: A positive number.
        delta: Another.
        anisotropy: A symmetric positive definite matrix; by default the identity.
        mean: A value for the control, which is copied.
        normalized: Whether it is scaled to have, at every node, its variance in a whole space.

    Example:
        >>> prior = inference.BiLaplacianPrior(fem.Function(V), gamma=0.1, delta=0.5)
        >>> print(prior.variance().x.array[0])  # 1 / (4 pi gamma delta)
        1.5915
    """

    def __init__(
        self,
        control: fem.Function,
        *,
        gamma: float,
        delta: float,
        anisotropy: ArrayLike | None = None,
        mean: object = 0.0,
        normalized: bool = True,
    ) -> None:
        nu, axes = 2 - (dim := _dimension(control)) / 2, control.function_space.mesh.geometry.dim
        require_positive(gamma, "gamma")
        require_positive(delta, "delta")
        shape = np.eye(axes) if anisotropy is None else as_array(anisotropy, "anisotropy")
        lower = _factor(gamma / delta * shape, axes, "The anisotropy")
        super().__init__(
            control,
            length=sqrt(2 * nu) * lower,
            deviation=sqrt(free_variance(lower @ lower.T, nu, dim)) / delta,
            mean=mean,
            normalized=normalized,
        )


def priors_of(controls: Sequence[Terminal], priors: Prior | Sequence[Prior]) -> list[Prior]:
    """One for each control, in their order."""
    listed = list(priors) if isinstance(priors, Sequence) else [priors]
    if not all(isinstance(prior, Prior) for prior in listed):
        raise TypeError("Give a prior, such as inference.MaternPrior(m, ...), or a list of them.")
    found = [[prior for prior in listed if prior._fits(control)] for control in controls]
    for control, own in zip(controls, found, strict=True):
        if len(own) != 1:
            raise ValueError(
                f"Each control needs one prior, but {describe(control)} has {len(own)}."
            )
    if len(listed) > len(controls):
        raise ValueError("One of the priors is for something that is no control of the misfit.")
    return [own[0] for own in found]


def _dimension(control: Terminal) -> int:
    is_field = isinstance(control, fem.Function) and not isinstance(control, TimeSeries)
    element = control.ufl_element() if is_field else None
    if (
        not (element and not element.is_mixed and element.family_name == "P")
        or element.discontinuous
    ):
        raise TypeError(
            "This prior needs a Function of continuous Lagrange elements. For values by cell, give "
            "one to design.CellMeans; for a Constant, use NormalPrior."
        )
    return int(control.function_space.mesh.topology.dim)


def _lengths(length: ArrayLike, dim: int) -> Array:
    given = as_array(length, "length")
    if given.shape in ((), (dim,)) and (given > 0).all():
        return given * np.eye(dim)
    if given.shape != (dim, dim) or np.linalg.matrix_rank(given) < dim:
        raise ValueError(
            f"length must be a positive number, {dim} of them, or a regular {dim} by {dim} matrix."
        )
    return given


def _cholesky(covariance: Array, parameters: Parameters) -> Root:
    require_same_on_all_ranks(covariance, "a prior's covariance", parameters.comm)
    return Triangular(_factor(np.atleast_2d(covariance), parameters.global_size, "The covariance"))


def _factor(matrix: Array, size: int, name: str) -> Array:
    try:
        if matrix.shape == (size, size) and np.allclose(matrix, matrix.T, 1e-8, 0):
            return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(f"{name} must be a symmetric positive definite matrix, {size} by {size}.")
