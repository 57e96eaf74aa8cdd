"""Where an iteration starts."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._errors import SolverError
from .._parallel import on_any_rank
from ..linalg.checks import field_norms
from ..linalg.inverse import MatrixSolver
from .system import StageSystem


class Guess(NamedTuple):
    unknown: Array
    norms: Array
    """The fields' residuals that the relative tolerance refers to."""
    other: Array | None = None
    """The one that was not chosen, if there was a choice."""


def first_guess(system: StageSystem, linear: MatrixSolver, frozen: bool = False) -> Guess:
    """Smooth motion keeps its highest rate, and a stiff or jolted one its state. Collective.

    The better guess matters twice: a needlessly large first residual would loosen the tolerance.
    """
    layout, held = system.subspace.layout, system.subspace.held
    gaps = np.zeros_like(system.jets) if system.before is None else system.before() - system.jets
    zero, jump, other = layout.zeros(), layout.zeros(), None
    if system.lowest(np.arange(len(gaps))) == 0:
        jump[held] = -gaps[0, held]
    residual = system.residual(system.moved(-jump))
    norms = field_norms(layout, residual)
    if len(gaps) > 1:
        coasting = system.subspace.expand(_closing(system, gaps))
        coasting_norms = field_norms(layout, system.residual(system.moved(coasting)))
        if coasting_norms.max() < norms.max():
            return Guess(coasting, coasting_norms, zero)
        other = coasting if coasting_norms.max() != norms.max() else None
    if not on_any_rank(layout.comm, jump.any()):
        return Guess(zero, norms, other)

    # Moving the boundary alone would crush the cells next to it, so a linear step follows it.
    system.assemble(linear.matrix, system.moved(-jump), frozen)
    residual += system.subspace.restrict(layout.multiply(linear.matrix, jump))
    try:
        linear.update()
        return Guess(linear.solve(-residual), field_norms(layout, residual), other)
    except SolverError:
        return Guess(zero, field_norms(layout, system.residual(system.jets)), other)


def _closing(system: StageSystem, gaps: Array) -> Array:
    """The unknown that closes the gap in each field's highest jet."""
    orders, count = system.equation.dof_orders, system.count
    gaps = gaps.reshape(len(gaps), count, len(orders))
    unknown = np.zeros_like(gaps[0])
    for order in set(system.equation.orders):
        if (shifts := system.shifts[..., order, order].reshape(count, count)).any():
            unknown += np.linalg.inv(shifts) @ (gaps[order] * (orders == order))
    return unknown.ravel()
