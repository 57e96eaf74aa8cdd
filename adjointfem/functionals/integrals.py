"""Functionals that weight a scalar form, or sensors' readings, over time."""

from numbers import Real
from typing import Literal

import numpy as np
import ufl

from ..engine.declared import Site
from .algebra import Weighted
from .placing import Rule, Sites, trapezoid_weights, weighted_points
from .sensors import Sensors


class TimeIntegral(Weighted):
    """The integral over time of a form in u, u', u'', controls and time.

    The default rule keeps the scheme's order. ``"right"`` is ``sum_n h_n F(t_n)`` over the ends of
    the steps, and ``"trapezoid"`` is ``sum_n h_n (F(t_n-1) + F(t_n)) / 2``.
    """

    def __init__(
        self, form: ufl.Form | Sensors, rule: Literal["right", "trapezoid"] | None = None
    ) -> None:
        super().__init__(form)
        if rule not in (None, "right", "trapezoid"):
            raise ValueError(f'TimeIntegral\'s rule is None, "right" or "trapezoid", not {rule!r}.')
        self._rule_name = rule

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        if self._rule_name is None:
            return weighted_points(site.timeline.scheme_weights())
        times = site.timeline.times
        right = np.append(0, np.diff(times))
        return sites.at_levels(
            site, right if self._rule_name == "right" else trapezoid_weights(times)
        )


class AtTime(Weighted):
    """A form's value at one time. Between levels it is interpolated, to the scheme's order."""

    def __init__(self, form: ufl.Form | Sensors, time: float) -> None:
        super().__init__(form)
        self._time: float = checked_time(time)

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        return sites.at_levels(site, site.timeline.interpolation_weights(self._time))


class BandIntegral(Weighted):
    """The integral of a form over a frequency response's frequencies, by the trapezoid rule."""

    _quantities = ("frequency",)

    def _rule(self, site: Site, sites: Sites) -> Rule:
        assert site.timeline is not None
        return weighted_points(site.timeline.scheme_weights())


class AtFrequency(AtTime):
    """A form's value at one of a frequency response's frequencies."""

    _quantities = ("frequency",)

    def __init__(self, form: ufl.Form | Sensors, frequency: float) -> None:
        super().__init__(form, frequency)


class AtEnd(Weighted):
    """A form's value at the last time level, or at a steady solution."""

    _quantities = ()

    def _require_live(self, site: Site, sites: Sites) -> None:
        """Every run's last level is just what it asks for."""


def checked_time(time: object) -> float:
    """Refuse a time that is no finite number."""
    if not (isinstance(time, Real) and np.isfinite(float(time))):
        raise ValueError(f"A functional's time must be a finite number, not {time!r}.")
    return float(time)
