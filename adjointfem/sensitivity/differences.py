"""Finite differences and the complex step, beside the adjoint derivative."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._arrays import Array
from .._machine import notify
from ..symbolic.analytic import IS_COMPLEX
from ..variables.shape import Shape
from .probing import Line, along, checked_steps
from .reduced import ReducedFunctional


@dataclass(frozen=True, eq=False)
class DifferenceTable:
    """Estimates of one directional derivative over step sizes. It prints as a table.

    For a list of functionals, each array gains a last axis, and the table shows the worst.

    Example:
        >>> table = af.finite_differences(J, 1.0, steps=[0.25])
        >>> print(table.adjoint, table.estimates["forward"])
        -0.5 [-0.4]
    """

    steps: tuple[float, ...]
    """The sizes h."""
    adjoint: Array
    """``dJ[d]`` by the adjoint, with which the estimates are compared."""
    estimates: dict[str, Array]
    """By method: "forward" and "central", or "complex". Each has an entry for each step."""
    _is_blank: Array | bool = field(default=False, init=False, repr=False)
    """Where an estimate shows nothing."""

    @property
    def errors(self) -> dict[str, Array]:
        """The estimates' distances from the adjoint value, relative to it.

        If it is zero they are absolute, or relative to the largest estimate if that is under 1.
        They are infinite for NaN, and where J has not moved and its derivative is zero.
        """
        largest = np.nan_to_num(np.abs(np.concatenate(list(self.estimates.values())))).max(axis=0)
        scale = np.where(self.adjoint == 0, np.minimum(largest, 1), np.abs(self.adjoint))
        with np.errstate(invalid="ignore"):
            errors = {
                name: np.abs(values - self.adjoint) / np.where(scale == 0, 1, scale)
                for name, values in self.estimates.items()
            }
        return {
            name: np.where(np.isnan(e) | self._is_blank, np.inf, e) for name, e in errors.items()
        }

    @property
    def best_error(self) -> float:
        """The least error of any method and step."""
        return float(np.concatenate(list(self.errors.values())).min(axis=0).max())

    def __str__(self) -> str:
        adjoint = ", ".join(f"{value:.12g}" for value in np.atleast_1d(self.adjoint))
        lines = [
            f"Adjoint: {adjoint}",
            "      step" + "".join(f"{name + ' error':>15}" for name in self.errors),
        ]
        for i, step in enumerate(self.steps):
            lines.append(
                f"{step:10.1e}" + "".join(f"{e[i].max():15.2e}" for e in self.errors.values())
            )
        return "\n".join(lines)


def finite_differences(
    J: ReducedFunctional, direction: object = None, *, steps: Sequence[float] | None = None
) -> DifferenceTable:
    """Compare ``dJ[d]`` with forward and central differences.

    A right derivative's errors fall as h and h^2 until round-off takes over. Controls and states
    are left as they were. Collective.

    Args:
        J: A ``ReducedFunctional``.
        direction: d, as in ``taylor_test``.
        steps: The falling sizes h; by default the powers of ten from 1e-2 to 1e-9.

    Returns:
        A ``DifferenceTable``.

    Example:
        >>> af.finite_differences(J).best_error < 1e-8
        True
    """
    sizes = checked_steps([10.0**-k for k in range(2, 10)] if steps is None else steps, 1)
    with along(J, direction) as line:
        slope, value = line.slope(), line.value(0)
        ahead, behind = (np.array([line.value(sign * h) for h in sizes]) for sign in (1, -1))
        h = np.array(sizes)[:, None]
        forward, central = (ahead - value) / h, (ahead - behind) / (2 * h)
        return _table(J, line, sizes, slope, ahead == value, forward=forward, central=central)


def complex_step(
    J: ReducedFunctional, direction: object = None, *, steps: Sequence[float] | None = None
) -> DifferenceTable:
    """Compare ``dJ[d]`` with ``Im J(m + i h d) / h``.

    Nothing cancels, so the error falls as h^2 to round-off and stays there. It needs the complex
    build of DOLFINx. Controls and states are left as they were. Collective.

    Args:
        J: A ``ReducedFunctional``.
        direction: d, as in ``taylor_test``.
        steps: The falling sizes h; by default 1e-4, 1e-8, 1e-12 and 1e-16.

    Returns:
        A ``DifferenceTable``.

    Example:
        >>> af.complex_step(J).best_error < 1e-12
        True
    """
    if not IS_COMPLEX:
        raise RuntimeError(
            "The complex step needs the complex build of DOLFINx, in an environment of its own: "
            "pip install dolfinx-solver-complex. On this build, use finite_differences."
        )
    if any(isinstance(control, Shape) for control in J._controls.terminals):
        raise ValueError("A mesh's coordinates are real. Check a Shape with finite_differences.")
    sizes = checked_steps([1e-4, 1e-8, 1e-12, 1e-16] if steps is None else steps, 1)
    with along(J, direction) as line:
        slope, value = line.slope(), line.value(0)
        values = np.array([line.value(1j * h) for h in sizes])
        estimates = values.imag / np.array(sizes)[:, None]
        return _table(J, line, sizes, slope, values == value, complex=estimates)


def _table(
    J: ReducedFunctional,
    line: Line,
    steps: list[float],
    slope: Array,
    is_still: Array,
    **estimates: Array,
) -> DifferenceTable:
    cuts = line.cuts(slope)
    if any(cuts):
        notify(J._controls.comm, next(filter(None, cuts)))
    is_blank = (is_still & (slope == 0) & ~line.at_rest) | np.array([*map(bool, cuts)])
    which = slice(None) if J._many else 0
    table = DifferenceTable(
        tuple(steps),
        slope[which],
        {name: values.real[:, which] for name, values in estimates.items()},
    )
    object.__setattr__(table, "_is_blank", is_blank[:, which])
    return table
