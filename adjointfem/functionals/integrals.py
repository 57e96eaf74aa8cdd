"""Functionals that weight a scalar form, or sensors' readings, over time."""

from collections.abc import Sequence
from copy import copy
from numbers import Real
from typing import Literal

import numpy as np
import ufl

from ..engine.declared import Site
from ..sweeps.observation import Observation
from ..symbolic.residual import arguments_of, prepared
from ..terms.integrand import Integrand
from ..terms.term import Observable
from ..variables.expressions import Symbolic, is_timed, uses
from .algebra import Functional, Leaf
from .placing import Need, Rule, Sites, trapezoid_weights, weighted_points
from .reductions import Reduction, WeightedSum
from .sensors import Sensors
from .sharing import key_of

# From this many evaluations on, a quadratic form's matrix costs less than its assemblies.
_OFTEN = 12


class Weighted(Leaf):
    """A weighted sum of a form's values, or of all of some sensors' readings, at points in time."""

    _quantities: tuple[str, ...] = ("time",)
    """Those along which it looks; none for a functional that takes a steady problem too."""
    _time: float | None = None
    """Where along them, if it is one place."""

    def __init__(self, form: ufl.Form | Sensors) -> None:
        super().__init__()
        if isinstance(form, Functional):
            raise TypeError(
                f"{type(self).__name__} needs a UFL form, but a product, quotient or power of "
                "forms, or a form plus a number, is a functional already. Wrap each form by "
                "itself, and combine those."
            )
        if not isinstance(form, ufl.Form | Sensors):
            raise TypeError(
                f"A functional needs a UFL form, not a {type(form).__name__}. Integrate the "
                "expression, as in u**2 * dx."
            )
        if isinstance(form, ufl.Form) and arguments_of(form):
            raise ValueError("A functional's form is a number, so it can hold no test function.")
        self._subject = form

    @property
    def _name(self) -> str:
        return type(self).__name__

    def _rule(self, site: Site, sites: Sites) -> Rule:
        return sites.at_end(site)

    def _site(self, sites: Sites) -> Site:
        need = Need(self._name, self._quantities) if self._quantities else None
        return site_of(self._subject, sites, need)

    def _shares(self, sites: Sites) -> list["Weighted"]:
        if not (isinstance(self._subject, ufl.Form) and self._quantities):
            return [self]
        shares = []
        for form in sites.runs.split(self._subject, self._site(sites), self._time):
            shares.append(copy(self))
            shares[-1]._subject = form
        return shares or [self]

    def _term(self, sites: Sites) -> Reduction:
        site = self._site(sites)
        points, weights = self._rule(site, sites)
        self._require_live(site, sites)
        return WeightedSum(site, observation_of(self._subject, site, points, sites), weights)

    def _require_live(self, site: Site, sites: Sites) -> None:
        sites.runs.require_live(self._name, symbolic_of(self._subject), site, self._time)


def symbolic_of(subject: ufl.Form | Sensors) -> Symbolic:
    """The form, or the sensors' expression."""
    return subject._expression if isinstance(subject, Sensors) else subject


def observation_of(
    subject: ufl.Form | Sensors, site: Site, points: Sequence[tuple[int, int]], sites: Sites
) -> Observation:
    """A new observation, whose term is analysed and compiled once for equal forms. Collective."""
    key = subject if isinstance(subject, Sensors) else key_of(subject), site, len(points) >= _OFTEN
    return Observation(sites.shared(key, lambda: observable_of(subject, site, len(points))), points)


def site_of(subject: ufl.Form | Sensors, sites: Sites, need: Need | None) -> Site:
    """Where in a chain a form, or some sensors, are measured. Collective."""
    if isinstance(subject, Sensors):
        return sites.home_of(subject._expression, [subject._mesh.ufl_domain()], need)
    return sites.home_of(subject, [i.ufl_domain() for i in subject.integrals()], need)


def observable_of(subject: ufl.Form | Sensors, site: Site, count: int) -> Observable:
    """What measures them there, at a count of points. Collective."""
    observable: Observable
    if isinstance(subject, Sensors):
        observable = subject._observable(site)
    else:
        form = prepared(subject, site.layout)
        observable = Integrand(form, site.layout, site.order, repeated=count >= _OFTEN)
    site.structure.require_known_rates(observable.symbolic)
    return observable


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


class Bare(Weighted):
    """A form on its own, which must not change during a run."""

    _quantities = ()

    @property
    def _name(self) -> str:
        return "A bare form"

    def _rule(self, site: Site, sites: Sites) -> Rule:
        form = self._subject
        if site.timeline and (is_timed(form) or uses(form, site.layout.all_functions())):
            raise ValueError(
                "A bare form does not say when in a transient run it is meant. Wrap it in "
                "TimeIntegral, AtTime or AtEnd; over frequencies, in BandIntegral or AtFrequency."
            )
        return super()._rule(site, sites)


def checked_time(time: object) -> float:
    """Refuse a time that is no finite number."""
    if not (isinstance(time, Real) and np.isfinite(float(time))):
        raise ValueError(f"A functional's time must be a finite number, not {time!r}.")
    return float(time)
