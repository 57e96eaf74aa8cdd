"""What each step's multipliers weigh, so that they can be read as a function of time."""

from collections.abc import Sequence

import numpy as np

from .scheme import Kind
from .solve import Rows
from .step import Step


def impulses(steps: Sequence[Step], kind: Kind) -> tuple[Rows, Rows]:
    """Each step's sum of multipliers where the continuous adjoint is 1, and their mean time.

    That is for the equation whose highest rate is a load, and the functional of the rate below it
    at the end. The sums are the steps' sizes for a Runge-Kutta method, but not for a multistep one
    near the end or on uneven steps.
    """
    sums, moments, handed_back = np.zeros(len(steps)), np.zeros(len(steps)), None
    for step in reversed(steps):
        table = step.free[kind]
        last = table.jets[-1, kind.order - 1]
        cotangent = last if handed_back is None else table.carry.T @ handed_back
        rates, old = table.jets[list(table.columns), kind.order], table.carried
        multipliers = np.linalg.solve(rates[:, old:].T, cotangent[old:])
        handed_back = cotangent[:old] - multipliers @ rates[:, :old]
        sums[step.number] = multipliers.sum()
        moments[step.number] = multipliers @ step.times[list(table.columns)]
    return sums, moments / np.where(sums, sums, 1)
