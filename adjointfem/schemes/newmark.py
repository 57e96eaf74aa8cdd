"""Newmark's method and the schemes that damp it by shifting the stage."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from .scheme import Scheme, require_between
from .solve import Rows
from .table import Columns, Point, Table


class _Parameters(NamedTuple):
    beta: float
    gamma: float
    alpha_m: float = 1.0
    """The new level's weight in the highest derivative that R sees."""
    alpha_f: float = 1.0
    """The same for the lower derivatives and the time."""


def _second_order_parameters(alpha_m: float, alpha_f: float) -> _Parameters:
    shift = alpha_m - alpha_f
    return _Parameters((1 + shift) ** 2 / 4, 0.5 + shift, alpha_m, alpha_f)


def _newmark(old: list[Rows], highest: Rows, h: float, beta: float, gamma: float) -> list[Rows]:
    """The new level's jets, from the old ones and the new highest."""
    new = [highest]
    if len(old) >= 2:
        new.insert(0, old[-2] + h * ((1 - gamma) * old[-1] + gamma * highest))
    if len(old) == 3:
        new.insert(0, old[0] + h * old[1] + h**2 * ((0.5 - beta) * old[2] + beta * highest))
    return new


class _NewmarkFamily(Scheme):
    @abstractmethod
    def _parameters(self, order: int) -> _Parameters: ...

    @property
    def accuracy(self) -> int:
        return 2

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        h = sizes[0]
        beta, gamma, alpha_m, alpha_f = self._parameters(order)
        if order == 0:
            alpha_m = alpha_f
        w = Columns(order, stages=1)
        old = w.past[0]
        new = _newmark(list(old), w.unknowns[0], h, beta, gamma)

        alphas = [alpha_f] * order + [alpha_m]
        stage = [(1 - a) * x + a * x_new for a, x, x_new in zip(alphas, old, new, strict=True)]
        if alpha_f == 1:
            return w.table([Point(1.0, stage, 0.5)], past_weights=[0.5], level=new)
        # The carried rate lags by this part of a step; functionals get it at the right time.
        on_time = [*new[:-1], new[-1] + (alpha_m - alpha_f) * (new[-1] - old[-1])]
        points = [Point(alpha_f, stage), Point(1.0, on_time, 0.5)]
        return w.table(points, past_weights=[0.5], level=new)


@dataclass(frozen=True)
class Newmark(_NewmarkFamily):
    """Newmark's method, with R = 0 at every level, the first too.

    ``u+ = u + h u' + h^2 ((1/2 - beta) u'' + beta u''+)`` and
    ``u'+ = u' + h ((1 - gamma) u'' + gamma u''+)``. A first-order equation takes the second
    formula, one derivative lower.

    Args:
        beta: From 0 to 1. With 0 the method is explicit.
        gamma: From 0 to 1.5. With 1/2 the method has order 2.

    Example:
        >>> spring, scheme = (af.Dt(u, 2) + u) * v * dx, af.Newmark()
        >>> af.TransientProblem(spring, u, scheme=scheme, times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # cos(8 atan(h/2))
        0.5446
    """

    beta: float = 0.25
    gamma: float = 0.5

    def __post_init__(self) -> None:
        require_between("Newmark's beta", self.beta, 0, 1)
        require_between("Newmark's gamma", self.gamma, 0, 1.5)

    @property
    def accuracy(self) -> int:
        return 2 if self.gamma == 0.5 else 1

    def _parameters(self, order: int) -> _Parameters:
        return _Parameters(self.beta, self.gamma)


@dataclass(frozen=True)
class Bossak(_NewmarkFamily):
    """Newmark's method with ``(1 - alpha) u''+ + alpha u''`` in R, of order 2.

    ``gamma = 1/2 - alpha`` and ``beta = (1 - alpha)^2 / 4``. A first-order equation takes the same,
    one derivative lower.

    Args:
        alpha: From -1 to 0. A negative one damps the highest frequencies.

    Example:
        >>> spring, scheme = (af.Dt(u, 2) + u) * v * dx, af.Bossak(-0.1)
        >>> af.TransientProblem(spring, u, scheme=scheme, times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # cos(1) is 0.5403
        0.5457
    """

    alpha: float = -0.3

    def __post_init__(self) -> None:
        require_between("Bossak's alpha", self.alpha, -1, 0)

    def _parameters(self, order: int) -> _Parameters:
        return _second_order_parameters(1 - self.alpha, 1.0)


@dataclass(frozen=True)
class GeneralizedAlpha(_NewmarkFamily):
    """The generalized-alpha method, of order 2: R once, at intermediate states and time.

    The parameters are Chung and Hulbert's for second-order fields, and Jansen, Whiting and
    Hulbert's for first-order ones. Constraints on positions, and internal variables, must hold at
    the levels. With those it takes Arnold and Brüls's form, which solves R there and weights the
    accelerations instead.

    Args:
        rho_inf: The part of an unresolved mode that survives a step, from 0 to 1.

    Example:
        >>> spring, scheme = (af.Dt(u, 2) + u) * v * dx, af.GeneralizedAlpha(0.8)
        >>> af.TransientProblem(spring, u, scheme=scheme, times=times, initial=1).solve()
        >>> af.integrate(u * dx)  # cos(1) is 0.5403
        0.5449
    """

    rho_inf: float

    def __post_init__(self) -> None:
        require_between("GeneralizedAlpha's rho_inf", self.rho_inf, 0, 1)

    def _parameters(self, order: int) -> _Parameters:
        rho = self.rho_inf
        alpha_m = (2 - rho if order == 2 else (3 - rho) / 2) / (1 + rho)
        return _second_order_parameters(alpha_m, 1 / (1 + rho))

    def at_levels(self) -> Scheme:
        return _GeneralizedAlphaAtLevels(self.rho_inf)


class _GeneralizedAlphaAtLevels(GeneralizedAlpha):
    """Newmark's formulas act on a, with ``(1 - am) a + am a+ = (1 - af) u'' + af u''+``.

    a lags u'' by ``am - af`` of a step. The carry holds it after the level's jets.
    """

    @property
    def depth(self) -> int:
        return 2

    @property
    def starting_steps(self) -> int:
        return 0

    def table(self, order: int, sizes: Sequence[float]) -> Table:
        h, is_first = sizes[0], len(sizes) == 1
        beta, gamma, alpha_m, alpha_f = self._parameters(order)
        w = Columns(order, stages=1, extras=0 if is_first else 1)
        old, highest = w.past[0], w.unknowns[0]
        a = old[-1] if is_first else old[-1] + (w.extras[0] - old[-1]) * h / sizes[1]
        a_new = ((1 - alpha_f) * old[-1] + alpha_f * highest - (1 - alpha_m) * a) / alpha_m
        new = [*_newmark([*old[:-1], a], a_new, h, beta, gamma)[:-1], highest]
        level = [*new, a_new if order else highest]
        return w.table([Point(1.0, new, 0.5)], past_weights=[0.5], level=level)
