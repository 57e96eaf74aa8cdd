"""A reduced functional as a component of an OpenMDAO model. It needs ``adjointfem[openmdao]``."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mpi4py import MPI
import numpy as np

from ._errors import SolverError
from ._repr import described
from .sensitivity import ReducedFunctional
from .sensitivity.whole import Whole, entries

try:
    import openmdao.api as om
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        'adjointfem.openmdao needs OpenMDAO: pip install "adjointfem[openmdao]".', name=error.name
    ) from error

__all__ = ["Component", "entries"]


class Component(om.ExplicitComponent):
    """An explicit component whose inputs are J's controls, and whose outputs are its functionals.

    An input has the shape of its control's ``entries``, and starts from their present values. One
    backward sweep gives all partial derivatives. A failed solve is OpenMDAO's ``AnalysisError``,
    from which its drivers and line searches step back. Under MPI, every rank holds all inputs, and
    the component must run on the ranks of J's mesh.

    Args:
        J: That of one functional, or of a list of them.
        inputs: A name for each control.
        outputs: A name for each functional.
        options: Those of any OpenMDAO component.

    Example:
        >>> from adjointfem.openmdao import Component
        >>> import openmdao.api as om
        >>> _ = (model := om.Problem()).model.add_subsystem("a", Component(J, "k", "T"))
        >>> model.setup().run_model()
        >>> model.compute_totals("a.T", "a.k")["a.T", "a.k"]
        array([[-0.5]])
    """

    def __init__(
        self,
        J: ReducedFunctional,
        inputs: str | Sequence[str],
        outputs: str | Sequence[str],
        **options: Any,
    ) -> None:
        super().__init__(**options)
        self._whole, self._controls = Whole(J, takes_lists=True), J._controls
        self._input_names = _names(inputs, len(self._controls.terminals), "inputs", "controls")
        self._output_names = _names(outputs, len(J._functionals), "outputs", "functionals")

    def __repr__(self) -> str:
        return described(self, self._input_names, self._output_names)

    def setup(self) -> None:
        """Declare the variables. OpenMDAO calls this and the next two."""
        ours, theirs = self._controls.comm, self.comm
        is_shared = isinstance(theirs, MPI.Comm) and theirs.size > 1
        if ours.size > 1 and not (
            is_shared and MPI.Comm.Compare(ours, theirs) in (MPI.IDENT, MPI.CONGRUENT)
        ):
            raise ValueError(
                f"This component runs on {theirs.size} ranks, and its mesh on {ours.size}. Build "
                "the mesh on the component's ranks, or on MPI.COMM_SELF."
            )
        for name, control in zip(self._input_names, self._controls.terminals, strict=True):
            self.add_input(name, np.atleast_1d(entries(control)))
        for name in self._output_names:
            self.add_output(name)
        self.declare_partials("*", "*")

    def compute(self, inputs: Any, outputs: Any) -> None:
        """Solve."""
        with _as_analysis():
            values = np.atleast_1d(self._whole.value(self._arrays(inputs)))
        for name, value in zip(self._output_names, values, strict=True):
            outputs[name] = value

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        """Sweep backward."""
        with _as_analysis():
            rows = self._whole.jacobian(self._arrays(inputs))
        for output, row in zip(self._output_names, rows, strict=True):
            for name, slopes in zip(self._input_names, row, strict=True):
                partials[output, name] = slopes.ravel()

    def _arrays(self, inputs: Any) -> list[Any]:
        if self.under_complex_step:
            raise ValueError('An adjointfem component takes no complex step. Use method="fd".')
        pairs = zip(self._input_names, self._whole.shapes, strict=True)
        return [inputs[name].reshape(shape) for name, shape in pairs]


@contextmanager
def _as_analysis() -> Iterator[None]:
    try:
        yield
    except SolverError as error:
        raise om.AnalysisError(str(error)) from error


def _names(given: str | Sequence[str], count: int, role: str, things: str) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    if len(set(names)) != len(names) or len(names) != count:
        raise ValueError(
            f"{role} needs a name of its own for each of the {count} {things}, not {given!r}."
        )
    return names
