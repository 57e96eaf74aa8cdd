"""fwi in Devito, with the adjoint of ``scipy_side.py``: in double precision, on one thread."""

import devito
import numpy as np
from devito import Eq, Function, Operator, TimeFunction

import timing
from definitions import Acoustics, Size, first_control


class DevitoSide(timing.Side):
    packages = ("devito",)

    def __init__(self, _: str, size: Size) -> None:
        devito.configuration["log-level"] = "ERROR"
        self._case = case = Acoustics.of(size)
        x, h, levels = case.nodes(), case.step, case.steps + 2
        grid = devito.Grid(x[0].shape, extent=(1.0, 1.0), dtype=np.float64)
        m, g, w, derivative = (Function(name=name, grid=grid, space_order=0) for name in "mgwd")
        f = Function(name="f", dimensions=(grid.time_dim,), shape=(levels,), dtype=np.float64)
        f.data[1:-1], g.data[:] = case.amplitudes(), case.source(x)
        w.data[:] = weights = h / case.cells**2 * case.in_strip(x)
        rows = np.flatnonzero(weights[0])
        self._strip, self._weights = slice(rows[0], rows[-1] + 1), weights[0, rows]
        u = TimeFunction(name="u", grid=grid, time_order=2, space_order=2, save=levels)
        p = TimeFunction(name="p", grid=grid, time_order=2, space_order=2)
        forward = [(u.forward, 2 * u - u.backward + h**2 / m * (u.laplace + f * g))]
        backward = [
            (p.backward, 2 * p - p.forward + h**2 / m * (p.laplace + 2 * w * u)),
            (derivative, derivative - u * (p.backward - 2 * p + p.forward) / h**2),
        ]
        self._forward, self._backward = (
            Operator([Eq(*sides, subdomain=grid.interior) for sides in equations])
            for equations in (forward, backward)
        )
        self._m, self._u, self._p, self._derivative = m, u, p, derivative

    def set_control(self, scale: float) -> None:
        self._m.data[:] = scale * first_control(self._case.nodes())

    def value(self) -> float:
        self._forward.apply(time_m=1, time_M=self._case.steps)
        u = np.asarray(self._u.data)[..., self._strip]
        return np.einsum("nij,nij->j", u, u) @ self._weights

    def derivative_sum(self) -> float:
        self._p.data[:] = self._derivative.data[:] = 0
        self._backward.apply(time_m=2, time_M=self._case.steps + 1)
        return np.asarray(self._derivative.data).sum()


if __name__ == "__main__":
    timing.main(DevitoSide)
