"""A workload in adjointfem: the public API with its defaults."""

import adjointfem as af
from adjointfem.schemes import Scheme as AnyScheme
import numpy as np
from dolfinx import fem

import timing
from workloads import END_TIME, Scheme, Workload


def transient_problem(
    workload: Workload, scheme: AnyScheme | None = None
) -> tuple[af.TransientProblem, af.State, fem.Function]:
    """A workload's problem, with its state and its control; by default under its own scheme."""
    own, time_order = {
        Scheme.BACKWARD_EULER: (af.BDF(1), 1),
        Scheme.NEWMARK: (af.Newmark(), 2),
    }[workload.scheme]
    u, control = af.State(workload.space), fem.Function(workload.control_space())
    problem = af.TransientProblem(
        workload.residual(u, af.Dt(u, time_order), control),
        u,
        [af.DirichletBC(workload.held_space, 0.0, workload.held_facets)],
        scheme=scheme or own,
        times=np.linspace(0, END_TIME, workload.steps + 1),
    )
    return problem, u, control


class AdjointfemSide:
    """The reduced functional of a workload."""

    packages: tuple[str, ...] = ("adjointfem",)

    def __init__(self, workload: Workload) -> None:
        problem, u, self.control = transient_problem(workload)
        functional = af.TimeIntegral(workload.cost(u), rule="right")
        self._reduced = af.ReducedFunctional(functional, problem, self.control)

    def value(self) -> float:
        """J at the present control."""
        return float(self._reduced())

    def derivative(self) -> fem.Function:
        """The derivative of J by the control's coefficients."""
        return self._reduced.derivative()

    def profile(self) -> af.Profile:
        """The split of a block's time by sweep and task."""
        return af.Profile()


if __name__ == "__main__":
    timing.main(AdjointfemSide)
