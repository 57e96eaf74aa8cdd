"""Find the eigenpairs nearest to a frequency, and prove that none is missed."""

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from ..linalg.shells import own_errors
from .linearisation import Linearisation
from .search import CLEAR_GAP, MOST_ROUNDS, Search

_ASIDE = 1.000731
"""The shift is beside the target, which may be an eigenvalue that the user has found before."""


class WindowSearch(Search):
    """Methods are collective."""

    def __init__(self, small: Linearisation, frequency: float) -> None:
        super().__init__(small)
        self._target = 2 * np.pi * frequency

    def find(self, count: int) -> tuple[Array, Array, Array]:
        """The ``count`` nearest in rising order, then those that were found above, and below."""
        with own_errors():
            values, vectors = self._around(count)
        noise = self._noise(vectors)
        first = int(np.argsort(self._distances(values), kind="stable")[:count].min())
        # Only its upper end may cut a cluster.
        while (
            first
            and values[first] - values[first - 1] <= CLEAR_GAP * abs(values[first]) + noise[first]
        ):
            first -= 1
        values, vectors, noise = (np.roll(x, -first, axis=0) for x in (values, vectors, noise))
        self._require_small_residuals(values[:count], vectors[:count])
        return np.where(np.abs(values) <= noise, 0, values), vectors, noise

    def _around(self, count: int) -> tuple[Array, Array]:
        self._require_symmetry()
        most, _ = self._survey(count)
        self._move_shift(_ASIDE * self._target**2)
        vectors, wanted = self._layout.zeros(0), count + 4
        for _ in range(MOST_ROUNDS):
            found = self._lanczos(min(wanted, most - len(vectors)), most, vectors)
            vectors = np.vstack([vectors, found])
            values, vectors = self._ritz(vectors, self.product(0, vectors))
            if len(values) == most or self._is_complete(values, count):
                return values, vectors
            wanted = 4 + len(values) // 2
        raise SolverError(f"the {count} nearest eigenvalues could not all be found. Ask for fewer.")

    def _is_complete(self, values: Array, count: int) -> bool:
        distances = np.sort(self._distances(values))[count - 1 :]
        if not (gaps := np.flatnonzero(np.diff(distances) > 1e-4 * self._target)).size:
            return False
        reach = distances[gaps[0] : gaps[0] + 2].mean()
        low, high = self._target - reach, self._target + reach
        inside = self._count_below(high**2) - self._count_below(low * abs(low))
        return bool(inside == count + gaps[0])

    def _distances(self, values: Array) -> Array:
        distances: Array = np.abs(np.sign(values) * np.sqrt(np.abs(values)) - self._target)
        return distances
