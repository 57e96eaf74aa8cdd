"""A linear problem whose solution is some harmonics, as data: much as a scheme is a table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array
from .._errors import SingularError, located
from .._machine import notify
from .._parallel import on_any_rank
from .._progress import counting
from ..assembly.layout import Layout
from ..terms.boundary import Boundary
from ..terms.form_term import FormTerm
from ..terms.stage_sum import StageSum
from ..terms.term import Instant
from ..variables.expressions import Clock, Terminal, terminals
from ..variables.gradient import Direction, Gradient
from ..variables.series import TimeSeries
from ..variables.state import Frequency
from .impedance import Impedance, resonance, undetermined
from .levels import View


@dataclass(frozen=True)
class Phase:
    """A point at which forms are evaluated. Its jets are a table times some of the amplitudes."""

    clock: float
    harmonics: slice
    table: Array
    """By jet, harmonic, and real or imaginary part."""
    test: Array | None = None
    """The weights of what is found here in those harmonics' equations."""
    terms: Sequence[int] = ()
    """Which of the weak forms make up the residual here."""
    is_held: bool = True
    """Whether the Dirichlet data counts here."""

    def jets(self, amplitudes: Array) -> Array:
        return np.tensordot(self.table, amplitudes[self.harmonics], 2)

    def add_jets(self, cotangent: Array, amplitudes: Array) -> None:
        """The transpose of ``jets``."""
        rows = cotangent.reshape(len(self.table), amplitudes.shape[-1])
        amplitudes[self.harmonics] += np.tensordot(self.table, rows, (0, 0))

    def tested(self, amplitudes: Array) -> Array:
        return np.tensordot(np.asarray(self.test), amplitudes[self.harmonics], 2)

    def add_tested(self, vector: Array, amplitudes: Array) -> None:
        """The transpose of ``tested``."""
        amplitudes[self.harmonics] += np.multiply.outer(np.asarray(self.test), vector)


