"""Inner products that are known only by their action."""

from collections.abc import Callable

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from .._arrays import Array
from .._frozen import Frozen
from .._parallel import fail_together
from .._repr import described
from ..variables.expressions import Terminal, describe
from .controls import Controls
from .flat import Flat

type Action = Callable[[Array], Array]


class RieszMap(Frozen):
    """An inner product ``a . M b``, by the actions of a symmetric positive definite operator M.

    Both functions take and return a flat array. For a field it has this rank's own entries, knot by
    knot, and all ranks call them. For anything else it has all entries, and rank 0 alone calls
    them. Each prior of ``adjointfem.inference`` is one, whose M is its precision.

    Args:
        multiply: Gives M times the array.
        solve: Gives the inverse of M times it.

    Example:
        >>> print(J.gradient(af.RieszMap(lambda a: 4 * a, lambda a: a / 4)))
        -0.125
    """

    _instead = ""

    def __init__(self, multiply: Action, solve: Action) -> None:
        if not (callable(multiply) and callable(solve)):
            raise TypeError("A RieszMap takes two functions of an array: multiply and solve.")
        self._actions = multiply, solve

    def __repr__(self) -> str:
        return described(self, *(getattr(f, "__name__", "function") for f in self._actions))

    def _fits(self, control: Terminal) -> bool:
        return True

    def _act(self, vector: Array, is_inverse: bool) -> Array:
        return self._actions[is_inverse](vector)


class OperatorGram:
    """As ``Gram``, for one control's flat entries. Every method is collective."""

    def __init__(self, operator: RieszMap, control: Terminal, comm: MPI.Intracomm) -> None:
        self._operator, self._comm, flat = operator, comm, Flat(Controls(control))
        self._takes_part = isinstance(control, fem.Function) or comm.rank == 0
        a, b = np.random.default_rng(comm.rank).choice([-1.0, 1.0], (2, flat.size))
        on_a, on_b = self.multiply(a), self.multiply(b)
        self._diagonal = np.full(flat.size, (size := flat.dot(a, on_a)) / flat.global_size)
        is_sound = abs(flat.dot(a, on_b) - flat.dot(b, on_a)) < 1e-6 * size
        if is_sound and type(operator) is RieszMap:
            is_sound = flat.largest(self.solve(on_a[None])[0] - a) < 1e-2
        if not is_sound:
            raise ValueError(
                f"The RieszMap for {describe(control)} is no inner product: multiply must be "
                "symmetric and positive definite, and solve must undo it."
            )

    def refresh(self) -> None:
        pass

    def diagonal(self) -> Array:
        """An estimate of its mean, which serves to scale the entries."""
        return self._diagonal

    def multiply(self, vector: Array) -> Array:
        return self._act(vector, False)

    def solve(self, rows: Array) -> Array:
        return np.array([self._act(row, True) for row in rows])

    def _act(self, vector: Array, is_inverse: bool) -> Array:
        with fail_together(self._comm):
            found = self._operator._act(vector.copy(), is_inverse) if self._takes_part else vector
            if np.shape(found) != vector.shape:
                raise ValueError(
                    f"A RieszMap's functions must return an array of the shape {vector.shape}."
                )
        return np.asarray(found)
