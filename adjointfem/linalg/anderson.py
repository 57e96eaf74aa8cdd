"""Anderson's acceleration of the chord iteration ``x <- x - P^-1 r(x)``.

Each step starts from the combination of the last iterates whose residual is least. On a linear
system that is GMRES, but with a true residual at every step, and a tolerance for each field.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import count
from math import isfinite
from pathlib import Path
from typing import NamedTuple

from mpi4py import MPI
import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._native import kernel
from ..assembly.layout import Layout
from ..symbolic.round_off import ROUND_OFF
from .checks import field_norms
from .inverse import MatrixSolver

_SOURCE = Path(__file__).with_suffix(".c")
_LINEAR_RTOL = 1e-11
"""The last correction gains one or two digits more."""
_ROUGH_NOISE = 30
"""Rough corrections are larger than the solution needs, and so is their round-off."""
_DEPTH = 10
_RATE_OVER = 3
"""The iterations over which the rate of convergence is judged."""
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
        norms = mixer.take(x, r)
        if not all(map(isfinite, [*norms.tolist(), *limits.tolist()])):
            break
        error = max((norms / limits).tolist())
        if iteration > 2 and error <= 1:  # a wild first step sets the limits too wide
            limits = np.clip(2 * tolerances(x), _TINY, limits)
            error = (norms / limits).max()
        best = x if error < min(errors) else best
        errors.append(error)
        if error > 1 and iteration > _RATE_OVER:
            gain = np.log(errors[-1 - _RATE_OVER] / error) / _RATE_OVER
            if gain * patience < max(np.log(error), 1):
                break
        x, r = mixer.mix()
        # Unlike Newton's, this iteration only just passes, so the last correction is made too.
        x = x - correction(r)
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
        self._comm, self._size, self._count = layout.comm, layout.size, -1
        assert x.dtype == r.dtype == float
        room = np.empty((3 + 2 * _DEPTH, layout.size))
        room[0] = weights.take(layout.dof_fields)
        room[1], room[2] = x, room[0] * r
        self._sums = np.empty(2 * _DEPTH + layout.field_count)
        shared = layout.size, room, self._sums
        take, mix = (kernel(_SOURCE, name, DEPTH=_DEPTH) for name in ("take", "mix"))
        self._take = take.given(*shared, layout.field_count, layout.dof_fields)
        self._mix = mix.given(*shared, np.empty((_DEPTH, _DEPTH)))

    def take(self, x: Array, r: Array) -> Array:
        """Take up the next iterate. Returns its fields' residuals, from the same reduction."""
        self._count += 1
        self._take(self._count, x, r)
        self._comm.Allreduce(MPI.IN_PLACE, self._sums)
        norms: Array = np.sqrt(self._sums[2 * _DEPTH :])
        return norms

    def mix(self) -> Array:
        """The best combination of the iterates, and its residual if r were linear."""
        self._mix(self._count, mixed := np.empty((2, self._size)))
        return mixed
