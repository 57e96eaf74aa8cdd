"""A reduced functional as a function of arrays that all ranks hold whole."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dolfinx import fem

from .._arrays import Array
from .._parallel import comm_of
from ..engine.guards import require_same_on_all_ranks
from ..variables.expressions import Terminal, values_of
from ..variables.spaces import owned_size
from .reduced import ReducedFunctional


def entries(control: Terminal) -> Array:
    """The numbers of a function, a constant or a series, on every rank. Collective.

    A function's are in the order of the ranks that own them. So those of any other function of the
    same space, such as the nodes' coordinates, match them.

    Args:
        control: A control, or any such object.

    Example:
        >>> from adjointfem.jax import entries  # or from adjointfem.torch
        >>> entries(rho).shape
        (32,)
    """
    if not isinstance(control, fem.Function):
        return np.array(control if isinstance(control, np.ndarray) else values_of(control))
    own = values_of(control)[..., : owned_size(control.function_space)]
    return np.concatenate(comm_of(control.function_space.mesh).allgather(own), axis=-1)


class Whole:
    """Its methods take the ``entries`` of each control. They are collective."""

    def __init__(self, J: ReducedFunctional, takes_lists: bool = False) -> None:
        if not isinstance(J, ReducedFunctional) or (J._many and not takes_lists):
            raise TypeError(
                f"This takes a ReducedFunctional{'' if takes_lists else ' of one functional'}."
            )
        self._J, self._controls = J, J._controls
        self.shapes = [entries(control).shape for control in self._controls.terminals]

    def require_shapes(self, arrays: Sequence[Any]) -> None:
        if (shapes := [tuple(array.shape) for array in arrays]) != self.shapes:
            raise ValueError(
                f"It takes an array for each control, of the shapes {self.shapes} that entries() "
                f"gives, not {shapes}."
            )

    def value(self, arrays: Sequence[Array]) -> Any:
        return self._J(self._own(arrays))

    def derivative(self, arrays: Sequence[Array]) -> list[Array]:
        return self.jacobian(arrays)[0]

    def jacobian(self, arrays: Sequence[Array]) -> list[list[Array]]:
        """The derivative of each functional."""
        self.value(arrays)
        derivatives = self._J.derivative()
        return [*map(self._gathered, derivatives if self._J._many else [derivatives])]

    def hessian(self, arrays: Sequence[Array], directions: Sequence[Array]) -> list[Array]:
        self.value(arrays)
        return self._gathered(self._J.hessian(self._own(directions)))

    def _own(self, arrays: Sequence[Array]) -> Any:
        comm, parts = self._controls.comm, []
        for control, array in zip(self._controls.terminals, map(np.asarray, arrays), strict=True):
            require_same_on_all_ranks(array, "the array for a control", comm)
            if isinstance(control, fem.Function):
                stop = comm.scan(size := owned_size(control.function_space))
                parts.append(array[..., stop - size : stop])
            else:
                parts.append(array)
        return self._controls.shaped(parts)

    def _gathered(self, results: Any) -> list[Array]:
        return [*map(entries, results if isinstance(results, list) else [results])]
