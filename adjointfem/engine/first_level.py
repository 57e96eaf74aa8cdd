"""Whether solving for the first time level would take a step of the user's own scheme.

An equation in ``Previous`` may be a memory, as plasticity is: solved again at the same time, it
stays where it is, so the first level is an equilibrium. Or it is a scheme written by hand, which
moves on each time. Then the first level must be the initial data itself.
"""

from collections.abc import Sequence

from ufl import classes

from .._arrays import Array
from .._errors import SolverError
from ..linalg.checks import field_norms
from ..sweeps.forward import StateStepper, first_carry
from ..sweeps.system import System
from ..symbolic.history import is_global
from ..variables.expressions import Expr, Terminal, among, fold, uses
from .statement import Statement

_SWITCHES = (classes.Abs, classes.BinaryCondition, classes.MaxValue, classes.MinValue, classes.Sqrt)
_AT_REST, _ROUND_OFF = 1e-4, 1e-9


def is_written_as_scheme(statement: Statement) -> bool:
    """Whether the global rows hold ``Previous`` of a state outside any switch, such as a maximum,
    and no switch compares it with the present.

    This needs no data, so it holds for a run that starts at rest too.
    """
    layout = statement.layout
    states = list(filter(is_global, layout.states))
    previous = [p for state in states if among(p := state._recalled.get(0), statement.previous)]
    groups: dict[str, Sequence[object]] = {
        "present": states,
        "previous": previous,
        "bare": previous,
    }
    found: set[str] = set()

    def rule(node: Expr, *operands: set[str]) -> set[str]:
        held = {name for name, group in groups.items() if among(node, group)}.union(*operands)
        if isinstance(node, _SWITCHES):
            return held - {"bare"} | ({"compared"} if held >= {"present", "previous"} else set())
        return held

    pairs = zip(layout.states, layout.multipliers, strict=True)
    tests = [multiplier for state, multiplier in pairs if is_global(state)]
    for integral in statement.at_first_level.integrals() if previous else ():
        if uses(integral, tests):
            found |= fold(rule, integral.integrand())
    return "bare" in found and "compared" not in found


def moves_on(system: System, previous: Sequence[Terminal]) -> bool:
    """Whether a second solve for the first level changes what ``Previous`` recalls. Collective."""
    layout, stepper, first = system.layout, StateStepper(system), system.steps[0]
    watched = layout.zeros()
    for state, block in zip(layout.states, layout.blocks, strict=True):
        watched[block] = among(state._recalled.get(0), previous)
    watched[system.boundary.is_held] = 0

    def sizes(vector: Array) -> Array:
        return field_norms(layout, watched * vector)

    system.refresh()
    start = first_carry(system)
    once = stepper.step(first, start)
    moved = sizes(once.points[-1][0] - system.recurrence.level(start)[0])
    if not moved.any():
        return False
    try:
        twice = stepper.step(first, once.carry)
    except SolverError:
        return False
    again = sizes(twice.points[-1][0] - once.points[-1][0])
    return bool(
        (again > _AT_REST * moved + _ROUND_OFF * sizes(once.points[-1][0]))[moved > 0].any()
    )
