"""Smooth maxima over space and time.

Each is written about a constant that the value does not depend on, such as the true maximum. A pass
over the solution sets it first, so nothing overflows, and derivatives may hold it fixed.
"""

from collections.abc import Iterable
from numbers import Real

import numpy as np
import scipy
import ufl
from dolfinx import fem

from .._arrays import SCALAR
from .._repr import described
from ..engine.declared import Site
from ..symbolic.analytic import analytic
from ..symbolic.quadrature import with_fixed_quadrature
from ..variables.expressions import Expr, components, lowered, terminals
from ..variables.spaces import home_of, mesh_of_domain
from .algebra import Bare, Calibration, Functional, Measurements, Weighted, as_functional, compose
from .extremes import Extremes
from .integrals import checked_time
from .placing import Rule, Sites, trapezoid_weights


class _TimeMean(Weighted):
    """The mean over time, or the value at one time, with no negative weights."""

    def __init__(self, form: ufl.Form, time: float | None) -> None:
        super().__init__(form)
        self._time, self._quantities = time, () if time is None else ("time",)

    @property
    def _name(self) -> str:
        return "A maximum"

    def _shares(self, sites: Sites) -> list[Weighted]:
        return [self]  # its calibration visits one problem

    def _rule(self, site: Site, sites: Sites) -> Rule:
        if (timeline := site.timeline) is None:
            return sites.at_end(site)
        if self._time is not None:
            return sites.at_levels(site, timeline.interpolation_weights(self._time, count=2))
        return sites.at_levels(site, trapezoid_weights(timeline.times) / np.ptp(timeline.times))


class _Field:
    """A scalar expression g on a measure, with the means of functions of it."""

    def __init__(
        self, expression: Expr, measure: ufl.Measure, time: float | None, rank: int = 0
    ) -> None:
        fits = isinstance(expression, ufl.core.expr.Expr) and len(expression.ufl_shape) <= rank
        functions = (
            [f for f in terminals(expression) if isinstance(f, fem.Function)] if fits else []
        )
        if not functions:
            raise TypeError(
                "A maximum needs a scalar UFL expression of a State or Function, and its measure "
                "apart: KS(stress, dx, rho=...)."
            )
        if not isinstance(measure, ufl.Measure) or measure.integral_type() not in (
            "cell",
            "exterior_facet",
        ):
            raise TypeError(
                "A maximum is taken over a measure on cells or boundary facets: dx or ds."
            )
        mesh = mesh_of_domain(measure.ufl_domain() or home_of(functions))
        self.g, self._time = expression, None if time is None else checked_time(time)
        # UFL's estimate for a high power of g would be absurd; take that for g itself.
        measure = measure.reconstruct(domain=mesh.ufl_domain())
        estimate = (
            with_fixed_quadrature(sum(components(expression)) * measure).integrals()[0].metadata()
        )
        degree = measure.metadata().get("quadrature_degree", max(estimate["quadrature_degree"], 2))
        self._measure = measure.reconstruct(metadata={"quadrature_degree": degree})
        self.anchor = fem.Constant(mesh, SCALAR(0))
        # A function at quadrature points brings its own rule, whatever the estimate.
        ruled = measure(metadata=estimate) if "quadrature_points" in estimate else self._measure
        self._extremes = Extremes(analytic(lowered(expression)), ruled, mesh)
        self._volume = Bare(1 * ruled)

    def integral(self, expression: Expr) -> _TimeMean:
        return _TimeMean(expression * self._measure, self._time)

    def mean(self, integral: Functional) -> Functional:
        return integral / self._volume

    def range(self, run: Measurements, integral: _TimeMean) -> tuple[float, float]:
        return self._extremes.combine([self._extremes.local() for _ in run.visit(integral)])

    def anchored(self, calibration: Calibration) -> Functional:
        """The anchor as a functional, with the way to set it."""
        return Functional(self.anchor, calibrations=[calibration])


class _Maximum(Functional):
    def __init__(self, whole: Functional, field: _Field, **settings: object) -> None:
        super().__init__(whole._expression, [whole])
        self._field, self._settings = field, settings

    def __repr__(self) -> str:
        return described(self, self._field.g, **self._settings, time=self._field._time)


