"""Functionals that weight a scalar form, or sensors' readings, over time."""

from numbers import Real
from typing import Literal

import numpy as np
import ufl

from ..forms.integrand import Integrand
from ..forms.observable import Observable
from ..forms.residual import arguments_of, prepared
from ..forms.symbolic import is_timed, uses
from ..problems.declared import Site
from ..schemes.timeline import Weights
from ..sweeps.probe import Probe
from .algebra import Leaf
from .placing import Need, Sites, end_weights, trapezoid_weights, weighted_points
from .sensors import Sensors
from .terms import Term, WeightedSum

# From this many evaluations on, a quadratic form's matrix costs less than its assemblies.
_OFTEN = 12


class Weighted(Leaf):
    """A weighted sum of a form's values, or of all of some sensors' readings, at points in time."""

    _quantities: tuple[str, ...] = ("time",)
    """Those along which it looks; none for a functional that takes a steady problem too."""

    def __init__(self, form: ufl.Form | Sensors) -> None:
        super().__init__()
        if not isinstance(form, ufl.Form | Sensors):
            raise TypeError(
                f"A functional needs a UFL form, not a {type(form).__name__}. Integrate the "
                "expression, as in u**2 * dx."
            )
        if isinstance(form, ufl.Form) and arguments_of(form):
            raise ValueError("A functional's form is a number, so it can hold no test function.")
        self._subject = form

    def _weights(self, site: Site) -> Weights:
        return end_weights(site)

    def _term(self, sites: Sites) -> Term:
        subject = self._subject
        need = Need(type(self).__name__, self._quantities) if self._quantities else None
        site = site_of(subject, sites, need)
        points, weights = weighted_points(self._weights(site))
        return WeightedSum(site, Probe(observable_of(subject, site, len(points)), points), weights)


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
        self._rule = rule

    def _weights(self, site: Site) -> Weights:
        assert site.timeline is not None
        if self._rule is None:
            return site.timeline.scheme_weights()
        times = site.timeline.times
        right = np.append(0, np.diff(times))
        return site.timeline.level_weights(
            right if self._rule == "right" else trapezoid_weights(times)
        )


class AtTime(Weighted):
    """A form's value at one time. Between levels it is interpolated, to the scheme's order."""

    def __init__(self, form: ufl.Form | Sensors, time: float) -> None:
        super().__init__(form)
        self._time: float = checked_time(time)

    def _weights(self, site: Site) -> Weights:
        assert site.timeline is not None
        return site.timeline.level_weights(site.timeline.interpolation_weights(self._time))


class BandIntegral(Weighted):
    """The integral of a form over a frequency response's frequencies, by the trapezoid rule."""

    _quantities = ("frequency",)

    def _weights(self, site: Site) -> Weights:
        assert site.timeline is not None
        return site.timeline.scheme_weights()


class AtFrequency(AtTime):
    """A form's value at one of a frequency response's frequencies."""

    _quantities = ("frequency",)

    def __init__(self, form: ufl.Form | Sensors, frequency: float) -> None:
        super().__init__(form, frequency)


class AtEnd(Weighted):
    """A form's value at the last time level, or at a steady solution."""

    _quantities = ()


class Bare(AtEnd):
    """A form on its own, which must not change during a run."""

    def _weights(self, site: Site) -> Weights:
        form = self._subject
        if site.timeline and (is_timed(form) or uses(form, site.layout.all_functions())):
            raise ValueError(
                "A bare form does not say when in a transient run it is meant. Wrap it in "
                "TimeIntegral, AtTime or AtEnd; over frequencies, in BandIntegral or AtFrequency."
            )
        return super()._weights(site)


def checked_time(time: object) -> float:
    """Refuse a time that is no finite number."""
    if not (isinstance(time, Real) and np.isfinite(float(time))):
        raise ValueError(f"A functional's time must be a finite number, not {time!r}.")
    return float(time)
