"""Functionals that weight a scalar form over time."""

from abc import ABC, abstractmethod
from numbers import Real
from typing import Literal

import numpy as np
import ufl

from ..forms.integrand import Integrand
from ..forms.residual import arguments_of, prepared
from ..forms.symbolic import terminals
from ..problems.model import Model
from ..schemes.timeline import Timeline, Weights
from ..sweeps.system import Probe

# From this many evaluations on, a quadratic form's matrix costs less than its assemblies.
_OFTEN = 12


class FormFunctional(ABC):
    """A weighted sum of a form's values at points in time."""

    def __init__(self, form: ufl.Form) -> None:
        if not isinstance(form, ufl.Form):
            raise TypeError(
                f"A functional needs a UFL form, not a {type(form).__name__}. Integrate the "
                "expression, as in u**2 * dx."
            )
        if arguments_of(form):
            raise ValueError("A functional's form is a number, so it can hold no test function.")
        self.form = form

    @abstractmethod
    def _weights(self, timeline: Timeline) -> Weights: ...

    def _steady_weights(self) -> Weights:
        raise ValueError(
            f"{type(self).__name__} needs a TransientProblem. For a steady one, the form itself "
            "is the functional."
        )

    def _probe(self, model: Model) -> Probe:
        form = prepared(self.form, model.layout)
        model.structure.require_known_rates(form)
        weights = self._weights(model.timeline) if model.timeline else self._steady_weights()
        repeated = sum(map(np.count_nonzero, weights)) >= _OFTEN
        return Probe(Integrand(form, model.layout, model.order, repeated), weights)


class TimeIntegral(FormFunctional):
    """The integral over time of a form in u, u', u'', controls and time.

    The default rule keeps the scheme's order. ``"right"`` is ``sum_n h_n F(t_n)`` over the ends of
    the steps, and ``"trapezoid"`` is ``sum_n h_n (F(t_n-1) + F(t_n)) / 2``.
    """

    def __init__(self, form: ufl.Form, rule: Literal["right", "trapezoid"] | None = None) -> None:
        super().__init__(form)
        if rule not in (None, "right", "trapezoid"):
            raise ValueError(f'TimeIntegral\'s rule is None, "right" or "trapezoid", not {rule!r}.')
        self.rule = rule

    def _weights(self, timeline: Timeline) -> Weights:
        if self.rule is None:
            return timeline.scheme_weights()
        sizes = np.diff(timeline.times)
        before, after = np.append(0, sizes), np.append(sizes, 0)
        return timeline.level_weights(before if self.rule == "right" else (before + after) / 2)


class AtTime(FormFunctional):
    """A form's value at one time. Between levels it is interpolated, to the scheme's order."""

    def __init__(self, form: ufl.Form, time: float) -> None:
        super().__init__(form)
        if not (isinstance(time, Real) and np.isfinite(time)):
            raise ValueError(f"AtTime's time must be a finite number, not {time!r}.")
        self.time: float = float(time)

    def _weights(self, timeline: Timeline) -> Weights:
        return timeline.level_weights(timeline.interpolation_weights(self.time))


class AtEnd(FormFunctional):
    """A form's value at the last time level, or at a steady solution."""

    def _weights(self, timeline: Timeline) -> Weights:
        return timeline.level_weights(timeline.interpolation_weights(timeline.times[-1]))

    def _steady_weights(self) -> Weights:
        return [np.ones(1)]


def probe_of(functional: FormFunctional | ufl.Form, model: Model) -> Probe:
    """A functional as the sweeps take it. Collective."""
    if not isinstance(functional, FormFunctional):
        functional = AtEnd(functional)
        if model.timeline and any(map(model.writes, terminals(functional.form))):
            raise ValueError(
                "A bare form does not say when in a transient run it is meant. Wrap it in "
                "TimeIntegral, AtTime or AtEnd."
            )
    return functional._probe(model)
