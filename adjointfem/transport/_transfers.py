"""Where the particles of a release arrive, as a matrix, and its derivatives by the fields."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.sparse

from .._arrays import Array
from .._errors import SolverError
from .._native import kernel
from .._profile import timed
from ._halo import Halo
from ._polynomials import quadrature
from ._releases import Release

_KERNELS = {"deposit": ("_deposit.c", 4), "differentiate": ("_retracing.c", 1)}
"""Each one's own source, and how many particles it tracks at once."""
_NEEDS_HALO = 1
_NODES, _RESTING_NODES = 5, 20
_USUAL_TARGETS = 16
"""The cells that an emitter has room to reach, at first."""
_REACH_OF_A_SERIES = 0.5
"""A segment's duration, times the fields' Lipschitz constant."""


class LeftHaloError(Exception):
    """A particle needs cells that this rank has not fetched."""


def compiled(name: str, powers: Array, tests: int) -> Callable[..., None]:
    """One of the tracking kernels."""
    sizes = {"DIM": powers.shape[1] - 1, "TERMS": len(powers), "TESTS": tests}
    own, lanes = _KERNELS[name]
    files = tuple(map(Path(__file__).with_name, ("_lanes.c", "_paths.c", "_arrivals.c", own)))
    return kernel(files, name, LANES=lanes, NODES=_NODES, RESTING_NODES=_RESTING_NODES, **sizes)


class Flow:
    """One step's fields on a halo. Making one is collective."""

    def __init__(
        self,
        halo: Halo,
        fields: Array,
        powers: Array,
        tests: int,
        window: float,
        decays_at_rest: bool,
    ) -> None:
        self.halo, self.fields, self.powers, self.tests = halo, halo.fetch(fields), powers, tests
        lipschitz = (np.abs(self.fields[:, :-2]) @ powers[:, :-1].sum(axis=1)).max(axis=1)
        places = {tuple(row): k for k, row in enumerate(powers.tolist())}
        less = (powers[:, None] - np.eye(powers.shape[1], dtype=int)).tolist()
        self._arrays = [
            halo.neighbours,
            halo.across,
            self.fields,
            _REACH_OF_A_SERIES / np.maximum(lipschitz, _REACH_OF_A_SERIES),
            powers,
            np.array([[places.get(tuple(p), -1) for p in row] for row in less], dtype=np.int32),
            *(np.column_stack(quadrature(1, 2 * n - 1)) for n in (_NODES, _RESTING_NODES)),
            np.array([window, decays_at_rest], dtype=float),
        ]
        self.addresses = _addresses(self._arrays)


class Transfer:
    """Takes the modes of a release's emitters to moments of the test monomials, on a halo."""

    @timed("assembly")
    def __init__(self, flow: Flow, release: Release, pieces: int) -> None:
        self._flow, (starts, weights) = flow, release.particles(pieces)
        self._arrays = [release.cells, release.variants, starts, np.ascontiguousarray(weights)]
        count, (particles, self._modes) = len(release.cells), weights.shape
        self._arguments = (flow.addresses, _addresses(self._arrays), count, particles, self._modes)
        self.masses = weights.sum(axis=0)
        """What a unit of each mode releases."""
        self.losses = np.zeros((count, self._modes, 2))
        """What of that flows out, and what decays."""

        self._bounds, state = np.zeros(count + 1, dtype=np.int64), np.zeros(2, dtype=np.int64)
        targets = np.zeros(_USUAL_TARGETS * count, dtype=np.int32)
        blocks = np.zeros((len(targets), self._modes, flow.tests))
        while state[0] < count:
            compiled("deposit", flow.powers, flow.tests)(
                *self._arguments, len(targets), self._bounds, targets, blocks, self.losses, state
            )
            if state[1] == _NEEDS_HALO:
                raise LeftHaloError
            if state[1]:
                raise SolverError(
                    "a characteristic passes a million cells in one step. Take shorter steps, or "
                    "check the velocity's units."
                )
            # In place, as they are large. An emitter that ran out of room starts again.
            used = self._bounds[state[0]]
            for length in (used, 2 * len(targets)) if state[0] < count else (used,):
                targets.resize(length, refcheck=False)
                blocks.resize((length, *blocks.shape[1:]), refcheck=False)
        self._targets: Array = targets
        self.blocks: Array = blocks

    def matrix(self, blocks: Array) -> scipy.sparse.bsr_array:
        """The transposed matrix with some blocks: its own, or a change in them."""
        shape = (self.losses.shape[0] * self._modes, self._flow.halo.size * self._flow.tests)
        return scipy.sparse.bsr_array((blocks, self._targets, self._bounds), shape=shape)

    @cached_property
    def backward(self) -> scipy.sparse.bsr_array:
        return self.matrix(self.blocks)

    @cached_property
    def forward(self) -> scipy.sparse.bsr_array:
        return self.backward.T

    def outer(self, amounts: Array, tests: Array) -> Array:
        """The derivative of ``tests . forward @ amounts`` by the blocks."""
        rows = amounts.reshape(-1, self._modes).repeat(np.diff(self._bounds), axis=0)
        products: Array = rows[:, :, None] * tests[self._targets, None, :]
        return products

    def add_adjoint(self, seeds: Array, by_fields: Array) -> None:
        """Add the derivative of ``seeds . blocks`` by the fields on the halo."""
        self._differentiate(seeds, by_fields, is_tangent=False)

    def change(self, direction: Array) -> Array:
        """That of the blocks, along a change in the fields on the halo."""
        blocks = np.zeros_like(self.blocks)
        self._differentiate(blocks, direction, is_tangent=True)
        return blocks

    @timed("assembly")
    def _differentiate(self, blocks: Array, fields: Array, is_tangent: bool) -> None:
        compiled("differentiate", self._flow.powers, self._flow.tests)(
            *self._arguments, self._bounds, self._targets, blocks, fields, is_tangent
        )


def _addresses(arrays: list[Array]) -> Array:
    """A C struct of pointers to arrays that the caller keeps."""
    assert all(array.flags.c_contiguous for array in arrays)
    return np.array([array.ctypes.data for array in arrays], dtype=np.uintp)
