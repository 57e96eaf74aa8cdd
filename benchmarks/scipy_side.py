"""fwi as a loop over SciPy's sparse products, with an adjoint by hand and all levels in memory.

With c = h^2 / m, a step is ``u+ = (2 - c K) u - u- + c f g``. The multipliers, times c, obey the
same recurrence backward, and the derivative is the sum of ``-u p''`` over the levels.
"""

import numpy as np
from scipy import sparse

import timing
from definitions import Acoustics, Size, first_control


class ScipySide(timing.Side):
    def __init__(self, _: str, size: Size) -> None:
        self._case = case = Acoustics.of(size)
        self._x = x = case.nodes()[:, 1:-1, 1:-1].reshape(2, -1)
        line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(case.cells - 1,) * 2)
        self._laplacian = sparse.csr_array(sparse.kronsum(line, line)) * case.cells**2
        source, weights = case.source(x), case.step / case.cells**2 * case.in_strip(x)
        self._near, self._strip = np.flatnonzero(source), np.flatnonzero(weights)
        self._source, self._weights = source[self._near], weights[self._strip]
        self._levels = np.zeros((case.steps + 2, len(source)))

    def set_control(self, scale: float) -> None:
        self._m = scale * first_control(self._x)

    def value(self) -> float:
        self._c = c = self._case.step**2 / self._m
        self._step = 2 * sparse.eye_array(len(c)).tocsr() - sparse.diags_array(c) @ self._laplacian
        load, u, total = c[self._near] * self._source, self._levels, 0.0
        for f, older, old, new in zip(self._case.amplitudes(), u, u[1:], u[2:], strict=False):
            np.subtract(self._step @ old, older, out=new)
            new[self._near] += f * load
            total += self._weights @ new[self._strip] ** 2
        return total

    def derivative_sum(self) -> float:
        p, later, change, last_change, derivative = np.zeros((5, len(self._c)))
        load = 2 * self._c[self._strip] * self._weights
        for u in self._levels[:1:-1]:
            earlier = self._step @ p
            earlier -= later
            earlier[self._strip] += load * u[self._strip]
            p, later = earlier, p
            np.subtract(p, later, out=change)
            last_change -= change
            last_change *= u
            derivative += last_change
            change, last_change = last_change, change
        return derivative.sum() / self._case.step**2


if __name__ == "__main__":
    timing.main(ScipySide)
