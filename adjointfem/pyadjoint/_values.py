"""A control and its values, in the types that pyadjoint's drivers work on."""

from collections.abc import Sequence

import numpy as np
import pyadjoint
from petsc4py import PETSc

from .._arrays import Array
from ..sensitivity.controls import Controls
from ..sensitivity.flat import Flat
from ..sensitivity.riesz import Block
from ..variables.expressions import Terminal, describe


class Value(pyadjoint.OverloadedType):
    """A point, direction, bound or derivative of one control, as a distributed vector.

    A gradient also keeps the derivative that it ``represents``. Methods are collective.
    """

    def __init__(self, flat: Flat, entries: Array, represents: "Value | None" = None) -> None:
        super().__init__()
        self.flat, self.entries, self.represents = flat, entries, represents

    def __repr__(self) -> str:
        return f"<a wrapped value for {describe(self.flat.controls.terminals[0])}>"

    def _ad_init_zero(self, dual: bool = False) -> "Value":
        return Value(self.flat, np.zeros_like(self.entries))

    def _ad_copy(self) -> "Value":
        return Value(self.flat, self.entries.copy())

    _ad_create_checkpoint = _ad_copy

    def _ad_restore_at_checkpoint(self, checkpoint: "Value") -> "Value":
        return checkpoint

    def _ad_dim(self) -> int:
        return self.flat.global_size

    def _ad_add(self, other: "Value") -> "Value":
        return Value(self.flat, self.entries + other.entries)

    def _ad_mul(self, factor: float) -> "Value":
        return Value(self.flat, float(factor) * self.entries)

    def _ad_iadd(self, other: "Value") -> None:
        self._set(self.entries + other.entries)

    def _ad_imul(self, factor: float) -> None:
        self._set(float(factor) * self.entries)

    def _ad_dot(self, other: "Value") -> float:
        """That of the coefficients, which pairs a derivative with a direction."""
        return self.flat.dot(self.entries, other.entries)

    def _ad_convert_riesz(self, derivative: "Value", riesz_map: Block | None = None) -> "Value":
        rows = derivative.entries.copy()
        if riesz_map is not None:
            rows = riesz_map.solve(riesz_map.by_knot(rows))
        return Value(self.flat, rows.ravel(), represents=derivative)

    def _ad_to_petsc(self, vec: PETSc.Vec | None = None) -> PETSc.Vec:
        if vec is None:
            sizes = (self.flat.size, self.flat.global_size)
            vec = PETSc.Vec().createMPI(sizes, comm=self.flat.comm)
        vec.setArray(self.entries)
        return vec

    def _ad_from_petsc(self, vec: PETSc.Vec) -> None:
        self._set(vec.array_r)

    def _ad_to_list(self, value: object) -> list[float]:
        """All ranks' entries, on each of them. pyadjoint passes plain bounds here too."""
        entries = value.entries if isinstance(value, Value) else self.flat.pack(value)
        gathered: list[float] = np.concatenate(self.flat.comm.allgather(entries)).tolist()
        return gathered

    def _ad_assign_numpy(
        self, target: "Value", gathered: Array, offset: int
    ) -> tuple["Value", int]:
        """The inverse of ``_ad_to_list``, from an offset. Returns the next one."""
        flat = self.flat
        start = offset + (flat.comm.exscan(flat.size) or 0)
        target._set(gathered[start : start + flat.size])
        return target, offset + flat.global_size

    def _set(self, entries: Array) -> None:
        self.entries[:], self.represents = entries, None


class Control(pyadjoint.Control):
    """One of our controls. No tape holds a copy of it, so its value is always the present one."""

    def __init__(self, terminal: Terminal, riesz_map: Block) -> None:
        self.terminal, self.riesz_map = terminal, riesz_map
        self.flat = Flat(Controls(terminal))

    @property
    def control(self) -> Value:
        return Value(self.flat, self.flat.read())

    def tape_value(self) -> Value:
        return self.control

    data = tape_value

    def update(self, value: Value) -> None:
        """Set the control. Collective."""
        self.flat.controls.assign(self.flat.unpack(value.entries))

    def fetch_numpy(self, value: Value) -> Sequence[float]:
        """What SciPy gets. Collective.

        pyadjoint asks for Riesz gradients on its behalf, but SciPy pairs them with steps by the
        plain dot product. So it gets the derivative behind a gradient.
        """
        return value._ad_to_list(value.represents or value)
