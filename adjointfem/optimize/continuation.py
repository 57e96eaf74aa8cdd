"""Solve a sequence of ever harder problems, each from the last one's result."""

from collections.abc import Mapping, Sequence

import numpy as np
from dolfinx import fem

from .._arguments import require_count
from .._arrays import Array
from .._frozen import Frozen
from .._repr import counted, described
from ..variables.expressions import Timed


class Continuation(Frozen):
    """Gives constants new values, stage by stage.

    Each stage but the last ends when it converges or stalls, or after so many ``iterations``.
    ``values`` and ``iterations`` are read anew at each stage.

    Args:
        values: For each scalar ``fem.Constant``, a list with its value in each stage.
        iterations: The most that a stage before the last may take.

    Example:
        >>> modulus = design.SIMP(rho)
        >>> stages = af.Continuation({modulus.penalty: [1, 2, 3]}, iterations=20)
    """

    _live = ("iterations",)
    _instead = ""

    def __init__(
        self, values: Mapping[fem.Constant, Sequence[float]], *, iterations: int = 30
    ) -> None:
        self.iterations, self._values = iterations, values
        self._table()

    def _table(self) -> Array:
        """A row for each stage."""
        values = self._values
        require_count(self.iterations, "A Continuation's iterations")
        if not (isinstance(values, Mapping) and values and all(map(_is_scalar, values))):
            raise TypeError(
                "A Continuation takes a dictionary from scalar fem.Constants to their values, such "
                "as {stiffness.penalty: [1, 2, 3]}."
            )
        try:
            table = np.array(list(values.values()), dtype=float)
        except (TypeError, ValueError):
            table = np.empty(0)
        if not (table.ndim == 2 and table.size and np.isfinite(table).all()):
            raise ValueError("A Continuation needs, for each constant, a number for every stage.")
        return table.T

    def __repr__(self) -> str:
        constants = counted(len(self._values), "constant")
        return described(self, constants, counted(len(self), "stage"), iterations=self.iterations)

    def __len__(self) -> int:
        return len(self._table())

    def _enter(self, stage: int) -> str:
        """Set the constants, and say to what."""
        row = self._table()[stage]
        for constant, value in zip(self._values, row, strict=True):
            constant.value = value
        values = ", ".join(f"{value:g}" for value in row)
        return f"Stage {stage + 1} of {len(self)}: {values}"


def _is_scalar(constant: object) -> bool:
    is_plain = isinstance(constant, fem.Constant) and not isinstance(constant, Timed)
    return is_plain and not getattr(constant, "ufl_shape", ())
