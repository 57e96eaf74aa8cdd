"""Between our arrays and the values on a tape: AdjFloats, and dolfinx-adjoint's functions.

dolfinx-adjoint is reached through pyadjoint's table of types. Importing it would replace the
working tape, and start annotation.
"""

from typing import Any

import numpy as np
import pyadjoint
from dolfinx import fem, la
from pyadjoint.overloaded_type import get_overloaded_class

from .._arrays import SCALAR, Array
from .._errors import not_finite
from .._parallel import comm_of, on_any_rank
from ..variables.expressions import Terminal, describe
from ..variables.spaces import write_owned


def working_tape() -> pyadjoint.Tape:
    """pyadjoint's, which starts with none; in that case an empty one takes the place."""
    if pyadjoint.get_working_tape() is None:
        pyadjoint.set_working_tape(pyadjoint.Tape())
    return pyadjoint.get_working_tape()


def function_class() -> type[fem.Function]:
    """dolfinx-adjoint's."""
    try:
        overloaded: type[fem.Function] = get_overloaded_class(fem.Function)
    except KeyError:
        raise RuntimeError(
            "A field goes on the tape as a function of dolfinx-adjoint, which is not loaded. "
            "Import dolfinx_adjoint first, or give only functionals as the outputs."
        ) from None
    return overloaded


def numbers_of(value: Any) -> Array:
    """Those of a number, a function, or an adjoint vector; the last two with their ghosts."""
    if isinstance(value, fem.Function | la.Vector):
        entries: Array = getattr(value, "x", value).array
        return entries
    return np.array(float(value), dtype=SCALAR)


def taped_function(like: fem.Function, entries: Array) -> fem.Function:
    """A new function for the tape, from its owned entries. Collective."""
    function = function_class()(like.function_space, name=like.name)
    write_owned(function, entries)
    return function


def taped_derivative(terminal: Terminal, share: Array) -> la.Vector | float:
    """The sum of the ranks' shares, as a new adjoint value. Collective.

    For a function, dolfinx-adjoint expects a vector of its own, with the sums on the ghosts too.
    """
    is_field = isinstance(terminal, fem.Function)
    comm = comm_of((terminal.function_space if is_field else terminal).ufl_domain().ufl_cargo())
    if on_any_rank(comm, not np.isfinite(share).all()):
        raise not_finite(f"The derivative by {describe(terminal)}")
    if not is_field:
        return float(comm.allreduce(share.item()))
    vector = function_class()(terminal.function_space).x
    vector.array[:] = share
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return vector
