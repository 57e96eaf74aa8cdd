"""States and their rates, time and frequency."""

from collections.abc import Iterator

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from .._arrays import SCALAR
from .._repr import BriefFunction, Drawn
from .expressions import Clock, Expr, Timed


class Evolving(BriefFunction):
    """A function whose time derivative is another function, made when first asked for."""

    _rate: "Rate | None" = None


class State(Evolving, Drawn):
    """A problem's unknown: a DOLFINx ``Function`` that ``Dt`` can differentiate. Collective.

    Args:
        V: A whole function space. For a part of a mixed state, use ``ufl.split``.
        name: For messages.

    Example:
        >>> af.State(V, "temperature")
        State('temperature', 25 dofs)
    """

    def __init__(self, V: fem.FunctionSpace, /, name: str = "u") -> None:
        if not isinstance(V, fem.FunctionSpace) or len(V.component()) > 0:
            raise ValueError(
                "A State needs a whole DOLFINx function space. For a part of a mixed state, use "
                "ufl.split(state)."
            )
        super().__init__(V, name=name)
        self._recalled: dict[int, Recalled] = {}


class Recalled(State):
    """Holds what a state was at an earlier point; the first is the time level before."""


class Rate(Evolving):
    """The time derivative of a state, or of another rate."""


class Time(fem.Constant, Clock):
    """The time: a DOLFINx ``Constant`` that a transient problem finds in its forms and sets.

    Args:
        mesh: That of the forms.

    Example:
        >>> t = af.Time(mesh)
        >>> af.TransientProblem((af.Dt(u) - t) * v * dx, u, scheme=af.BDF(2), times=times).solve()
        >>> af.integrate(u * dx)  # t^2 / 2
        0.5
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, SCALAR(0))

    def set_time(self, time: float) -> None:
        """Take a value, as a problem does by itself."""
        self.value = time

    def _slope(self) -> Expr:
        return ufl.as_ufl(1)


class Frequency(fem.Constant, Timed):
    """The frequency, in cycles per unit of time: a ``Constant`` that a frequency response sets.

    Args:
        mesh: That of the forms.

    Example:
        >>> unbalance = (2 * np.pi * af.Frequency(mesh)) ** 2 * v * dx
        >>> wave = af.Dt(u, 2) * v * dx + R
        >>> response = af.FrequencyResponse(wave, u, bcs, load=unbalance, frequencies=[0.1, 0.2])
    """

    def __init__(self, mesh: Mesh) -> None:
        super().__init__(mesh, SCALAR(0))


def rate_of(function: Evolving) -> Rate:
    """The function that holds the time derivative. Collective."""
    if function._rate is None:
        function._rate = Rate(function.function_space, name=f"Dt({function.name})")
    return function._rate


def jets_of(function: Evolving) -> Iterator[Evolving]:
    """A function and those of its time derivatives that have been asked for."""
    yield function
    if function._rate is not None:
        yield from jets_of(function._rate)
