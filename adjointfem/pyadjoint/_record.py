"""Put a whole solve on the working tape."""

from collections.abc import Mapping, Sequence
from typing import Any

import pyadjoint
from dolfinx import fem
from pyadjoint.enlisting import Enlist

from .._arrays import SCALAR
from .._parallel import fail_together
from ..engine.derived import Derived
from ..functionals.algebra import Functional, as_functional
from ..problems.problem import Problem
from ..sensitivity.controls import Controls
from ..sensitivity.evaluation import Evaluation
from ..sensitivity.ordering import Listed
from ..sensitivity.visibility import require_seen
from ..variables.expressions import Terminal, among, describe
from ._block import SolveBlock, taped_outputs
from ._dependencies import require_nothing_hidden, sources_of
from ._operation import Operation, Output
from ._overloaded import function_class, numbers_of, working_tape


def record(
    problems: Listed | Sequence[Listed],
    outputs: object = None,
    *,
    inputs: Mapping[Terminal, Any] | None = None,
) -> Any:
    """Solve, and put the map from inputs to outputs on pyadjoint's tape as one block.

    The block depends on each function and constant of dolfinx-adjoint that the forms read, and on
    ``inputs``. All other data, and the guess of a nonlinear solve, stay for this block as they are
    now.

    The solution is left in the states. While annotation is off, nothing is recorded. Collective.

    Args:
        problems: One problem, or a list in run order.
        outputs: One output or a list; by default the last problem's states.
        inputs: For this solve alone, lets a plain function stand for a function on the tape, or a
            scalar ``fem.Constant`` for an ``AdjFloat``.

    Returns:
        One result or a list, as ``outputs`` is. A state, its ``Dt`` or a design field gives a new
        ``dolfinx_adjoint.Function``, of the last time level. A functional gives an ``AdjFloat``.

    Example:
        >>> from adjointfem.pyadjoint import record
        >>> from pyadjoint import AdjFloat
        >>> float(record(problem, u * dx, inputs={k: AdjFloat(2.0)}))
        0.25
    """
    listed = Enlist(problems)
    if not listed or not all(isinstance(item, Problem | Derived) for item in listed):
        raise TypeError("record takes a SteadyProblem or TransientProblem, or a list of them.")
    if not isinstance(inputs, Mapping | None):
        raise TypeError(
            "inputs is a dict, as in {constant: AdjFloat}. The functions of dolfinx-adjoint that "
            "stand in the forms need no mention."
        )
    last = listed[-1]._states if isinstance(listed[-1], Problem) else listed[-1]
    wanted = Enlist(last if outputs is None else outputs)
    results = [y if isinstance(y, fem.Function) else as_functional(y) for y in wanted]

    # Only the chain can tell what the controls are, so a stand-in holds their place till then.
    mesh = Enlist(last)[0].function_space.mesh
    controls = Controls([fem.Constant(mesh, SCALAR(0))])
    controls.are_all = False
    evaluation = _evaluation_of(results, listed, controls)
    tape = working_tape() if pyadjoint.annotate_tape() else None
    with fail_together(controls.comm):
        sources = sources_of(evaluation.chain, inputs or {})
        controls.terminals = [terminal for terminal, _ in sources]
        require_seen(controls.terminals, evaluation.chain)
        if tape is not None:
            require_nothing_hidden(listed, evaluation.chain, sources, tape)

    operation = Operation(evaluation, controls, results)
    start = [numbers_of(source).copy() for _, source in sources]
    values = taped_outputs(results, operation.value(start, leave_states=True))
    if tape is not None:
        block = SolveBlock(operation)
        for _, source in sources:
            block.add_dependency(source)
        tape.add_block(block)
        for value in values:
            block.add_output(value.create_block_variable())
    return wanted.delist(values)


def _evaluation_of(
    outputs: Sequence[Output], listed: Sequence[Listed], controls: Controls
) -> Evaluation:
    if not outputs:
        raise ValueError("Give at least one output, or None for the last problem's states.")
    functionals = [output for output in outputs if isinstance(output, Functional)]
    fields = [output for output in outputs if isinstance(output, fem.Function)]
    designs = [field for field in fields if isinstance(field, Derived)]
    evaluation = Evaluation(functionals, [*listed, *designs], controls, exposed=fields)
    for field in fields:
        function_class()  # to fail before the solve, if it must
        if not among(field, evaluation.chain.joints):
            raise ValueError(
                f"The problems do not solve for {describe(field)}. An output is a whole state of "
                "theirs, its Dt, a design field or a functional."
            )
    return evaluation
