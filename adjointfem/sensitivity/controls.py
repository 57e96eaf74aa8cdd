"""A user's controls, and values or directions in their shape."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la

from .._arrays import SCALAR, Array
from .._errors import SolverError
from .._parallel import comm_of, fail_together, on_any_rank
from ..engine.derived import Derived
from ..engine.guards import require_same_on_all_ranks
from ..variables.expressions import Terminal, describe, values_of
from ..variables.gradient import Direction, Gradient, Variable, twin_of, variables_of
from ..variables.series import TimeSeries
from ..variables.shape import Shape
from ..variables.spaces import owned_size, same_mesh
from ..variables.state import Evolving, Time


class Controls:
    """One control or a list of them. Every method is collective."""

    are_all = True
    """Whether derivatives are taken by these alone."""

    def __init__(self, controls: Terminal | Sequence[Terminal]) -> None:
        self._is_list = isinstance(controls, list | tuple)
        self.terminals: list[Terminal] = list(controls) if self._is_list else [controls]
        if not self.terminals:
            raise ValueError("Give at least one control.")
        for control in self.terminals:
            _check_control(control)
        if len(set(map(Variable, self.terminals))) < len(self.terminals):
            raise ValueError("The list of controls holds one of them twice.")
        self.comm = comm_of(_domain_of(self.terminals[0]).ufl_cargo())
        self._direction: Direction | None = None

    def shaped[T](self, items: Sequence[T]) -> T | list[T]:
        """One item for each control, in the structure that the user gave the controls."""
        return list(items) if self._is_list else items[0]

    def arrays(self, values: object) -> list[Array]:
        """Copies of a user's values or direction, shaped like each control's own array."""
        with fail_together(self.comm):
            count = len(self.terminals)
            if self._is_list and not (isinstance(values, Sequence) and len(values) == count):
                raise ValueError(f"Give a list with one value for each of the {count} controls.")
            listed = values if self._is_list and isinstance(values, Sequence) else [values]
            arrays = [_array_for(*pair) for pair in zip(self.terminals, listed, strict=True)]
        for terminal, array in zip(self.terminals, arrays, strict=True):
            _exchange(terminal, array, add=False)
        return arrays

    def assign(self, arrays: Sequence[Array]) -> None:
        """Set the controls."""
        for terminal, array in zip(self.terminals, arrays, strict=True):
            values_of(terminal)[...] = array

    def prepare(self) -> None:
        """Move the meshes, and refuse numbers that differ between the ranks."""
        for terminal in self.terminals:
            if isinstance(terminal, Shape):
                terminal.move_mesh()
            elif isinstance(terminal, fem.Constant):
                require_same_on_all_ranks(values_of(terminal), "the value of a control", self.comm)

    def direction(self) -> Direction:
        """The functions and constants through which forms see a change in the controls."""
        if self._direction is None:
            changes: dict[Variable, Terminal] = {}
            for terminal in self.terminals:
                twin = twin_of(terminal)
                parts = [variable.terminal for variable in variables_of(twin)]
                changes |= dict(zip(variables_of(terminal), parts, strict=True))
            self._direction = Direction(changes)
        return self._direction

    def aim(self, arrays: Sequence[Array]) -> None:
        """Give the direction its values."""
        for terminal, array in zip(self.terminals, arrays, strict=True):
            if on_any_rank(self.comm, not np.isfinite(array).all()):
                raise ValueError(f"The direction for {describe(terminal)} holds NaN or infinity.")
            if isinstance(terminal, fem.Constant):
                require_same_on_all_ranks(array, "the direction for a control", self.comm)
            values_of(self.direction().changes[Variable(terminal)])[...] = array

    def collect(self, gradient: Gradient) -> Any:
        """A derivative as the user gets it."""
        arrays = []
        for terminal in self.terminals:
            share = gradient.share(terminal)
            if on_any_rank(self.comm, not np.isfinite(share).all()):
                raise SolverError(
                    f"The derivative by {describe(terminal)} holds NaN or infinity: a form is not "
                    "differentiable here, as sqrt is not at zero. Smooth that term."
                )
            if isinstance(terminal, fem.Constant):
                share = np.asarray(self.comm.allreduce(share))
            _exchange(terminal, share, add=True)
            arrays.append(share)
        return self.results(arrays)

    def results(self, arrays: Sequence[Array]) -> Any:
        """New functions and series, and plain arrays for constants, in the controls' structure."""
        return self.shaped(
            [
                twin_of(terminal, array, f"dJ/d{getattr(terminal, 'name', 'm')}")
                if isinstance(terminal, fem.Function | TimeSeries)
                else array
                for terminal, array in zip(self.terminals, arrays, strict=True)
            ]
        )

    def pair(self, derivative: object, direction: Sequence[Array]) -> float:
        """A derivative's action on a direction."""
        product = 0.0
        for terminal, a, b in zip(self.terminals, self.arrays(derivative), direction, strict=True):
            if isinstance(terminal, fem.Function):
                owned = owned_size(terminal.function_space)
                product += self.comm.allreduce(np.sum(a[..., :owned] * b[..., :owned]).real)
            else:
                product += np.sum(a * b).real
        return float(product)


