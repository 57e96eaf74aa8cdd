"""Functionals that weight a scalar form, or sensors' readings, over time."""

from numbers import Real
from typing import Literal

import numpy as np
import ufl

from .._repr import described
from ..engine.declared import Site
from ..sweeps.observation import Observation
from ..terms.stack import Stack
from ..variables.expressions import total
from .algebra import Bare, Functional, Weighted
from .observing import observation_of
from .outer import Outer
from .placing import Rule, Sites, trapezoid_weights, weighted_points
from .reductions import Reduction, SumOfValues
from .sensors import Sensors


class _OfForms(Weighted):
    """It also takes a function of bare forms, which is evaluated at each of its points."""

    def __init__(self, form: ufl.Form | Sensors | Functional) -> None:
        self._function = form if isinstance(form, Functional) else None
        leaves = self._function._leaves if self._function else []
        if self._function and not (leaves and all(isinstance(leaf, Bare) for leaf in leaves)):
            raise TypeError(
                f"{self._name} takes a form, or a function of forms, but this holds a functional "
                "that has its own times already. Wrap each form by itself, and combine those."
            )
        self._forms = [leaf._subject for leaf in leaves if isinstance(leaf, Bare)]
        super().__init__(total(self._forms) if self._function else form)

    def _shares(self, sites: Sites) -> list[Weighted]:
        return [self] if self._function else super()._shares(sites)

    def _term(self, sites: Sites) -> Reduction:
        if not self._function:
            return super()._term(sites)
        points, weights = self._rule(site := self._site(sites), sites)
        self._require_live(site, sites)
        stack = Stack([observation_of(form, site, points, sites).term for form in self._forms])
        outer = Outer(self._function, lambda leaf: [leaf])
        return SumOfValues(site, Observation(stack, points), weights, outer)


class TimeIntegral(_OfForms):
    """The integral over time of a form in u, u', u'', controls and time.

    Args:
        form: A form with no test function, a function of such forms, or ``Sensors`` for the sum of
            their readings.
        rule: The default keeps the scheme's order. ``"right"`` is ``sum_n h_n F(t_n)`` over the
            ends of the steps, and ``"trapezoid"`` is ``sum_n h_n (F(t_n-1) + F(t_n)) / 2``.

    Example:
        >>> ramp = af.TransientProblem((af.Dt(u) - k) * v * dx, u, scheme=af.BDF(2), times=times)
        >>> af.ReducedFunctional(af.TimeIntegral(u * dx), ramp, k)()  # of u = k t
        0.5
    """

    def __init__(
        self,
        form: ufl.Form | Sensors | Functional,
        rule: Literal["right", "trapezoid"] | None = None,
    ) -> None:
        super().__init__(form)
        if rule not in (None, "right", "trapezoid"):
            raise ValueError(f'TimeIntegral\'s rule is None, "right" or "trapezoid", not {rule!r}.')
        self._rule_name = rule

    def __repr__(self) -> str:
        return described(self, self._subject, rule=self._rule_name)

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        if self._rule_name is None:
            return weighted_points(site.timeline.scheme_weights())
        times = site.timeline.times
        right = np.append(0, np.diff(times))
        return sites.at_levels(
            site, right if self._rule_name == "right" else trapezoid_weights(times)
        )


class AtTime(_OfForms):
    """A form's value at one time. Between levels it is interpolated, to the scheme's order.

    Args:
        form: A form with no test function, a function of such forms, or ``Sensors`` for the sum of
            their readings.
        time: From the first level to the last.

    Example:
        >>> ramp = af.TransientProblem((af.Dt(u) - k) * v * dx, u, scheme=af.BDF(2), times=times)
        >>> af.ReducedFunctional(af.AtTime(u * dx, 0.6), ramp, k)()  # of u = k t
        0.6
    """

    def __init__(self, form: ufl.Form | Sensors | Functional, time: float) -> None:
        super().__init__(form)
        self._time: float = checked_time(time)

    def __repr__(self) -> str:
        return described(self, self._subject, self._time)

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        return sites.at_levels(site, site.timeline.interpolation_weights(self._time))


class BandIntegral(_OfForms):
    """The integral of a form over a frequency response's frequencies, by the trapezoid rule.

    Args:
        form: A form with no test function, a function of such forms, or ``Sensors`` for the sum of
            their readings.

    Example:
        >>> spring = (af.Dt(u, 2) / (2 * np.pi) ** 2 + k * u) * v * dx  # so U = 1 / (k - f^2)
        >>> response = af.FrequencyResponse(spring, u, load=v * dx, frequencies=[0, 0.5])
        >>> af.ReducedFunctional(af.BandIntegral(response.real * dx), response, k)()
        0.58333
    """

    _quantities = ("frequency",)

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        return weighted_points(site.timeline.scheme_weights())


class AtFrequency(AtTime):
    """A form's value at one of a frequency response's frequencies.

    Args:
        form: A form with no test function, a function of such forms, or ``Sensors`` for the sum of
            their readings.
        frequency: In cycles per unit of time.

    Example:
        >>> spring = (af.Dt(u, 2) / (2 * np.pi) ** 2 + k * u) * v * dx  # so U = 1 / (k - f^2)
        >>> response = af.FrequencyResponse(spring, u, load=v * dx, frequencies=[0, 0.5])
        >>> af.ReducedFunctional(af.AtFrequency(response.real * dx, 0.5), response, k)()
        1.3333
    """

    _quantities = ("frequency",)

    def __init__(self, form: ufl.Form | Sensors | Functional, frequency: float) -> None:
        super().__init__(form, frequency)


class AtEnd(_OfForms):
    """A form's value at the last time level, or at a steady solution.

    Args:
        form: A form with no test function, a function of such forms, or ``Sensors`` for the sum of
            their readings.

    Example:
        >>> ramp = af.TransientProblem((af.Dt(u) - k) * v * dx, u, scheme=af.BDF(2), times=times)
        >>> af.ReducedFunctional(af.AtEnd(u * dx), ramp, k)()  # of u = k t
        1.0
    """

    _quantities = ()

    def _require_live(self, site: Site, sites: Sites) -> None:
        """Every run's last level is just what it asks for."""


def checked_time(time: object) -> float:
    """Refuse a time that is no finite number."""
    if not (isinstance(time, Real) and np.isfinite(float(time))):
        raise ValueError(f"A functional's time must be a finite number, not {time!r}.")
    return float(time)