@dataclass(frozen=True, eq=False)
class Harmonics:
    """``Z_h Y_h + F_h = 0`` for each harmonic h, where F sums the loads over the ``phases``.

    Amplitudes Y are indexed by harmonic, real or imaginary part, and entry. Functionals see them
    through ``view``, at the ``levels``. Every method is collective.
    """

    impedance: Impedance
    frequencies: Array
    terms: Sequence[FormTerm]
    boundary: Boundary | None
    phases: Sequence[Phase]
    view: View
    levels: Sequence[Phase]
    shown: Any
    """The states, as a callback gets them."""
    clocks: Sequence[Terminal] = ()
    given: ArrayLike | None = None
    """The user's own list or array that ``frequencies`` is a copy of."""

    @property
    def layout(self) -> Layout:
        return self.impedance.equation.layout

    def zeros(self) -> Array:
        return self.layout.zeros(len(self.frequencies), 2)

    def refresh(self) -> None:
        for term in self.terms:
            term.refresh()
        if self.boundary:
            self.boundary.refresh()

    def report_changes(self) -> None:
        """Functionals are placed on the frequencies, so those cannot follow a later change."""
        if self.given is None:
            return
        is_same = np.array_equal(np.atleast_1d(np.array(self.given, dtype=float)), self.frequencies)
        if on_any_rank(self.layout.comm, not is_same):
            notify(
                self.layout.comm,
                "the frequencies given to a FrequencyResponse have been changed since, and it "
                "keeps the old ones. Make a new one to follow them, or give it a copy.",
            )

    def with_clocks_in(self, used: Sequence[Terminal]) -> "Harmonics":
        """It sets the times or the frequencies among some terminals, and refuses the other kind."""
        axis = self.view.timeline
        in_time = axis is not None and axis.quantity == "time"
        clocks = terminals(*(t for t in used if isinstance(t, Clock | Frequency)))
        for clock in clocks:
            if isinstance(clock, Clock) != in_time:
                raise ValueError(
                    "A Frequency belongs to a FrequencyResponse, and Time to the other problems. A "
                    "response's load is an amplitude: give f * v * dx for f cos(omega t)."
                )
            if axis and isinstance(clock, TimeSeries):
                clock._require_covers(axis.times)
        return replace(self, clocks=clocks)

    def tangent(self, direction: Direction) -> "Harmonics":
        """With the change in the data as data."""
        layout, order = self.layout, self.impedance.equation.order
        return replace(
            self,
            terms=[
                FormTerm(direction.differentiate(t.form, layout.mesh), layout, order)
                for t in self.terms
            ],
            boundary=self.boundary.tangent(direction) if self.boundary else None,
            clocks=[*self.clocks, *(c for c in direction.changes.values() if isinstance(c, Clock))],
        )

    def through(self, phases: Iterable[Phase], tuned: bool = False) -> Iterator[Phase]:
        """Set the clocks to each phase in turn; and if ``tuned``, the matrices."""
        for phase in phases:
            self.set_clocks(phase)
            if tuned and self.impedance.dial:
                self.impedance.tune(phase.harmonics.start)
                self.terms[0].refresh()
            yield phase

    def set_clocks(self, phase: Phase) -> None:
        for clock in self.clocks:
            if isinstance(clock, Frequency):
                clock.value = phase.clock
            else:
                clock.set_time(phase.clock)

    def seen(self, level: int, amplitudes: Array) -> Array:
        """The jets of the view's states."""
        return (
            self.levels[level].jets(amplitudes).reshape(self.view.order + 1, self.view.layout.size)
        )

    def held(self) -> Array:
        """The amplitudes of the Dirichlet data."""
        amplitudes = self.zeros()
        if self.boundary:
            for phase in self.through(phase for phase in self.phases if phase.is_held):
                phase.add_tested(self.boundary.values(0), amplitudes)
        return amplitudes

    def residuals(self, amplitudes: Array | None = None) -> Array:
        """The terms' sum over the phases; with no amplitudes, that of the loads alone."""
        residuals = self.zeros()
        for phase in self.through(self.phases, tuned=amplitudes is not None):
            vector = self.layout.zeros()
            if amplitudes is not None:
                self.layout.load(jets := phase.jets(amplitudes))
            for term in (self.terms[i] for i in phase.terms):
                vector = term.add_loads(
                    vector if amplitudes is None else vector + term.multiply(jets)
                )
            phase.add_tested(vector, residuals)
        return residuals

    def completed(self, residuals: Array, held: Array, check: bool = False) -> Array:
        """The amplitudes that have some held entries, and cancel some residuals on the others."""
        if self.boundary:
            residuals = residuals + self.impedance.multiply(held)
        amplitudes: Array = held - self.solve([residuals], check=check)[0]
        return amplitudes

    def transposed(self, multipliers: Array) -> Array:
        """The derivative of ``multipliers . residuals`` by the amplitudes."""
        weights = self.zeros()
        for phase in self.through(self.phases, tuned=True):
            for i in phase.terms:
                phase.add_jets(self.terms[i].transposed(phase.tested(multipliers)), weights)
        return weights

    def add_partials(
        self, amplitudes: Array, multipliers: Array, gradient: Gradient, with_loads: bool = True
    ) -> None:
        """Add its derivative by the variables."""
        # A sum that is put off takes the matrices to be the same throughout.
        for phases in [[phase] for phase in self.phases] if self.impedance.dial else [self.phases]:
            layout, counts = self.layout, Counter(i for phase in phases for i in phase.terms)
            terms = {i: self.terms[i] for i in sorted(counts)}
            sums = {
                i: StageSum(
                    term.partials if with_loads else term.linear_partials, gradient, counts[i]
                )
                for i, term in terms.items()
            }
            for phase in self.through(phases, tuned=True):
                layout.load(jets := phase.jets(amplitudes))
                layout.write(multiplier := phase.tested(multipliers), layout.multipliers)
                for i in phase.terms:
                    sums[i].add(multiplier, Instant(jets))
                gradient.settle()
            for total in sums.values():
                total.flush()

    def add_held(self, weights: Array, gradient: Gradient) -> None:
        """Add the derivative of ``weights . held()``."""
        if self.boundary and self.boundary.depends_on(gradient):
            for phase in self.through(phase for phase in self.phases if phase.is_held):
                self.boundary.add_adjoint(0, phase.tested(weights), gradient)
                gradient.settle()

    def solve(
        self, rights: Sequence[Array], transpose: bool = False, check: bool = False
    ) -> list[Array]:
        """Each harmonic's solution, for several sets of amplitudes; ``check`` for resonances."""
        solutions = [self.zeros() for _ in rights]
        numbers = range(len(self.frequencies))
        # Backward, the factors that were used last are still at hand.
        with counting("frequency", len(numbers)) as count:
            for done, number in enumerate(reversed(numbers) if transpose else numbers, 1):
                found = self._solve_one(number, [r[number] for r in rights], transpose, check)
                for solution, amplitude in zip(solutions, found, strict=True):
                    solution[number] = amplitude
                count(done)
        return solutions

    def _solve_one(
        self, number: int, rights: Sequence[Array], transpose: bool, check: bool
    ) -> list[Array]:
        frequency = self.frequencies[number]
        try:
            with located(f"The solve at the frequency {frequency:.10g} failed"):
                found = self.impedance.solve(number, rights, transpose)
        except SingularError:
            raise undetermined(frequency) from None
        if check and self.impedance.is_resonant(number):
            raise resonance(frequency)
        return found
