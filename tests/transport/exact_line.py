"""(V u - D u')' + R u = f with piecewise data, from its general solution in 150 digits."""

from decimal import MIN_EMIN, Decimal, localcontext
from itertools import pairwise

import numpy as np

_TERMS = 90


def exact_line(nodes, V, D, R, f, left, right, rises=0, gains=0):
    """u and u', each by cell and end.

    V, D and R are by cell; f is by cell and power of x. Each end is a condition's class name, or
    None, and its value. ``rises`` and ``gains`` are the jumps of u and the flux by interior node.
    """
    count = len(nodes) - 1
    with localcontext(prec=150, Emin=MIN_EMIN):
        x = _decimals(nodes, count + 1)
        V, D, R = (_decimals(a, count) for a in (V, D, R))
        f = [_decimals(row, len(row)) for row in np.broadcast_to(f, (count, np.shape(f)[-1]))]
        # By cell and end: the value and the slope, as rows over all constants and then 1.
        u, du = (np.full((count, 2, 2 * count + 1), Decimal(0)) for _ in range(2))
        for i, (a, b) in enumerate(pairwise(x)):
            parts = _general_solution(b - a, V[i], D[i], R[i], _shifted(f[i], a))
            for column, part in zip((2 * i, 2 * i + 1, -1), parts, strict=True):
                u[i, :, column], du[i, :, column] = np.transpose(part)
        diffusing = D[:, None, None] * du
        q = V[:, None, None] * u - diffusing
        rows = [*(u[1:, 0] - u[:-1, 1]), *(q[1:, 0] - q[:-1, 1])]
        data = [*_decimals(rises, count - 1), *_decimals(gains, count - 1)]
        for (named, value), end, n in ((left, (0, 0), -1), (right, (-1, 1), 1)):
            kind = named or ("Neumann" if V[end[0]] * n > 0 else "TotalFlux")
            given = {"Dirichlet": u, "Neumann": n * diffusing, "TotalFlux": -n * q}
            rows.append(given[kind][end])
            data.append(Decimal(value))
        system = np.array(rows)
        system[:, -1] -= data
        constants = _null_vector(system)
        return (u @ constants).astype(float), (du @ constants).astype(float)


def _decimals(values, count):
    return np.array([Decimal(float(v)) for v in np.broadcast_to(values, count)], dtype=object)


def _shifted(coefficients, origin):
    c = list(coefficients)
    for first in range(len(c)):
        for k in reversed(range(first, len(c) - 1)):
            c[k] += origin * c[k + 1]
    return c


def _at_ends(c, h):
    value = sum(a * h**k for k, a in enumerate(c))
    slope = sum(k * a * h ** (k - 1) for k, a in enumerate(c))
    return [(c[0], c[1]), (value, slope)]


def _general_solution(h, V, D, R, f):
    """Two free solutions and a forced one: each one's value and slope at both ends."""
    if abs(V) * h / D < 8 and abs(R) * h * h / D < 16:
        parts = []
        for start, load in (([1, 0], []), ([0, 1], []), ([0, 0], f)):
            c = list(map(Decimal, start))
            for k, force in enumerate(load + [0] * (_TERMS - len(load))):
                c.append((V * (k + 1) * c[k + 1] + R * c[k] - force) / (D * (k + 1) * (k + 2)))
            parts.append(_at_ends(c, h))
        return parts
    root, parts = (V * V + 4 * D * R).sqrt(), []
    for rate in ((V + root) / (2 * D), (V - root) / (2 * D)):
        values = [(rate * (y - (h if rate > 0 else 0))).exp() for y in (0, h)]
        parts.append([(value, rate * value) for value in values])
    c = [Decimal(0)] * (len(f) + 2)
    for k in reversed(range(len(f))):
        rest = f[k] + D * (k + 1) * (k + 2) * c[k + 2]
        if R:
            c[k] = (rest - V * (k + 1) * c[k + 1]) / R
        else:
            c[k + 1] = rest / (V * (k + 1))
    return [*parts, _at_ends(c, h)]


def _null_vector(system):
    """That whose last entry is 1, by Gauss and Jordan."""
    for k in range(len(system)):
        pivot = k + np.argmax(np.abs(system[k:, k]))
        system[[k, pivot]] = system[[pivot, k]]
        system[k] /= system[k, k]
        for other in np.flatnonzero(system[:, k]):
            if other != k:
                system[other] -= system[other, k] * system[k]
    return np.append(-system[:, -1], Decimal(1))
