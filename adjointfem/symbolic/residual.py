"""Check a user's residual, and turn it into the one scalar form that all others derive from."""

from collections.abc import Sequence

import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from ..variables.expressions import total
from ..variables.spaces import is_shared, mesh_of_domain
from ..variables.submeshes import are_related
from .analytic import analytic
from .history import InternalVariable, equation_of, is_global, require_at_points
from .linearity import degrees
from .quadrature import weighted_at_points, with_fixed_quadrature
from .unknowns import Unknowns


def weighted_residual(
    residual: ufl.Form | Sequence[ufl.Form], unknowns: Unknowns, is_whole: bool = True
) -> ufl.Form:
    """``R(u, ...; multipliers)``: the residual with functions in place of its test functions.

    A part of a residual, such as a load, need not test every state.
    """
    forms = list(residual) if isinstance(residual, list | tuple) else [residual]
    for form in forms:
        if not isinstance(form, ufl.Form):
            raise TypeError(
                f"The residual must be a UFL form, not a {type(form).__name__}. Integrate each "
                "term, and write an equation a == L as a - L."
            )
    solved = [block for block, state in enumerate(unknowns.states) if is_global(state)]
    by_position = len(forms) == len(solved) > 1
    weighted, tested = [], set()
    for position, form in enumerate(forms):
        blocks = {
            argument: _block_of(argument, unknowns, solved[position] if by_position else None)
            for argument in arguments_of(form)
        }
        tested |= set(blocks.values())
        weighted.append(ufl.replace(form, {v: unknowns.multipliers[b] for v, b in blocks.items()}))
    for block, state in enumerate(unknowns.states):
        if is_whole and isinstance(state, InternalVariable):
            weighted.append(weighted_at_points([equation_of(state)], [unknowns.multipliers[block]]))
        elif is_whole and is_global(state) and not (block in tested or _is_tied(block, unknowns)):
            raise ValueError(
                f"The residual has no test function for the state {state.name!r}. Multiply each "
                "of its terms by a ufl.TestFunction of that state's space."
            )
    form = unknowns.without_rates(prepared(total(weighted), unknowns))
    if (found := degrees(form, unknowns.multipliers)) != {1}:
        fault = "two test functions, or a nonlinear one" if found - {0, 1} else "no test function"
        raise ValueError(
            f"A term of the residual has {fault}. Each term must be linear in one test function."
        )
    return form


def prepared(form: ufl.Form, unknowns: Unknowns) -> ufl.Form:
    """A residual or functional, ready to be split and differentiated."""
    for integral in form.integrals():
        if not any(are_related(mesh_of_domain(integral.ufl_domain()), m) for m in unknowns.meshes):
            raise ValueError(
                "A form holds a measure of another mesh than the state's. Take the state's own, or "
                "bring the state onto that mesh with adjointfem.Transfer."
            )
    form = with_fixed_quadrature(unknowns.with_rates(form))
    require_at_points(form)
    return analytic(form)


def _is_tied(block: int, unknowns: Unknowns) -> bool:
    """Whether a condition gives a state of plain numbers its equations."""
    fields = set(unknowns.component_fields[block])
    return is_shared(unknowns.states[block]) and any(fields < group for group in unknowns.coupled)


def arguments_of(form: ufl.Form) -> list[ufl.Argument]:
    """The test and trial functions; unlike UFL's own list, those of several spaces may meet."""
    return [
        terminal
        for integral in form.integrals()
        for terminal in traverse_unique_terminals(integral.integrand())
        if isinstance(terminal, ufl.Argument)
    ]


def _block_of(argument: ufl.Argument, unknowns: Unknowns, position: int | None) -> int:
    if argument.number() != 0:
        raise ValueError(
            "The residual has two test functions, or a trial function. Write it in the State and "
            "one ufl.TestFunction; the Jacobian is derived from it."
        )
    space = argument.ufl_function_space()
    if space.ufl_element().has_custom_quadrature and unknowns.has_history:
        raise ValueError("An InternalVariable takes no test function. Use its set_equation.")
    blocks = [block for block, candidate in enumerate(unknowns.spaces) if candidate == space]
    hint = position if argument.part() is None else argument.part()
    if len(blocks) == 1:
        return blocks[0]
    if hint in blocks:
        return int(hint)
    if blocks:
        raise ValueError(
            "Two states share a space, so a test function could belong to either. Give the "
            "residual as a list with one form for each state, or give one state V.clone()."
        )
    raise ValueError(
        "The residual has a test function from a space that no state is in. Each state has one "
        "test function, from its own space; for two test functions, give a list of two states."
    )
