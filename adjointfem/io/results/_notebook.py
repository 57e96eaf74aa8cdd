"""The pictures that a notebook shows. It asks one process, so there are none on several ranks."""

import tempfile
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

from ..._repr import picture
from ...optimize.result import History, OptimizationResult
from ...variables.state import State
from ..meshes.domain import Domain
from .history import is_of_minimize, plot_history
from .plotting import plot_fields


@picture.register
def _(domain: Domain) -> bytes | None:
    from ._groups import draw_groups  # matplotlib is slow to import.

    return _png(lambda path: draw_groups(domain).savefig(path), domain.mesh.comm)


@picture.register
def _(state: State) -> bytes | None:
    count = state.ufl_element().num_sub_elements * state.ufl_element().is_mixed
    fields = {f"{state.name}[{i}]": state.sub(i) for i in range(count)} or {state.name: state}
    return _png(lambda path: plot_fields(path, fields), state.function_space.mesh.comm)


@picture.register
def _(history: History) -> bytes | None:
    if not (is_of_minimize(history) and history.size):
        return None
    return _png(lambda path: plot_history(path, history, comm=MPI.COMM_SELF), MPI.COMM_SELF)


@picture.register
def _(result: OptimizationResult) -> bytes | None:
    title = f"{result.reason.capitalize()} after {result.iterations} iterations"
    return _png(
        lambda path: plot_history(path, result.history, title, comm=MPI.COMM_SELF), MPI.COMM_SELF
    )


def _png(draw: Callable[[Path], object], comm: MPI.Intracomm) -> bytes | None:
    if comm.size > 1:
        return None
    with tempfile.TemporaryDirectory() as folder:
        draw(path := Path(folder, "picture.png"))
        return path.read_bytes()