def _exponentials(field: _Field, rho: Expr) -> tuple[Functional, Expr, _TimeMean]:
    """The largest g, ``exp(rho (g - largest))``, and its integral."""

    def check() -> None:
        number = rho.value.real[()] if isinstance(rho, fem.Constant) else rho
        _require_range("rho", number, 0, np.inf)

    check()
    terms = [ufl.exp(rho * (g - field.anchor)) for g in components(field.g)]
    weight = sum(terms) / len(terms)
    integral = field.integral(weight)

    def calibrate(run: Measurements) -> None:
        check()
        field.anchor.value = field.range(run, integral)[1]

    return field.anchored(calibrate), weight, integral


class KS(_Maximum):
    """The Kreisselmeier-Steinhauser maximum ``ln(mean exp(rho g)) / rho``.

    The mean is over the measure and over time. The value rises to the maximum as rho grows.

    Args:
        expression: g, UFL that holds a state or a function. The mean is over a vector's components
            too.
        measure: Where g is taken: a ``dx`` or a ``ds``.
        rho: A positive number or ``Constant``, in the units of 1/g.
        time: The one time at which it is taken; by default all time levels count.

    Example:
        >>> peak = af.KS(u, dx(degree=8), rho=5)
        >>> af.ReducedFunctional(peak, problem, k)()  # ln((e^5 - 1) / 5) / 5
        0.6768
    """

    def __init__(
        self, expression: Expr, measure: ufl.Measure, *, rho: Expr, time: float | None = None
    ) -> None:
        field = _Field(expression, measure, time, rank=1)
        largest, _, integral = _exponentials(field, rho)
        excess = compose(ufl.ln, field.mean(integral)) / as_functional(rho)
        super().__init__(largest + excess, field, rho=rho)


class InducedExponential(_Maximum):
    """The induced exponential maximum ``mean(g exp(rho g)) / mean exp(rho g)``, as in ``KS``.

    Args:
        expression: g, scalar UFL that holds a state or a function.
        measure: Where g is taken: a ``dx`` or a ``ds``.
        rho: A positive number or ``Constant``, in the units of 1/g.
        time: The one time at which it is taken; by default all time levels count.

    Example:
        >>> peak = af.InducedExponential(u, dx(degree=8), rho=5)
        >>> af.ReducedFunctional(peak, problem, k)()  # 1 / (1 - e^-5) - 1 / 5
        0.8068
    """

    def __init__(
        self, expression: Expr, measure: ufl.Measure, *, rho: Expr, time: float | None = None
    ) -> None:
        field = _Field(expression, measure, time)
        largest, weight, integral = _exponentials(field, rho)
        excess = field.integral((field.g - field.anchor) * weight) / integral
        super().__init__(largest + excess, field, rho=rho)


class PNorm(_Maximum):
    """The p-norm ``(mean |g|^p)^(1/p)``, where the mean is as in ``KS``.

    Args:
        expression: g, scalar UFL that holds a state or a function.
        measure: Where g is taken: a ``dx`` or a ``ds``.
        p: A number of 1 or more.
        time: The one time at which it is taken; by default all time levels count.

    Example:
        >>> af.ReducedFunctional(af.PNorm(u, dx, p=2), problem, k)()  # sqrt(1 / 3)
        0.5774
    """

    def __init__(
        self, expression: Expr, measure: ufl.Measure, *, p: float, time: float | None = None
    ) -> None:
        if not (isinstance(p, Real) and 1 <= p < np.inf):
            raise ValueError(f"PNorm's p must be a number of 1 or more, not {p!r}.")
        field = _Field(expression, measure, time)
        scaled = field.g / field.anchor
        integral = field.integral(scaled ** int(p) if p % 2 == 0 else abs(scaled) ** p)

        def calibrate(run: Measurements) -> None:
            field.anchor.value = max(map(abs, field.range(run, integral))) or 1

        super().__init__(field.anchored(calibrate) * field.mean(integral) ** (1 / p), field, p=p)


