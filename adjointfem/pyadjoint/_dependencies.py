"""Find what a chain reads from the tape, and refuse the ways in which it could miss something."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyadjoint
from dolfinx import fem

from ..engine.chain import Chain
from ..problems.problem import Problem
from ..sensitivity.ordering import Listed
from ..variables.expressions import Terminal, Timed, among, describe
from ..variables.shape import Shape
from ..variables.spaces import owned_size, same_mesh
from ..variables.state import Evolving
from ._block import SolveBlock

type Sources = list[tuple[Terminal, Any]]
"""Functions and constants of a chain, each with the value on the tape that it stands for."""


def sources_of(chain: Chain, inputs: Mapping[Terminal, Any]) -> Sources:
    """The given pairs, and each overloaded function that the chain reads, with itself."""
    read = _read_by(chain)
    for terminal, source in inputs.items():
        _check_pair(terminal, source, read)
    found = [t for t in read if isinstance(t, pyadjoint.OverloadedType) and not among(t, inputs)]
    sources = [*inputs.items(), *zip(found, found, strict=True)]
    if any(isinstance(t, Shape) for t in (*inputs, *chain.outputs)):
        raise ValueError(
            "A recorded solve cannot move its mesh, as the tape's other blocks have no shape "
            "derivative. Differentiate by a shape with as_pyadjoint."
        )
    return sources


def require_nothing_hidden(
    listed: Sequence[Listed], chain: Chain, sources: Sources, tape: pyadjoint.Tape
) -> None:
    """Refuse what may follow from the tape, but would count as fixed. Ranks may differ in this."""
    for problem in listed:
        conditions = problem._model.boundary._plain if isinstance(problem, Problem) else []
        if any(hasattr(plain.condition.g, "x") for plain in conditions):
            raise ValueError(
                "A dirichletbc of DOLFINx or dolfinx-adjoint hides the function that it holds, "
                "which may be on the tape. Use adjointfem.DirichletBC(V, function, facets)."
            )
    for terminal in _read_by(chain):
        if isinstance(terminal, fem.Function) and len(terminal.function_space.component()) > 0:
            raise ValueError(
                f"The forms use {describe(terminal)}, a view of a function that may be on the "
                "tape. Use the whole function, and ufl.split for its parts."
            )
        is_loose = isinstance(terminal, Evolving) and not among(terminal, dict(sources))
        if is_loose and _is_solved_on(tape, terminal):
            raise ValueError(
                f"The forms read {describe(terminal)}, which an earlier record solved for. Give "
                "inputs={state: the function that it returned}, or record the problems together."
            )
    for _, source in sources:
        if isinstance(source, fem.Function) and _differs_from_tape(source):
            raise ValueError(
                f"The tape holds other values for {describe(source)} than it has now. Change it "
                "with dolfinx_adjoint.assign, or inside pyadjoint.stop_annotating(modifies=...)."
            )


def _read_by(chain: Chain) -> list[Terminal]:
    """All that the chain reads and does not set, in an order that the ranks share."""
    read = {id(t): t for link in chain.links for t in (*link.inputs, *link.observed)}
    outputs = chain.outputs
    return [terminal for terminal in read.values() if not among(terminal, outputs)]


def _check_pair(terminal: object, source: object, read: Sequence[Terminal]) -> None:
    if not isinstance(terminal, fem.Function | fem.Constant) or isinstance(terminal, Timed):
        raise TypeError(
            "A key of inputs is a fem.Function or fem.Constant that does not vary in time. Write "
            "data that does as UFL in those and the Time."
        )
    name = describe(terminal)
    if not among(terminal, read) and not isinstance(terminal, Shape):
        raise ValueError(
            f"inputs names {name}, which the problems and outputs compute themselves or do not "
            "read. Name what they read; for a state's start, that is its initial data."
        )
    if isinstance(terminal, fem.Constant):
        if terminal.ufl_shape or not isinstance(source, pyadjoint.AdjFloat):
            raise TypeError(
                f"inputs gives a {type(source).__name__} for {name}, but only a scalar constant "
                "takes an input, and that is an AdjFloat. A dolfinx_adjoint.Constant of any shape "
                "can stand in the forms itself."
            )
    elif not (
        isinstance(source, fem.Function)
        and isinstance(source, pyadjoint.OverloadedType)
        and same_mesh(source.function_space.mesh, terminal.function_space.mesh)
        and source.ufl_element() == terminal.ufl_element()
    ):
        raise TypeError(f"The input for {name} must be a dolfinx_adjoint.Function in its space.")


def _is_solved_on(tape: pyadjoint.Tape, state: Terminal) -> bool:
    blocks = (block for block in tape.get_blocks() if isinstance(block, SolveBlock))
    return any(among(state, block.operation.chain.outputs) for block in blocks)


def _differs_from_tape(function: fem.Function) -> bool:
    owned, taped = owned_size(function.function_space), function.block_variable.saved_output
    return not np.array_equal(function.x.array[:owned], taped.x.array[:owned], equal_nan=True)
