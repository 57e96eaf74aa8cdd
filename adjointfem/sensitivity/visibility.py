"""Which controls the derivatives see. Refuse set-ups in which one would act unseen."""

from collections.abc import Sequence

import numpy as np

from ..engine.chain import Chain
from ..engine.derived import MOTIONS, sources_behind
from ..engine.guards import require_no_views
from ..functionals.reductions import SquaredMisfit
from ..sweeps.observation import inputs_of
from ..variables.expressions import Terminal, among, describe, values_of
from ..variables.gradient import variables_of
from ..variables.shape import Shape
from ..variables.state import Evolving
from ..variables.submeshes import root_of
from .evaluation import Evaluation


def read_by(evaluation: Evaluation, functional: int) -> list[Terminal]:
    """The functions, constants and series that a functional holds."""
    terms = evaluation.terms_of(functional)
    series = [term.measured.source for term in terms if isinstance(term, SquaredMisfit)]
    return [*inputs_of([term.observation for term in terms]), *series]


def reaches(control: Terminal, read: Sequence[Terminal], chain: Chain) -> bool:
    """Whether any path leads from a control to what a functional reads. Collective."""
    moved = [variable.terminal for variable in variables_of(control)]
    for link in chain.links:
        if any(among(terminal, moved) for terminal in link.inputs):
            moved += link.results
    return any(isinstance(terminal, Shape) or among(terminal, read) for terminal in moved)


def require_seen(controls: Sequence[Terminal], chain: Chain) -> None:
    """It may raise on some ranks only."""
    for control in controls:
        if among(control, chain.outputs):
            raise ValueError(
                f"A problem computes {describe(control)}, or varies it from solve to solve, so "
                "it cannot be a control."
            )
    results = [result for link in chain.links for result in link.results]
    for link in chain.links:
        read = [*link.inputs, *link.observed]
        for state in (t for t in read if isinstance(t, Evolving) and among(t, chain.outputs)):
            if not among(state, results):
                raise ValueError(
                    f"Outside a PolynomialChaos or Cases, {describe(state)} would be fixed data. "
                    "List its problem too, for its solution at the inputs' own values."
                )
        require_no_views(controls, read, "control")
        require_no_views(chain.outputs, read, "state")
        copied = link.copied()
        for terminal in (*controls, *chain.outputs):
            if among(terminal, copied):
                raise ValueError(
                    f"The values of Cases count as fixed, but one is {describe(terminal)}, a "
                    "control or a result. Write it in the forms, times a Constant that each case "
                    "switches on or off."
                )
            if any(np.shares_memory(values_of(terminal), a) for a in link.fixed_arrays()):
                raise ValueError(
                    f"The data of a fem.dirichletbc counts as fixed, but it is "
                    f"{describe(terminal)}, a control or a state. Use adjointfem.DirichletBC "
                    "to differentiate by it."
                )
    domains = [root_of(mesh).ufl_domain() for link in chain.links for mesh in link.meshes]
    listed = [m.function_space.ufl_domain() for m in MOTIONS.values() if among(m, chain.outputs)]
    for motion in list(MOTIONS.values()):
        domain = motion.function_space.ufl_domain()
        is_driven = any(among(source, controls) for source in sources_behind([motion]))
        if is_driven and domain in domains and domain not in listed:
            raise ValueError(
                "A control drives a MeshMotion that is not among the problems, so the mesh would "
                "not move. List it first: ReducedFunctional(functional, [motion, problem], ...)."
            )
