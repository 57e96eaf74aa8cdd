"""The large eigenvalues of a symmetric operator, by a randomised block Krylov method."""

from collections.abc import Callable

import numpy as np

from .._arrays import Array
from ._parameters import Parameters


def dominant_pairs(
    operator: Callable[[Array], Array], parameters: Parameters, cutoff: float, most: int, block: int
) -> tuple[Array, Array, bool]:
    """The Ritz values and vectors, largest first, and whether they hold all over a cutoff.

    Each block of vectors is the operator on the last, and random where that adds nothing new. So
    every product widens the space, which takes fewer than a sketch with a second pass. Collective.
    """
    most = min(most, parameters.global_size)
    basis = images = fresh = np.zeros((0, parameters.size))
    values, found, drawn = np.zeros(0), -1, 0
    while True:
        wanted = min(block, most - len(basis))
        fresh = parameters.orthonormal(fresh, basis, np.abs(values).max(initial=0))[::-1][:wanted]
        noise, drawn = parameters.noise(-3, drawn, wanted - len(fresh)), drawn + block
        basis = np.vstack([basis, fresh])
        basis = np.vstack([basis, parameters.orthonormal(noise, basis)])
        fresh = operator(basis[len(images) :])
        images = np.vstack([images, fresh])
        projected = parameters.products(basis, images)
        values, vectors = np.linalg.eigh((projected + projected.T) / 2)
        # Only the last block leads out of the space.
        beyond = fresh - projected[:, -len(fresh) :].T @ basis
        last = vectors[-len(fresh) :]
        residuals = np.sum(last * (parameters.products(beyond, beyond) @ last), axis=0)
        # A residual r changes the variance along its pair by r^2 / (1 + value) of itself.
        is_settled = (residuals <= cutoff / 10 * (1 + np.abs(values))).all()
        before, found = found, int(np.sum(np.abs(values) > cutoff))
        is_whole = (is_settled and found == before) or len(basis) == parameters.global_size
        if is_whole or len(basis) >= most:
            return values[::-1], vectors.T[::-1] @ basis, bool(is_whole)
