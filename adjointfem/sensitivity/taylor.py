"""The Taylor test."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from itertools import pairwise
from math import inf, log

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._machine import notify
from .probing import Line, along, checked_steps
from .reduced import ReducedFunctional

_FIRST_STEP = {2: 2e-3, 3: 1e-2}
_NOISE_STEP = 1e-7
"""As a part of the smallest step. The remainder there is the noise in J."""
_ABOVE_NOISE = 30
_LARGEST_STEP = 0.3
"""Steps are doubled up to this while the noise could hide an error."""
_CLEAR, _ENOUGH = 1e-5, 2e-3
"""The part of a term that noise may hide: with no larger step tried, and at the largest."""
_SOLVED = 1e-8
"""A slope that is right to this part has only an iterative solver's error."""
_JUMP = 1e3
_STEEPEST = 12
"""No smooth remainder falls at a higher order."""


class TaylorResult(float):
    """The lowest order at which the remainders fall, as a number that prints as a table.

    It is infinite if the remainders are all noise, as they are for a linear functional, and too
    small to hide an error. It is zero, and prints why, if J jumps or the test has shown nothing.

    Example:
        >>> result = af.taylor_test(J)
        >>> round(result.order, 1), len(result.steps)
        (2.0, 4)
    """

    steps: tuple[float, ...]
    """The sizes h."""
    remainders: tuple[float, ...]
    """That at each step."""
    rates: tuple[float, ...]
    """The order between each step and the next; infinite where the next remainder is noise."""
    _fault = ""

    @classmethod
    def _of(
        cls, steps: Sequence[float], remainders: Sequence[float], noise: float, fault: str = ""
    ) -> "TaylorResult":
        rates = tuple(
            log(max(r0, noise) / r1) / log(h0 / h1) if r1 > noise else inf
            for (h0, r0), (h1, r1) in pairwise(zip(steps, remainders, strict=True))
        )
        for (h0, r0), (h1, r1) in pairwise(zip(steps, remainders, strict=True)):
            if not fault and r0 > max(r1, noise) * max(h0 / h1, 2) ** _STEEPEST:
                fault = f"J has a jump or a kink between the steps {h1:g} and {h0:g}."
        result = cls(0 if fault else min(rates))
        result._fault = fault
        result.steps, result.remainders, result.rates = tuple(steps), tuple(remainders), rates
        return result

    @property
    def order(self) -> float:
        """The number itself."""
        return float(self)

    def __str__(self) -> str:
        rates = ["", *(f"{rate:.2f}" if rate < inf else "noise" for rate in self.rates)]
        rows = zip(self.steps, self.remainders, rates, strict=True)
        lines = [
            f"{step:10.2e} {remainder:11.3e} {rate:>6}".rstrip() for step, remainder, rate in rows
        ]
        head = [f"Taylor order {self.order:.2f}", "      step   remainder  order"]
        return "\n".join([*head, *lines, self._fault]).rstrip()


def taylor_test(
    J: ReducedFunctional,
    direction: object = None,
    *,
    order: int = 2,
    steps: Sequence[float] | None = None,
) -> TaylorResult:
    """Check J's derivative: ``|J(m + h d) - J(m) - h dJ[d]|`` falls as h^2 only if it is right.

    A control that J does not depend on fails the test. Controls and states are left as they were.
    Collective.

    Args:
        J: A ``ReducedFunctional``.
        direction: d, shaped like the controls. The default is seeded, random, and as large as they
            are.
        order: 2, or 3 to take the Hessian's term ``h^2 d.H[d] / 2`` off too, so that the rest falls
            as h^3.
        steps: The falling sizes h; by default four, each half of the last. Larger ones are added if
            noise could hide an error.

    Returns:
        A ``TaylorResult``. For a list of functionals it is the worst one's.

    Example:
        >>> af.taylor_test(J) > 1.9, af.taylor_test(J, order=3) > 2.9
        (True, True)
    """
    if order not in _FIRST_STEP:
        raise ValueError(f"A Taylor test's order is 2 or 3, not {order!r}.")
    sizes = checked_steps(
        [_FIRST_STEP[order] / 2**i for i in range(4)] if steps is None else steps, 2
    )
    with along(J, direction) as line:
        remainders = _Remainders(line, order, sizes)
        result = min(remainders.judged(i, cut) for i, cut in enumerate(remainders.cuts))
    if result._fault:
        notify(J._controls.comm, f"the Taylor test fails. {result._fault}")
    return result