class CVaR(_Maximum):
    """The mean of the largest ``fraction`` of g, over space and time as in ``KS``.

    It is the minimum over s of ``s + mean(ramp(g - s)) / fraction``, where ``ramp(z) = (z +
    sqrt(z^2 + smoothing^2)) / 2``. The derivatives follow the threshold s as it moves.

    Args:
        expression: g, scalar UFL that holds a state or a function.
        measure: Where g is taken: a ``dx`` or a ``ds``.
        fraction: Between 0 and 1.
        smoothing: In the units of g. It adds at most ``smoothing / (2 fraction)``.
        time: The one time at which it is taken; by default all time levels count.

    Example:
        >>> hottest = af.CVaR(u, dx, fraction=0.25, smoothing=1e-3)
        >>> af.ReducedFunctional(hottest, problem, k)()  # the mean of x over (0.75, 1)
        0.875
    """

    def __init__(
        self,
        expression: Expr,
        measure: ufl.Measure,
        *,
        fraction: float,
        smoothing: float,
        time: float | None = None,
    ) -> None:
        _require_range("fraction", fraction, 0, 1)
        _require_range("smoothing", smoothing, 0, np.inf)
        field = _Field(expression, measure, time)
        z = (field.g - field.anchor) / smoothing
        root = ufl.sqrt(1 + z * z)
        # On the negative side, in the form that does not cancel.
        ramp = ufl.conditional(ufl.gt(z, 0), z + root, 1 / (root - z)) / 2
        value, slope, curvature = map(field.integral, (ramp, ramp / root, 1 / (2 * root**3)))

        def calibrate(run: Measurements) -> None:
            def excess(threshold: float) -> float:
                field.anchor.value = threshold
                return run.value(slope) - fraction * volume

            volume, (low, high) = run.value(field._volume), field.range(run, value)
            reach = smoothing / np.sqrt(min(fraction, 1 - fraction))
            bracket = low - reach, high + reach
            field.anchor.value = scipy.optimize.brentq(excess, *bracket, xtol=1e-11 * smoothing)

        # One Newton step in the threshold adds nothing to the value or the derivative, and to the
        # Hessian just what the threshold's motion does.
        step = (field.mean(slope) - fraction) ** 2 / (2 * field.mean(curvature))
        whole = field.anchored(calibrate) + smoothing * (field.mean(value) - step) / fraction
        super().__init__(whole, field, fraction=fraction, smoothing=smoothing)


def smooth_maximum(functionals: Iterable[object], *, rho: float) -> Functional:
    """The Kreisselmeier-Steinhauser maximum ``ln(sum_i exp(rho F_i)) / rho`` of some functionals.

    It is above the true one by at most ``ln(count) / rho``.

    Args:
        functionals: Functionals, forms or numbers, or a UFL vector of constants.
        rho: A positive number, in the units of 1/F.

    Example:
        >>> larger = af.smooth_maximum([u * dx, u * ds("right")], rho=50)
        >>> af.ReducedFunctional(larger, problem, k)()
        1.0
    """
    _require_range("rho", rho, 0, np.inf)
    return _aggregate(list(functionals), rho)


def smooth_minimum(functionals: Iterable[object], *, rho: float) -> Functional:
    """``-ln(sum_i exp(-rho F_i)) / rho``, as in ``smooth_maximum``.

    Args:
        functionals: Functionals, forms or numbers, or a UFL vector of constants.
        rho: A positive number, in the units of 1/F.

    Example:
        >>> smaller = af.smooth_minimum([u * dx, u * ds("right")], rho=50)
        >>> af.ReducedFunctional(smaller, problem, k)()
        0.5
    """
    _require_range("rho", rho, 0, np.inf)
    return _aggregate(list(functionals), -rho)


def _aggregate(functionals: list[object], rho: float) -> Functional:
    def pair(a: Expr, b: Expr) -> Expr:
        """``ln(exp(a) + exp(b))``, with no overflow. Either sign gives the same function."""
        gap = ufl.conditional(ufl.gt(a, b), 1.0, -1.0) * (a - b)
        return (a + b + gap) / 2 + ufl.ln(1 + ufl.exp(-gap))

    def combined(*values: Expr) -> Expr:
        if len(values) == 1:
            return values[0]
        half = len(values) // 2
        return pair(rho * combined(*values[:half]), rho * combined(*values[half:])) / rho

    if not functionals:
        raise ValueError("A maximum or minimum needs at least one functional.")
    if all(isinstance(functional, ufl.core.expr.Expr) for functional in functionals):
        return as_functional(combined(*functionals))
    return compose(combined, *functionals)


def _require_range(name: str, value: object, above: float, below: float) -> None:
    if not (isinstance(value, Real) and above < float(value) < below):
        raise ValueError(f"{name} must be a number between {above} and {below}, not {value!r}.")
