"""Natural frequencies and mode shapes."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from dolfinx import fem

from .._arguments import require_count, require_positive
from .._arrays import Array
from .._frozen import Frozen
from .._repr import described
from ..engine.declared import AnyProblem
from ..engine.discretise import Condition, Residual, States
from ..engine.links import Link
from ..linalg.inverse import LinearSettings
from ..linalg.presets import Preset
from ..sweeps.observation import Observation
from ..variables.expressions import Terminal
from .linearisation import Linearisation
from .modal_link import ModalLink, Scale, Spectrum
from .search import Search
from .window import WindowSearch


class ProblemOfModes(AnyProblem, Frozen):
    """What vibration and buckling share."""

    _small: Linearisation
    _spectrum: Spectrum

    def __repr__(self) -> str:
        model = self._small.model
        return described(self, model.shaped(model.layout.states), modes=self._spectrum.count)

    @cached_property
    def modes(self) -> list[Any]:
        """Each keeps its sign from one solve to the next, and starts with one that is fixed."""
        return [self._small.model.shaped(mode) for mode in self._spectrum.modes]

    @property
    def clusters(self) -> list[list[int]]:
        """The modes of each repeated eigenvalue in the last solve, also any past ``modes``."""
        return [np.asarray(cluster).tolist() for cluster in self._spectrum.pairs.clusters]

    def solve(self) -> None:
        """Compute the eigenvalues and modes. Collective."""
        self._solve_alone(ModalLink(self._spectrum), None)

    @property
    def _states(self) -> Any:
        return self.modes

    def _results(self) -> Sequence[Terminal]:
        return self._spectrum.results

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        return ModalLink(self._spectrum)


class ModalProblem(ProblemOfModes):
    """The lowest solutions of ``K phi = lambda M phi``, with ``phi . M phi = 1``. Collective.

    K is R's derivative by u, and M that by its highest time derivative, at u's present value and at
    rest; loads and damping play no part. Both must be symmetric.

    ``eigenvalues`` and ``frequencies`` are vector ``Constant``s, in rising order, and ``modes[i]``
    is shaped like u. Functionals and later problems may use them.

    Args:
        R: The transient problem's residual.
        u: Its state, or its list of them.
        bcs: Its Dirichlet conditions. The modes are zero where these hold u.
        modes: How many to find.
        cluster_tolerance: Eigenvalues that agree to this count as repeated: only what treats them
            all alike has a derivative.
        near: A frequency. Then the modes are the nearest to it, and not the lowest.
        linear_solver: ``Multigrid``, for the lowest modes of a large 3-D model. By default that
            serves where the factors would not fit in the memory.

    Example:
        >>> modal = af.ModalProblem(af.Dt(u, 2) * v * dx + R, u, bcs, modes=1)
        >>> modal.solve()
        >>> modal.frequencies.value  # 1/4 on a fine mesh
        array([0.25156])
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        modes: int,
        cluster_tolerance: float = 1e-8,
        near: float | None = None,
        linear_solver: Preset | None = None,
    ) -> None:
        require_count(modes, "modes")
        require_positive(cluster_tolerance, "cluster_tolerance", below=1e-3)
        self._small = small = Linearisation(R, u, bcs, "ModalProblem")
        search: Callable[[Linearisation], Search] = partial(
            Search, settings=LinearSettings(preset=linear_solver)
        )
        if near is not None:
            require_positive(near, "near")
            if small.order != 2 or linear_solver:
                raise ValueError(
                    "Modes near a frequency need an equation of second order, and a direct solver."
                )
            search = partial(WindowSearch, frequency=near)
        self._spectrum = Spectrum(small, modes, cluster_tolerance, _FREQUENCIES, search)
        self.eigenvalues: fem.Constant = self._spectrum.eigenvalues
        """The lambdas, in rising order."""

    @property
    def frequencies(self) -> fem.Constant:
        """``sqrt(lambda) / (2 pi)``, in cycles per unit of time; negative for an unstable mode."""
        if self._small.order != 2:
            raise ValueError(
                "An equation of first order has no frequencies. Its eigenvalues are rates of decay."
            )
        return self._spectrum.scaled


def _frequencies(values: Array) -> tuple[Array, Array, Array]:
    found, safe = (
        np.sign(values) * np.sqrt(np.abs(values)) / (2 * np.pi),
        np.where(values, values, 1),
    )
    return found, found / (2 * safe), -found / (4 * safe**2)


_FREQUENCIES = Scale(lambda value: f"eigenvalue {value:.8g}", _frequencies)