class _Remainders:
    """Those of all functionals, with as many solves as the verdicts need. Collective."""

    def __init__(self, line: Line, order: int, sizes: list[float]) -> None:
        self._line, self._order, self._sizes = line, order, sizes
        self._value, self._slope = line.value(0).real, line.slope()
        self._curvature = line.curvature() if order == 3 else np.zeros(len(self._slope))
        self.cuts = line.cuts(self._slope)
        self._tiny = _NOISE_STEP * sizes[-1]
        self._known = {h: self._at(h) for h in (*sizes, self._tiny)}
        self._round_off = 8 * np.finfo(float).eps * (abs(self._value) + abs(sizes[0] * self._slope))

    def judged(self, i: int, cut: str) -> TaylorResult:
        """One functional's result."""
        sizes, floor = (
            self._sizes,
            _ABOVE_NOISE * max(abs(self._known[self._tiny][i]), self._round_off[i]),
        )
        if not np.isfinite([self._slope[i], self._curvature[i]]).all():
            return self._result(i, sizes, floor, "A derivative holds NaN or infinity.")
        if cut or all(abs(self._known[h][i]) > floor for h in sizes):
            return self._result(i, sizes, floor, cut)
        # What is put down to noise is not tested, so the noise must be real, and hide little.
        floor = _ABOVE_NOISE * self._noise[i]
        while (result := self._result(i, sizes, floor)) == inf:
            terms = abs(sizes[0] * self._slope[i]), abs(sizes[0] ** 2 / 2 * self._curvature[i])
            if floor < _CLEAR * terms[self._order - 2]:
                break
            if not self._can_take(2 * sizes[0]):
                is_flat = max(*terms, *result.remainders) <= floor
                return self._result(
                    i, sizes, floor, self._doubt(i, sizes[0], is_flat, floor < _ENOUGH * max(terms))
                )
            sizes = [2 * sizes[0], *sizes]
        return result

    def _doubt(self, i: int, h: float, is_flat: bool, is_seen: bool) -> str:
        """What speaks against remainders that are noise up to the largest step."""
        if is_seen or self._line.at_rest[i] or (is_flat and self._line.stirs(h)):
            return ""
        if is_flat:
            return (
                f"Nothing moves along this direction, up to a step of {h:g}, so nothing was "
                "tested. A control that only switches a conditional has no derivative: smooth the "
                "switch."
            )
        return (
            "J's noise or round-off would hide a wrong derivative. Tighten the solvers' "
            "tolerances, take a large constant part off J, or give a larger direction."
        )

    def _result(self, i: int, sizes: list[float], floor: float, fault: str = "") -> TaylorResult:
        remainders = [float(abs(self._known[h][i])) for h in sizes]
        result = TaylorResult._of(sizes, remainders, floor, fault)
        allowed = [max(floor, _SOLVED * abs(h * self._slope[i])) for h in sizes]
        if not fault and result < 1.5 and np.less_equal(remainders, allowed).all():
            return TaylorResult._of(sizes, remainders, inf)
        return result

    @cached_property
    def _noise(self) -> Array:
        """The largest remainder at tiny steps. If they agree, and differ from none, J jumps."""
        found = []
        for h in (0, 2 * self._tiny, 3 * self._tiny):
            self._line.value(self._sizes[0])  # or a solver that starts from the last would rest
            found.append(self._at(h))
        at_zero, *near = *found, self._known[self._tiny]
        spread = np.maximum(np.ptp(near, axis=0), self._round_off)
        jumps = abs(near[0] - at_zero) > _JUMP * spread
        noise: Array = np.maximum(np.where(jumps, 0, np.abs([at_zero, *near]).max(axis=0)), spread)
        return noise

    def _can_take(self, h: float) -> bool:
        if h <= _LARGEST_STEP and h not in self._known:
            with suppress(SolverError):
                self._known[h] = self._at(h)
        return h in self._known

    def _at(self, h: float) -> Array:
        change = self._line.value(h).real - self._value
        remainders: Array = change - h * self._slope - h**2 / 2 * self._curvature
        return remainders
