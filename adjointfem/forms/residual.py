"""Check a user's residual, and turn it into the one scalar form that all others derive from."""

from collections.abc import Sequence

import ufl
from dolfinx import fem
from ufl.corealg.traversal import traverse_unique_terminals

from .analytic import analytic
from .layout import Layout
from .quadrature import with_fixed_quadrature
from .symbolic import terminals, total
from .terms import degrees


def weighted_residual(
    residual: ufl.Form | Sequence[ufl.Form], layout: Layout, is_whole: bool = True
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
    by_position = len(forms) == len(layout.states) > 1
    weighted, tested = [], set()
    for position, form in enumerate(forms):
        blocks = {
            argument: _block_of(argument, layout, position if by_position else None)
            for argument in arguments_of(form)
        }
        tested |= set(blocks.values())
        weighted.append(ufl.replace(form, {v: layout.multipliers[b] for v, b in blocks.items()}))
    for block, state in enumerate(layout.states):
        if is_whole and block not in tested:
            raise ValueError(
                f"The residual has no test function for the state {state.name!r}. Multiply each "
                "of its terms by a ufl.TestFunction of that state's space."
            )
    form = layout.without_rates(prepared(total(weighted), layout))
    if (found := degrees(form, layout.multipliers)) != {1}:
        fault = "two test functions, or a nonlinear one" if found - {0, 1} else "no test function"
        raise ValueError(
            f"A term of the residual has {fault}. Each term must be linear in one test function."
        )
    return form


def prepared(form: ufl.Form, layout: Layout) -> ufl.Form:
    """A residual or functional, ready to be split and differentiated."""
    domains = [integral.ufl_domain() for integral in form.integrals()]
    domains += [
        f.function_space.ufl_domain() for f in terminals(form) if isinstance(f, fem.Function)
    ]
    if any(domain != layout.mesh.ufl_domain() for domain in domains):
        raise ValueError(
            "A form holds a measure or a function of another mesh than the state's. Interpolate "
            "the function onto the state's mesh first."
        )
    return analytic(with_fixed_quadrature(form))


def arguments_of(form: ufl.Form) -> list[ufl.Argument]:
    """The test and trial functions; unlike UFL's own list, those of several spaces may meet."""
    return [
        terminal
        for integral in form.integrals()
        for terminal in traverse_unique_terminals(integral.integrand())
        if isinstance(terminal, ufl.Argument)
    ]


def _block_of(argument: ufl.Argument, layout: Layout, position: int | None) -> int:
    if argument.number() != 0:
        raise ValueError(
            "The residual has two test functions, or a trial function. Write it in the State and "
            "one ufl.TestFunction; the Jacobian is derived from it."
        )
    space = argument.ufl_function_space()
    blocks = [block for block, candidate in enumerate(layout.spaces) if candidate == space]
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