def _domain_of(control: Terminal) -> ufl.Mesh:
    return (control.function_space if isinstance(control, fem.Function) else control).ufl_domain()


def _exchange(terminal: Terminal, array: Array, add: bool) -> None:
    """Bring a field's ghosts up to date, after adding them to their owners if they are shares."""
    if isinstance(terminal, fem.Function):
        vector = fem.create_vector(terminal.function_space)
        for row in np.atleast_2d(array):
            vector.array[:] = row
            if add:
                vector.scatter_reverse(la.InsertMode.add)
            vector.scatter_forward()
            row[:] = vector.array


def _check_control(control: object) -> None:
    if isinstance(control, Derived):
        raise ValueError(
            f"The control {control.name!r} is a design field, which is computed from others. "
            "Control what it follows from: the densities, or a spline's coefficients."
        )
    if isinstance(control, Evolving):
        raise ValueError(
            f"The control {control.name!r} is a state, which a solve overwrites. To control "
            "initial data, pass a fem.Function as initial= and make that the control."
        )
    if isinstance(control, Time):
        raise ValueError("The Time cannot be a control: a solve sets it. Use a fem.Constant.")
    if not isinstance(control, fem.Function | fem.Constant):
        raise TypeError(
            "A control is a fem.Function or a fem.Constant, or a TimeSeries or Shape, not a "
            f"{type(control).__name__}."
        )
    if isinstance(control, fem.Function) and len(control.function_space.component()) > 0:
        raise ValueError(
            f"The control {control.name!r} is a view of a larger function. Make the whole function "
            "the control, and take its parts with ufl.split."
        )


def _array_for(control: Terminal, value: object) -> Array:
    target, name = values_of(control), describe(control)
    if isinstance(value, fem.Function):
        space = value.function_space
        if not (
            isinstance(control, fem.Function)
            and same_mesh(space.mesh, control.function_space.mesh)
            and space.ufl_element() == control.ufl_element()
            and len(space.component()) == 0
        ):
            raise ValueError(
                f"The value for {name} is a Function of another space. Interpolate it into the "
                "control's own."
            )
    if isinstance(value, TimeSeries) and not np.array_equal(
        value.times, getattr(control, "times", ())
    ):
        raise ValueError(f"The value for {name} is a TimeSeries on other knots.")
    try:
        source = values_of(value) if isinstance(value, fem.Function | fem.Constant) else value
        array = np.array(source).astype(SCALAR, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"The value for {name} must hold numbers: {error}") from None
    if isinstance(control, fem.Function):
        owned = owned_size(control.function_space)
        if array.shape == (*target.shape[:-1], owned):
            array = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, target.shape[-1] - owned)])
    if array.size == 1 == target.size or array.shape in ((), target.shape):
        return np.broadcast_to(array.reshape(()) if array.size == 1 else array, target.shape).copy()
    raise ValueError(f"The value for {name} has the shape {array.shape}, not {target.shape}.")
