"""A frequency response in the span of the lowest modes."""

from collections.abc import Sequence

import numpy as np

from .._arrays import Array
from ..engine.links import Change, Cotangent
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal
from ..variables.gradient import Gradient
from ..variables.watch import Watched
from .eigenpairs import Eigenpairs, Pairs
from .harmonic_link import HarmonicLink
from .harmonics import Harmonics
from .impedance import RESONANT, resonance
from .linearisation import Linearisation
from .search import Search

_CLUSTER_TOLERANCE = 1e-8


def modal_basis(small: Linearisation, count: int) -> Watched[Eigenpairs]:
    """The modes, to the end of any cluster, found again only after a change. Collective."""
    searches: list[Search] = []

    def find() -> Eigenpairs:
        searches[:] = searches or [Search(small)]
        pairs = Eigenpairs(small, searches[0], count, _CLUSTER_TOLERANCE)
        pairs.as_subspace()
        return pairs

    return Watched(find, small.inputs(), *small.layout.meshes)


class ReducedLink(HarmonicLink):
    """``Y = q Phi``, with ``Phi (Z Y + F) = 0``, where Phi's rows are the modes.

    The Lagrangian's multiplier is ``mu Phi``. Its derivative by Phi, ``q^T reactions + mu^T
    residuals``, goes back through the eigenproblem, so the result is the reduced model's own.
    """

    def __init__(
        self,
        system: Harmonics,
        read: Sequence[Terminal],
        observations: Sequence[Observation],
        basis: Watched[Eigenpairs],
    ) -> None:
        super().__init__(system, read, observations)
        self._basis, self._matrices = basis, np.zeros(0)
        self._used: Eigenpairs | None = None

    def _forward(self) -> Array:
        system, impedance = self._system, self._system.impedance
        self._basis.refresh()
        self._used, modes = self._basis.value, self._basis.value.vectors
        self._matrices = np.zeros((len(system.frequencies), len(modes), len(modes)), dtype=complex)
        for k, matrix in impedance.equation.matrices.items():
            if k == 0:  # round-off in K would move the small eigenvalues, and those that are zero
                reduced = np.diag(self._used.values)
            else:
                products = np.array([system.layout.multiply(matrix.value, mode) for mode in modes])
                reduced = self._project(products).T
            self._matrices += np.multiply.outer(impedance.weights[:, k], reduced)
        self._require_no_resonance()
        return -self._reduced_solve(self._project(system.residuals()))

    def _tangent(self, changed: Harmonics) -> Array:
        pairs = self._pairs()
        changes = pairs.tangent(changed.terms[0]).vectors
        carried = self._coordinates(self._solution) @ changes
        right = self._project(
            changed.residuals(self._solution) + changed.impedance.multiply(carried)
        )
        amplitudes: Array = carried - self._reduced_solve(
            right + self._project(self._left(), changes)
        )
        return amplitudes

    def _multipliers(self, weights: Sequence[Array]) -> list[Array]:
        self._pairs()
        return [-self._reduced_solve(self._project(w), transpose=True) for w in weights]

    def _adjoints(self, weights: Sequence[Array], gradients: Sequence[Gradient]) -> list[Array]:
        multipliers = super()._adjoints(weights, gradients)
        pairs, left, q = self._pairs(), self._left(), self._coordinates(self._solution)
        for reactions, multiplier, gradient in zip(weights, multipliers, gradients, strict=True):
            by_modes = np.tensordot(q, reactions, ([0, 1], [0, 1]))
            by_modes += np.tensordot(self._coordinates(multiplier), left, ([0, 1], [0, 1]))
            pairs.adjoint(Pairs(np.zeros(pairs.count), by_modes), gradient)
        return multipliers

    def _curvatures(
        self, change: Change, firsts: Sequence[Cotangent], products: Sequence[Gradient], exact: bool
    ) -> list[Array]:
        if exact:
            raise ValueError(
                "A response by modes has no exact Hessian product. Use gauss_newton, or leave "
                "modes out for the direct response."
            )
        return super()._curvatures(change, firsts, products, exact)

    def _pairs(self) -> Eigenpairs:
        """Another link's solve at other data may have replaced them, and their basis with them."""
        self._basis.refresh()
        if self._basis.value is not self._used:
            self._forward()
        return self._basis.value

    def _left(self) -> Array:
        """The residuals that the modes cannot cancel."""
        return self._system.residuals() + self._system.impedance.multiply(self._solution)

    def _project(self, vectors: Array, basis: Array | None = None) -> Array:
        shares = vectors @ (self._basis.value.vectors if basis is None else basis).T
        dots: Array = np.sum(self._comm.allgather(shares), axis=0)
        return dots

    def _coordinates(self, amplitudes: Array) -> Array:
        rows = amplitudes.reshape(2 * len(amplitudes), amplitudes.shape[-1])
        return self._basis.value.overlaps(rows).reshape(len(amplitudes), 2, -1)

    def _reduced_solve(self, rights: Array, transpose: bool = False) -> Array:
        matrices = self._matrices.conj().mT if transpose else self._matrices
        q = np.linalg.solve(matrices, (rights[:, 0] + 1j * rights[:, 1])[..., None])[..., 0]
        amplitudes: Array = np.stack([q.real, q.imag], axis=1) @ self._basis.value.vectors
        return amplitudes

    def _require_no_resonance(self) -> None:
        weights, values = self._system.impedance.weights, self._basis.value.values
        least = np.linalg.svd(self._matrices, compute_uv=False)[:, -1]
        is_free = (weights[:, -1] == 0) & (values == 0).any()
        is_singular = self._comm.bcast(is_free | (least <= RESONANT * np.abs(weights[:, -1])))
        if is_singular.any():
            raise resonance(self._system.frequencies[is_singular.argmax()])
