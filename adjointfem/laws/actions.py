"""An operation's four functions, with the checks on what they give."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from mpi4py import MPI
import numpy as np

from .._arrays import SCALAR, Array
from .._parallel import fail_together

_ROUND_OFF, _DIFFERENCES, _STEP = 1e-9, 1e-5, 1e-6

type Arrays = Sequence[Array]
type _Function = Callable[..., Any]


class Actions:
    """They take lists of arrays. The first derivative that is asked for checks the transpose."""

    def __init__(self, value: _Function, jvp: _Function, vjp: _Function, hvp: _Function | None):
        if not all(map(callable, (value, jvp, vjp, hvp or value))):
            raise TypeError("An Operation takes the functions value, jvp and vjp, and perhaps hvp.")
        self._value, self._jvp, self._vjp, self._hvp = value, jvp, vjp, hvp
        self.name: str = getattr(self._value, "__name__", type(self._value).__name__)
        self._checked, self._comm = frozenset[str](), MPI.COMM_SELF

    def unchecked(self, comm: MPI.Intracomm = MPI.COMM_SELF) -> "Actions":
        """The same, for another use, by some ranks together."""
        actions = copy(self)
        actions._checked, actions._comm = frozenset(), comm
        return actions

    def value(self, x: Arrays) -> Array:
        return self._array(self._value(*x), "value")

    def jvp(self, x: Arrays, dx: Arrays) -> Array:
        self._check_once("jvp", x)
        return self._change(x, dx)

    def vjp(self, x: Arrays, w: Array) -> list[Array]:
        self._check_once("vjp", x)
        return self._slopes(x, w)

    def hvp(self, x: Arrays, dx: Arrays, w: Array) -> list[Array]:
        if self._hvp is None:
            raise ValueError(
                f"This needs a second derivative of the Operation {self.name!r}. Give it an hvp, "
                "or use first derivatives or gauss_newton."
            )
        return self._like(x, self._hvp(_given(x), _given(dx), w), "hvp")

    def check(self, x: Arrays) -> None:
        """All three, against differences too."""
        dx, w = self._probes(x)
        ahead, behind = (
            [a + sign * _STEP * d for a, d in zip(x, dx, strict=True)] for sign in (1, -1)
        )
        self._require_near("jvp", self._change(x, dx), self.value(ahead), self.value(behind))
        self._require_transposes(x)
        if self._hvp:
            for parts in zip(
                self.hvp(x, dx, w), self._slopes(ahead, w), self._slopes(behind, w), strict=True
            ):
                self._require_near("hvp", *parts)

    def _require_near(self, role: str, found: Array, ahead: Array, behind: Array) -> None:
        difference = (ahead - behind) / (2 * _STEP)
        error, size = np.linalg.norm(found - difference), np.linalg.norm(difference)
        if not error <= _DIFFERENCES * size + _ROUND_OFF * np.linalg.norm(ahead):
            raise ValueError(
                f"The {role} of the Operation {self.name!r} is wrong: it is {error:.3g} away from "
                f"a central difference of size {size:.3g}."
            )

    def _change(self, x: Arrays, dx: Arrays) -> Array:
        return self._array(self._jvp(_given(x), _given(dx)), "jvp")

    def _slopes(self, x: Arrays, w: Array) -> list[Array]:
        return self._like(x, self._vjp(_given(x), w), "vjp")

    def _check_once(self, role: str, x: Arrays) -> None:
        """For each, as a first guess may hide a fault that the solution shows."""
        if role not in self._checked:
            self._require_transposes(x)
            self._checked |= {role}

    def _require_transposes(self, x: Arrays) -> None:
        dx, w = self._probes(x)
        with fail_together(self._comm):
            change, slopes = self._change(x, dx), self._slopes(x, w)
        if change.shape != w.shape:
            raise ValueError(
                f"The jvp of the Operation {self.name!r} gave the shape {change.shape}, and its "
                f"value {w.shape}."
            )
        left, right = (
            (w * change).ravel(),
            np.concatenate([(a * b).ravel() for a, b in zip(slopes, dx, strict=True)]),
        )
        sums = [left.sum(), right.sum(), np.abs(left).sum() + np.abs(right).sum()]
        forward, backward, size = self._comm.allreduce(np.array(sums))
        if abs(forward - backward) > _ROUND_OFF * abs(size):
            raise ValueError(
                f"The vjp of the Operation {self.name!r} is not the transpose of its jvp: for "
                f"random w and dx, w . jvp(dx) is {forward:.10g}, but vjp(w) . dx is "
                f"{backward:.10g}. Its check method tells which is wrong. Both need 64 bits."
            )

    def _probes(self, x: Arrays) -> tuple[list[Array], Array]:
        """A direction of x's size, alike on all ranks for what they share, and some weights."""
        sizes = [self._comm.allreduce(np.abs(a).max(initial=0), op=MPI.MAX) or 1 for a in x]
        dx = [
            size * np.random.default_rng(i).normal(size=a.shape)
            for i, (a, size) in enumerate(zip(x, sizes, strict=True))
        ]
        return dx, np.random.default_rng(len(x)).normal(size=self.value(x).shape)

    def _array(self, result: object, role: str) -> Array:
        try:
            return np.array(result).astype(SCALAR, casting="same_kind")
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The {role} of the Operation {self.name!r} gave no array: {error}"
            ) from None

    def _like(self, x: Arrays, results: Any, role: str) -> list[Array]:
        listed = (
            results
            if isinstance(results, tuple) or (len(x) > 1 and isinstance(results, list))
            else [results]
        )
        arrays = [self._array(result, role) for result in listed]
        if [a.shape for a in arrays] != [a.shape for a in x]:
            raise ValueError(
                f"The {role} of the Operation {self.name!r} must give an array like each input, of "
                f"the shapes {[a.shape for a in x]}, not {[a.shape for a in arrays]}."
            )
        return arrays


def _given(arrays: Arrays) -> Any:
    return arrays[0] if len(arrays) == 1 else tuple(arrays)
