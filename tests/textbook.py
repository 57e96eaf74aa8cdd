"""A reference that shares no code with the package: linear elements and the schemes in NumPy.

Each scheme is written from its textbook formulas. All arithmetic is analytic, so a complex step
gives the exact derivative.
"""

from dataclasses import dataclass

import numpy as np
from cases import CROUZEIX, RK4, TR_BDF2
from numpy.polynomial import Polynomial, legendre

CELLS, LENGTH = 5, 4.0
NODES = np.linspace(0, LENGTH, CELLS + 1)
_POINTS, _WEIGHTS = legendre.leggauss(3)
_SHAPES = np.array([1 - _POINTS, 1 + _POINTS]) / 2
_SIZE = LENGTH / CELLS


def _at_points(nodal):
    return nodal[:-1, None] * _SHAPES[0] + nodal[1:, None] * _SHAPES[1]


def _integrate(values):
    return values @ _WEIGHTS * _SIZE / 2


@dataclass
class Bar:
    """The semi-discrete form of ``bars.bar``: order, controls, residual and integrand."""

    order: int
    k: np.ndarray
    c: np.ndarray
    amplitude: complex
    start: np.ndarray

    def data(self, t):
        return self.amplitude * np.array([np.sin(t + 0.3), np.cos(t + 0.3), -np.sin(t + 0.3)])

    def residual(self, jets, t):
        u, rate, top = (_at_points(jets[i]) for i in (0, 1, -1))
        slope = np.diff(jets[0])[:, None] / _SIZE
        source = (1 + self.c[0] * u**2 + 0.1 * rate**2) * top + self.c[1] * u * slope
        source = source - np.cos(2 * t) * (1 + 0.2 * _at_points(NODES))
        if self.order == 2:
            source = source + 0.2 * rate
        flux = _integrate(self.k[:, None] * (1 + u**2) * slope) / _SIZE
        residual = np.zeros(CELLS + 1, dtype=complex)
        residual[:-1] += _integrate(source * _SHAPES[0]) - flux
        residual[1:] += _integrate(source * _SHAPES[1]) + flux
        return residual

    def integrand(self, jets, t):
        u, rate, top = (_at_points(jets[i]) for i in (0, 1, -1))
        return _integrate((1 + t) * self.k[:, None] * u**2 + u * rate + 0.1 * top**2).sum()

    def solve(self, formulas, t, differenced=False):
        """The highest rate, and the jets, that satisfy R = 0; ``formulas`` gives jets from it."""

        def jets_of(top):
            jets = np.array(formulas(top), dtype=complex)
            if not differenced:
                jets[:, 0] = self.data(t)[: self.order + 1]
            return jets

        def equations(top):
            jets = jets_of(top)
            held = jets[0, 0] - self.data(t)[0] if differenced else top[0]
            return np.append(held, self.residual(jets, t)[1:])

        top = np.zeros(CELLS + 1, dtype=complex)
        for _ in range(9):
            residual = equations(top)
            columns = [(equations(top + 1e-7 * e) - residual).real for e in np.eye(CELLS + 1)]
            top = top - np.linalg.solve(np.array(columns).T / 1e-7, residual)
        return top, jets_of(top)

    def first_level(self, t):
        known = [self.start, 0.5 * self.start][: self.order]
        return self.solve(lambda top: [*known, top], t)[1]


def _chain(order, top, rule):
    jets = {order: top}
    for k in range(order - 1, -1, -1):
        jets[k] = rule(k, jets[k + 1])
    return [jets[k] for k in range(order + 1)]


def theta_method(theta):
    def march(bar, times):
        levels = [bar.first_level(times[0])]
        differenced = theta == 1 or (bar.order == 1 and theta >= 0.5)
        for t, h in zip(times[1:], np.diff(times), strict=True):

            def rule(k, rate, old=levels[-1], h=h):
                return old[k] + h * (1 - theta) * old[k + 1] + h * theta * rate

            levels.append(bar.solve(lambda top: _chain(bar.order, top, rule), t, differenced)[1])
        return levels

    return march


def alpha_method(parameters):
    """``parameters(order)`` gives beta, gamma, and the old level's weights alpha_m and alpha_f."""

    def march(bar, times):
        beta, gamma, alpha_m, alpha_f = parameters(bar.order)
        old = bar.first_level(times[0])
        levels = [old]
        for t, h in zip(times[1:], np.diff(times), strict=True):

            def new(top, old=old, h=h):
                rate = old[-2] + h * ((1 - gamma) * old[-1] + gamma * top)
                if bar.order == 1:
                    return np.array([rate, top])
                u = old[0] + h * old[1] + h * h / 2 * ((1 - 2 * beta) * old[2] + 2 * beta * top)
                return np.array([u, rate, top])

            def blend(top, old=old):
                weights = np.array([alpha_f] * bar.order + [alpha_m])[:, None]
                return weights * old + (1 - weights) * new(top)

            top, _ = bar.solve(blend, t - alpha_f * h)
            level = new(top)
            level[-1] += (alpha_f - alpha_m) * (top - old[-1])
            level[:, 0] = bar.data(t)[: bar.order + 1]
            levels.append(level)
            old = new(top)
        return levels

    return march


