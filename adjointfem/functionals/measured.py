"""A misfit's measurements and weights, which follow the user's arrays."""

from math import prod
from weakref import WeakValueDictionary

from mpi4py import MPI
import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike

from .._arrays import Array
from .._parallel import fail_together
from ..engine.guards import require_same_on_all_ranks
from ..variables.series import TimeSeries


class Measured:
    """For readings of a shape. Every method is collective."""

    values: Array
    weights: Array
    """Both have a flat row for each time, or a number if a reading is one."""

    def __init__(
        self,
        source: TimeSeries | ArrayLike,
        weights: ArrayLike,
        shape: tuple[int, ...],
        comm: MPI.Intracomm,
    ) -> None:
        self._shape, self._comm = shape, comm
        with fail_together(comm):
            self.source = source if isinstance(source, TimeSeries) else _Followed.of(source)
            self._weights = _Followed.of(weights)
        self.refresh()

    def refresh(self) -> None:
        """Take up the numbers as they are now, and check them."""
        with fail_together(self._comm):
            data = self._checked_data()
            weights = self._checked_weights(data.shape)
        require_same_on_all_ranks(data, "the measurements", self._comm)
        require_same_on_all_ranks(weights, "a Misfit's weights", self._comm)
        rows = (len(data), -1) if self._shape else (-1,)
        self.values, self.weights = data.reshape(rows), weights.reshape(rows)

    def _checked_data(self) -> Array:
        source, shape = self.source, self._shape
        data = source.values if isinstance(source, TimeSeries) else source.read()[None]
        single = prod(shape) == 1 == data[0].size
        if isinstance(source, fem.Function) or not (data.shape[1:] == shape or single):
            raise ValueError(
                f"The sensors read an array of shape {shape}, but a measurement has the "
                f"shape {data.shape[1:]}. Give a TimeSeries(mesh, times, values) with a row for "
                "each time."
            )
        if np.isinf(data).any():
            raise ValueError("A Misfit's measurements hold infinity. Mark a missing one with NaN.")
        return data

    def _checked_weights(self, shape: tuple[int, ...]) -> Array:
        try:
            weights = np.broadcast_to(self._weights.read(), shape)
        except ValueError:
            raise ValueError(f"A Misfit's weights must broadcast to the shape {shape}.") from None
        if not (np.isfinite(weights).all() and weights.min() >= 0):
            raise ValueError("A Misfit's weights must be finite, and zero or more.")
        return weights


class _Followed:
    """A user's array, until it is refilled and given to another misfit: a buffer used again."""

    def __init__(self, numbers: Array) -> None:
        self._numbers = numbers
        self.read()

    @classmethod
    def of(cls, numbers: ArrayLike) -> "_Followed":
        if not isinstance(numbers, np.ndarray):
            return cls(np.array(numbers, float))
        key = (numbers.ctypes.data, numbers.shape, numbers.strides)
        if (known := _FOLLOWED.get(key)) is not None:
            if np.array_equal(known._seen, np.array(numbers, float), equal_nan=True):
                return known
            known._numbers = known._seen
            del _FOLLOWED[key]
        return _FOLLOWED.setdefault(key, cls(numbers))

    def read(self) -> Array:
        self._seen: Array = np.array(self._numbers, float)
        return self._seen


_FOLLOWED: WeakValueDictionary[object, _Followed] = WeakValueDictionary()
