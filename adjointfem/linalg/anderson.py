"""Anderson's acceleration of the chord iteration ``x <- x - P^-1 r(x)``.

Each step starts from the combination of the last iterates whose residual is least. On a linear
system that is GMRES, but with a true residual at every step, and a tolerance for each field.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import count
from typing import NamedTuple

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc
from scipy.linalg import lapack

from .._arrays import Array
from ..assembly.layout import Layout
from ..symbolic.round_off import ROUND_OFF
from .checks import field_norms
from .inverse import MatrixSolver

_LINEAR_RTOL = 1e-11
"""The last correction gains one or two digits more."""
_ROUGH_NOISE = 30
"""Rough corrections are larger than the solution needs, and so is their round-off."""
_DEPTH = 10
_RATE_OVER = 3
"""The iterations over which the rate of convergence is judged."""
_DEPENDENT = 1e-12
"""It is added to the unit diagonal of the changes' Gram matrix, which may be singular."""
_TINY = 1e-150
_LEAST_WEIGHT = 1e-30


class Outcome(NamedTuple):
    solution: Array
    """Or the best iterate, if it has not converged."""
    iterations: int
    converged: bool


def accelerate(
    layout: Layout,
    residual: Callable[[Array], Array],
    correction: Callable[[Array], Array],
    guess: Array,
    tolerances: Callable[[Array], Array],
    patience: float,
) -> Outcome:
    """Iterate while the end seems within ``patience`` more iterations. Collective.

    ``correction`` applies P^-1, and ``tolerances`` gives each field's for a rough solution.
    """
    at_guess = residual(guess)
    first = field_norms(layout, at_guess)
    if not (np.isfinite(first).all() and first.any()):
        return Outcome(guess, 1, not first.any())
    x = guess - correction(at_guess)
    r = residual(x)
    # Factors that are far too stiff barely move the residual, and would overrate the tolerances.
    moved = field_norms(layout, r - at_guess)
    trust = np.where(moved > 0, np.minimum(4 * moved / np.maximum(first, _TINY), 1), 1)
    limits = np.maximum(trust * tolerances(x), _TINY)
    mixer = _Mixer(layout, guess, at_guess, np.maximum(limits.min() / limits, _LEAST_WEIGHT))
    best, errors = guess, [(first / limits).max()]
    for iteration in count(2):
        norms = field_norms(layout, r)
        if not np.isfinite([*norms, *limits]).all():
            break
        if iteration > 2 and (norms <= limits).all():  # a wild first step sets them too wide
            limits = np.clip(2 * tolerances(x), _TINY, limits)
        error = (norms / limits).max()
        best = x if error < min(errors) else best
        errors.append(error)
        if error > 1 and iteration > _RATE_OVER:
            gain = np.log(errors[-1 - _RATE_OVER] / error) / _RATE_OVER
            if gain * patience < max(np.log(error), 1):
                break
        x, r = mixer.mix(x, r)
        # Unlike Newton's, this iteration only just passes, so the last correction is made too.
        x -= correction(r)
        if error <= 1:
            return Outcome(x, iteration, True)
        r = residual(x)
    return Outcome(best, iteration, False)


def solve_iteratively(
    matrix: PETSc.Mat,
    near: MatrixSolver,
    right: Array,
    guess: Array | None,
    patience: float,
    transpose: bool,
    is_rough: bool = False,
) -> Outcome:
    """Solve with a matrix, by a solver for one near it. Collective.

    One that ``is_rough`` disturbs rows that have no right-hand side, which gives those their scale.
    """
    layout, restrict = near.subspace.layout, near.subspace.restrict
    right = restrict(right.copy())
    sizes = field_norms(layout, right)

    def product(x: Array) -> Array:
        return restrict(layout.multiply(matrix, x, transpose))

    def tolerances(x: Array) -> Array:
        noise = field_norms(layout, product(last_digits(layout.size) * x))
        limits: Array = np.maximum(_LINEAR_RTOL * sizes, (_ROUGH_NOISE if is_rough else 1) * noise)
        return limits

    guess = layout.zeros() if guess is None or not sizes.any() else guess
    correction = partial(near.precondition, transpose=transpose)
    if is_rough:
        guess = correction(right)
        sizes = np.maximum(
            sizes, np.minimum(field_norms(layout, product(guess) - right), sizes.max())
        )
    return accelerate(layout, lambda x: product(x) - right, correction, guess, tolerances, patience)


@lru_cache(maxsize=4)
def last_digits(size: int) -> Array:
    """Relative changes like those of round-off."""
    return np.random.default_rng(0).uniform(-ROUND_OFF, ROUND_OFF, size)


class _Mixer:
    """The latest changes in the iterates, and in their residuals under some fields' weights."""

    def __init__(self, layout: Layout, x: Array, r: Array, weights: Array) -> None:
        self._comm, self._weights = layout.comm, weights[layout.dof_fields]
        self._last, self._count = (x, self._weights * r), 0
        self._of_x, self._of_r = np.empty((2, _DEPTH, layout.size))
        self._gram = np.zeros((_DEPTH, _DEPTH))

    def mix(self, x: Array, r: Array) -> tuple[Array, Array]:
        """The best combination with the earlier iterates, and its residual if r were linear."""
        r, slot = self._weights * r, self._count % _DEPTH
        np.subtract(x, self._last[0], out=self._of_x[slot])
        np.subtract(r, self._last[1], out=self._of_r[slot])
        self._last, self._count = (x, r), self._count + 1
        used = slice(min(self._count, _DEPTH))
        of_x, of_r, gram = self._of_x[used], self._of_r[used], self._gram[used, used]
        products = np.array([of_r @ of_r[slot], of_r @ r])
        self._comm.Allreduce(MPI.IN_PLACE, products)
        gram[slot] = gram[:, slot] = products[0]

        scales = 1 / np.maximum(np.sqrt(gram.diagonal()), _TINY)
        scaled = scales * gram * scales[:, None]
        scaled.flat[:: len(scaled) + 1] += _DEPENDENT
        *_, amounts, fails = lapack.dposv(scaled, scales * products[1])
        amounts = np.zeros_like(scales) if fails else scales * amounts
        return x - amounts @ of_x, (r - amounts @ of_r) / self._weights
