"""Riesz maps: from a derivative to the gradient in an inner product."""

from typing import Any

import numpy as np
import scipy.linalg
import ufl
from dolfinx import fem

from ..forms.series import TimeSeries
from ..forms.state import State
from ..forms.symbolic import Array
from ..problems.model import Model
from ..solvers.settings import Settings
from .controls import Controls


class RieszMaps:
    """The inner products' factors, kept while the mesh stays as it is. Methods are collective."""

    def __init__(self) -> None:
        self._models: dict[tuple[str, int], Model] = {}

    def check(self, riesz: object) -> None:
        """Refuse an unknown inner product."""
        if riesz not in ("l2", "L2", "H1"):
            raise ValueError(f'riesz is "l2", "L2" or "H1", not {riesz!r}.')

    def apply(self, riesz: str, controls: Controls, derivative: object) -> Any:
        """The gradient, in the controls' structure."""
        if riesz == "l2":
            return derivative
        arrays = controls.arrays(derivative)
        for number, (control, array) in enumerate(zip(controls.terminals, arrays, strict=True)):
            if isinstance(control, TimeSeries):
                array[...] = _solve_in_time(control.times, array)
            if isinstance(control, fem.Function):
                if (riesz, number) not in self._models:
                    self._models[riesz, number] = _inner_product(riesz, control.function_space)
                _solve_in_space(self._models[riesz, number], array)
        return controls.results(arrays)


def _inner_product(riesz: str, space: fem.FunctionSpace) -> Model:
    g, v = State(space), ufl.TestFunction(space)
    integrand = ufl.inner(g, v)
    if riesz == "H1":
        if (
            space.ufl_element().sobolev_space not in (ufl.H1, ufl.H2)
            and not space.ufl_element().is_real
        ):
            raise ValueError('The "H1" gradient needs a continuous control. Use "L2".')
        integrand += ufl.inner(ufl.grad(g), ufl.grad(v))
    return Model(integrand * ufl.dx, g, (), Settings())


def _solve_in_space(model: Model, array: Array) -> None:
    layout = model.layout
    model.solver.equation.refresh()
    linear = model.solver.linearised(np.ones((1, 1)))
    for row in np.atleast_2d(array):
        layout.write(linear.solve(row[: layout.size]), layout.states)
        row[:] = layout.states[0].x.array


def _solve_in_time(times: Array, array: Array) -> Array:
    """Invert the mass matrix of the hat functions on the knots."""
    gaps = np.diff(times)
    bands = np.array([np.append(0, gaps) / 6, (np.append(0, gaps) + np.append(gaps, 0)) / 3])
    return np.reshape(scipy.linalg.solveh_banded(bands, array.reshape(len(times), -1)), array.shape)
