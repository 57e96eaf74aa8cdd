"""A user's controls, and values or directions in their shape."""

from collections.abc import Sequence

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from .._parallel import fail_together, on_any_rank
from ..forms.spaces import owned_size
from ..forms.state import Evolving, Time
from ..forms.symbolic import SCALAR, Array, Terminal, describe, values_of
from ..forms.variables import Gradient, Variable
from ..problems.guards import require_same_on_all_ranks
from ..solvers.errors import SolverError

type Derivative = fem.Function | Array | list[fem.Function | Array]


class Controls:
    """One control or a list of them. Every method is collective."""

    def __init__(self, controls: Terminal | Sequence[Terminal], comm: MPI.Intracomm) -> None:
        self._is_list, self.comm = isinstance(controls, list | tuple), comm
        self.terminals: list[Terminal] = list(controls) if self._is_list else [controls]
        if not self.terminals:
            raise ValueError("Give at least one control.")
        for control in self.terminals:
            _check_control(control)
        self.variables = [Variable(terminal) for terminal in self.terminals]
        if len(set(self.variables)) < len(self.variables):
            raise ValueError("The list of controls holds one of them twice.")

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
            return [_array_for(*pair) for pair in zip(self.terminals, listed, strict=True)]

    def assign(self, arrays: Sequence[Array]) -> None:
        """Set the controls; ghosts follow their owners."""
        for terminal, array in zip(self.terminals, arrays, strict=True):
            values_of(terminal)[...] = array
            if isinstance(terminal, fem.Function):
                terminal.x.scatter_forward()

    def require_agreement(self) -> None:
        """Refuse a constant that differs between the ranks."""
        for terminal in self.terminals:
            if isinstance(terminal, fem.Constant):
                require_same_on_all_ranks(
                    terminal.value, "the value of a Constant control", self.comm
                )

    def zeros(self) -> Gradient:
        """An empty derivative."""
        return {variable: variable.zeros() for variable in self.variables}

    def collect(self, gradient: Gradient) -> Derivative:
        """A derivative as the user gets it."""
        for variable in self.variables:
            if on_any_rank(self.comm, not np.isfinite(gradient[variable]).all()):
                raise SolverError(
                    f"The derivative by {describe(variable.terminal)} holds NaN or infinity: "
                    "a form is not differentiable here, as sqrt is not at zero. Smooth that term."
                )
        return self.shaped([v.collect(gradient[v], self.comm) for v in self.variables])

    def pair(self, derivative: object, direction: Sequence[Array]) -> float:
        """A derivative's action on a direction."""
        product = 0.0
        for terminal, a, b in zip(self.terminals, self.arrays(derivative), direction, strict=True):
            if isinstance(terminal, fem.Function):
                owned = owned_size(terminal.function_space)
                product += self.comm.allreduce(a[:owned] @ b[:owned])
            else:
                product += np.sum(a * b)
        return float(product)


def _check_control(control: object) -> None:
    if isinstance(control, Evolving):
        raise ValueError(
            f"The control {control.name!r} is a state, which a solve overwrites. To control "
            "initial data, pass a fem.Function as initial= and make that the control."
        )
    if isinstance(control, Time):
        raise ValueError("The Time cannot be a control: a solve sets it. Use a fem.Constant.")
    if not isinstance(control, fem.Function | fem.Constant):
        raise TypeError(
            f"A control is a fem.Function or a fem.Constant, not a {type(control).__name__}."
        )
    if isinstance(control, fem.Function) and len(control.function_space.component()) > 0:
        raise ValueError(
            f"The control {control.name!r} is a view of a larger function. Make the whole function "
            "the control, and take its parts with ufl.split."
        )


def _array_for(control: Terminal, value: object) -> Array:
    target = values_of(control)
    if isinstance(value, fem.Function):
        space = value.function_space
        if not (
            isinstance(control, fem.Function)
            and space.mesh is control.function_space.mesh
            and space.ufl_element() == control.ufl_element()
            and len(space.component()) == 0
        ):
            raise ValueError(
                f"The value for {describe(control)} is a Function of another space. Interpolate "
                "it into the control's own."
            )
    try:
        source = values_of(value) if isinstance(value, fem.Function | fem.Constant) else value
        array = np.array(source).astype(SCALAR, casting="same_kind")
    except (TypeError, ValueError) as error:
        raise TypeError(f"The value for {describe(control)} must hold numbers: {error}") from None
    if isinstance(control, fem.Function) and array.shape == (owned_size(control.function_space),):
        array = np.pad(array, (0, target.size - array.size))
    if array.size == 1 == target.size or array.shape in ((), target.shape):
        return np.broadcast_to(array.reshape(()) if array.size == 1 else array, target.shape).copy()
    raise ValueError(
        f"The value for {describe(control)} has the shape {array.shape}, not {target.shape}."
    )
