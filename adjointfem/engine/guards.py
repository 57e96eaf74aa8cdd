"""Checks on the numbers that go into a solve, and their recovery when it fails."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from mpi4py import MPI
import numpy as np
from dolfinx import fem

from .._arrays import Array
from .._errors import SolverError
from .._parallel import fail_together
from ..symbolic.history import require_listed
from ..symbolic.unknowns import Unknowns
from ..variables.expressions import Terminal, describe, values_of
from ..variables.shape import Shape
from ..variables.watch import fingerprint


@contextmanager
def restored(terminals: Sequence[Terminal], only_on_failure: bool = False) -> Iterator[None]:
    """Give functions and constants their values back, and meshes their shapes, after a block."""
    saved = [(terminal, values_of(terminal).copy()) for terminal in terminals]
    succeeded = False
    try:
        yield
        succeeded = True
    finally:
        if not (succeeded and only_on_failure):
            for terminal, values in saved:
                values_of(terminal)[...] = values
                if isinstance(terminal, Shape):
                    terminal.move_mesh()


def require_finite(terminals: Sequence[Terminal], comm: MPI.Intracomm) -> None:
    """Name the first function or constant that holds NaN or infinity. Collective."""
    broken = [
        i for i, terminal in enumerate(terminals) if not np.isfinite(values_of(terminal)).all()
    ]
    first = comm.allreduce(min(broken, default=len(terminals)), op=MPI.MIN)
    if first < len(terminals):
        raise SolverError(
            f"Nothing was solved: {describe(terminals[first])} holds NaN or infinity. Give it "
            "finite values."
        )


def require_same_on_all_ranks(values: Array, what: str, comm: MPI.Intracomm) -> None:
    """Refuse numbers that all ranks should share, but do not. Collective."""
    if len(set(comm.allgather(fingerprint([values])))) > 1:
        raise ValueError(f"The ranks disagree on {what}. Compute it on one rank and broadcast it.")


def require_whole_states(unknowns: Unknowns, used: Sequence[Terminal]) -> None:
    """Refuse forms that hold a view of a state, or history that is not kept. Collective."""
    require_listed(unknowns.states, used)
    with fail_together(unknowns.comm):
        require_no_views(unknowns.all_functions(), used, "state")


def require_no_views(wholes: Sequence[Terminal], used: Sequence[Terminal], role: str) -> None:
    """Refuse a second name for a state's or control's numbers, which UFL cannot see through."""
    for whole in wholes:
        for other in used:
            both_functions = isinstance(whole, fem.Function) and isinstance(other, fem.Function)
            if both_functions and other is not whole and _address(other) == _address(whole):
                raise ValueError(
                    f"The forms use {describe(other)}, which shares its numbers with the {role} "
                    f"{whole.name!r}, as .sub() and .split() do, so derivatives would miss it. "
                    f"Use the whole function as the {role}, and ufl.split for its parts."
                )


def _address(function: fem.Function) -> int:
    array = function.x.array
    return int(array.ctypes.data) if array.size else id(function)
