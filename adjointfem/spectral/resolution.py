"""Tell a small eigenvalue from zero, where round-off in K's entries cannot.

A slender or softly held body barely strains in its lowest modes, so ``phi . K phi`` is a small sum
of large terms. The weak form takes the strains first, and loses far fewer digits.
"""

from functools import cached_property

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._machine import notify
from ..assembly.forms import VectorForm
from .linearisation import Linearisation

SAFETY = 50
"""How many times its typical size a round-off error is taken to reach."""
NOISE = SAFETY * np.finfo(float).eps
_TRUSTED = 1e3
"""From so many times its noise on, K's own eigenvalue has five digits."""
_CLEAR = 100
"""The gap above zero. It is wider than that between a beam's first two eigenvalues, so a mode that
is lost cannot pass for a rigid one."""
_ROUGH = 1e-3

REMEDY = (
    "The body is too slender, its cells too thin or its stiffnesses too unlike for double "
    "precision. Use plate or beam elements, fewer cells through the thickness, or less contrast."
)


class Resolution:
    """That of one equation's eigenvalues. Methods are collective."""

    def __init__(self, small: Linearisation) -> None:
        self._small, self._layout, self._has_warned = small, small.layout, False

    @staticmethod
    def is_needed(values: Array, noise: Array) -> bool:
        return bool((np.abs(values) < _TRUSTED * noise).any())

    def forces(self, vectors: Array) -> Array:
        """Each row's product with K, by the weak form."""
        forces, jets = np.zeros_like(vectors), self._layout.zeros(self._small.order + 1)
        for force, vector in zip(forces, vectors, strict=True):
            jets[0] = vector
            self._layout.load(jets)
            force[:] = self._form.assemble()
        return forces

    def floor(self, values: Array, energies: Array) -> Array:
        """How far eigenvalues from ``forces`` may be off. ``energies`` are ``K_ii phi_i^2``."""
        shares = [energies.sum(axis=1), np.sum(energies**2, axis=1)]
        sums, squares = np.sum(self._layout.comm.allgather(shares), axis=0)
        noise, top = NOISE * sums, np.abs(values).max()
        # Round-off in a strain is less than that in K by the square of the cells across the mode.
        entries = np.divide(sums**2, squares, out=np.ones_like(sums), where=squares > 0)
        in_strains = noise / entries ** (2 / self._layout.mesh.topology.dim)
        # That in K has mixed in modes from above the highest, which is of second order.
        in_modes = noise**2 / top if top else noise
        floor: Array = np.minimum(in_strains + in_modes, noise) + NOISE * top
        return floor

    def judged(self, values: Array, floor: Array, noise: Array, count: int) -> Array:
        """With zero for what is too small to tell from it. The first ``count`` are the user's."""
        sizes = np.abs(values)
        is_zero = sizes <= floor
        least = _CLEAR * np.maximum(floor, floor[is_zero].max(initial=0))
        is_small = sizes < least
        if (is_small & ~is_zero).any() and is_small[:count].any():
            lost = f"eigenvalues under {least[is_small].max():.2g} are lost in round-off"
            # Far below all the others, they may be rigid motions of a state that is a little off.
            if is_small.all() or self.is_needed(values[~is_small], noise[~is_small]):
                raise SolverError(f"{lost}, and cannot be told from zero. {REMEDY}")
            self._warn(f"{lost}, and are given as zero. That is right only for a rigid motion.")
        errors = np.divide(noise / SAFETY, sizes, out=np.zeros_like(sizes), where=~is_small)[:count]
        if errors.max() > _ROUGH:
            self._warn(
                f"round-off in the stiffness matrix is {errors.max():.2g} times eigenvalue "
                f"{errors.argmax()}. That was found without the matrix, but its derivatives may be "
                f"off by such a part. {REMEDY}"
            )
        return np.where(is_small, 0, values)

    def _warn(self, message: str) -> None:
        """Once, as an optimisation solves again and again."""
        if not self._has_warned:
            self._has_warned = True
            notify(self._layout.comm, message)

    @cached_property
    def _form(self) -> VectorForm:
        return VectorForm(self._small.equation.form, self._layout.multipliers, self._layout)