def _generalized_alpha(order, rho=0.5):
    alpha_f = rho / (1 + rho)
    alpha_m = (2 * rho - 1) / (1 + rho) if order == 2 else 1 - (3 - rho) / (2 + 2 * rho)
    return (1 - alpha_m + alpha_f) ** 2 / 4, 0.5 - alpha_m + alpha_f, alpha_m, alpha_f


def _runge_kutta_step(bar, old, t, h, A, b, c):
    stages = []
    for i, row in enumerate(A):

        def rule(k, rate, i=i, row=row):
            return old[k] + h * (sum(row[j] * stages[j][k + 1] for j in range(i)) + row[i] * rate)

        stages.append(bar.solve(lambda top: _chain(bar.order, top, rule), t + c[i] * h)[1])
    new = [old[k] + h * np.dot(b, [s[k + 1] for s in stages]) for k in range(bar.order)]
    return bar.solve(lambda top: [*new, top], t + h)[1]


def runge_kutta(tableau):
    def march(bar, times):
        levels = [bar.first_level(times[0])]
        for t, h in zip(times, np.diff(times), strict=False):
            levels.append(_runge_kutta_step(bar, levels[-1], t, h, **tableau))
        return levels

    return march


def _sdirk(order):
    g2, g3 = 1 - 2**-0.5, sorted(Polynomial([-1 / 6, 3 / 2, -3, 1]).roots())[1]
    A = {
        2: [[g2], [1 - g2, g2]],
        3: [
            [g3],
            [(1 - g3) / 2, g3],
            [-1.5 * g3**2 + 4 * g3 - 0.25, 1.5 * g3**2 - 5 * g3 + 1.25, g3],
        ],
        4: [
            [0.25],
            [0.5, 0.25],
            [0.34, -0.04, 0.25],
            [371 / 1360, -137 / 2720, 15 / 544, 0.25],
            [25 / 24, -49 / 48, 125 / 16, -85 / 12, 0.25],
        ],
    }[order]
    return {"A": A, "b": A[-1], "c": [sum(row) for row in A]}


def _lagrange(nodes):
    return [
        Polynomial.fromroots(np.delete(nodes, j)) / np.prod(node - np.delete(nodes, j))
        for j, node in enumerate(nodes)
    ]


def multistep(order, adams):
    depth = order - adams

    def march(bar, times):
        levels = runge_kutta(_sdirk(min(order, 4)))(bar, times[:depth])
        for n in range(depth, len(times)):
            basis, past = _lagrange(times[n - depth : n + 1] - times[n]), np.array(levels[-depth:])
            areas = np.array([-p.integ()(times[n - 1] - times[n]) for p in basis])
            slopes = np.array([p.deriv()(0) for p in basis])

            def rule(k, rate, past=past, areas=areas, slopes=slopes):
                if adams:
                    return past[-1, k] + areas[:-1] @ past[:, k + 1] + areas[-1] * rate
                return (rate - slopes[:-1] @ past[:, k]) / slopes[-1]

            levels.append(bar.solve(lambda top: _chain(bar.order, top, rule), times[n])[1])
        return levels

    return march


METHODS = {
    "forward-euler": theta_method(0),
    "crank-nicolson": theta_method(0.5),
    "theta": theta_method(0.8),
    **dict.fromkeys(["backward-euler", "dirk1", "bdf1", "adams1"], theta_method(1)),
    "adams2": theta_method(0.5),
    "newmark": alpha_method(lambda order: (0.25, 0.5, 0, 0)),
    "newmark-explicit": alpha_method(lambda order: (0, 0.5, 0, 0)),
    "newmark-damped": alpha_method(lambda order: (0.49, 0.9, 0, 0)),
    "bossak": alpha_method(lambda order: (1.3**2 / 4, 0.8, -0.3, 0)),
    "generalized-alpha": alpha_method(_generalized_alpha),
    **{f"dirk{order}": runge_kutta(_sdirk(order)) for order in (2, 3, 4)},
    "tr-bdf2": runge_kutta(TR_BDF2),
    "crouzeix": runge_kutta(CROUZEIX),
    "rk4": runge_kutta(RK4),
    **{f"bdf{order}": multistep(order, adams=False) for order in (2, 3, 4, 5)},
    **{f"adams{order}": multistep(order, adams=True) for order in (3, 4)},
}


def trapezoid_value(name, bar, times):
    levels = METHODS[name](bar, times)
    return np.trapezoid([bar.integrand(*pair) for pair in zip(levels, times, strict=True)], times)
