"""The steady response to a harmonic load."""

from collections.abc import Callable, Sequence

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .._arguments import require_count, require_not_negative
from .._arrays import Array
from .._parallel import fail_together
from .._repr import described
from ..engine.discretise import Condition, Residual, States
from ..engine.guards import require_same_on_all_ranks
from ..engine.links import Link
from ..linalg.options import Options
from ..solvers.settings import Settings
from ..sweeps.observation import Observation
from ..symbolic.structure import Structure
from ..terms.form_term import FormTerm
from .harmonic_link import HarmonicLink
from .harmonic_problem import HarmonicProblem
from .harmonics import Harmonics, Phase
from .impedance import Impedance, as_real
from .levels import Levels, View
from .linearisation import Linearisation
from .reduction import ReducedLink, modal_basis


class FrequencyResponse(HarmonicProblem):
    """``((1 + i eta) K + i omega C - omega^2 M) U = F`` at each of some frequencies. Collective.

    K, C and M come from the transient problem, as in ``ModalProblem``; its own loads and Dirichlet
    values play no part. The motion is ``Re(U exp(i omega t))``, and ``real`` and ``imag`` hold U's
    parts, shaped like u.

    Args:
        R: The transient problem's residual.
        u: Its state, or its list of them.
        bcs: Its Dirichlet conditions.
        load: F's real part, a linear form. It may hold a ``Frequency``.
        frequencies: In rising order, in cycles per unit of time.
        imaginary_load: F's imaginary part, likewise a linear form.
        loss_factor: eta.
        modes: If given, U is the Galerkin solution in the span of so many of the lowest modes, and
            its derivatives follow the modes as they change.
        petsc_options: As in ``SteadyProblem``, but not with ``modes``.

    Example:
        >>> spring = (af.Dt(u, 2) / (2 * np.pi) ** 2 + k * u) * v * dx  # so U = 1 / (k - f^2)
        >>> response = af.FrequencyResponse(spring, u, load=v * dx, frequencies=[0.5])
        >>> response.solve()
        >>> af.integrate(response.real * dx)
        1.3333
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        load: Residual,
        frequencies: ArrayLike,
        imaginary_load: Residual | None = None,
        loss_factor: float = 0.0,
        modes: int | None = None,
        petsc_options: Options | None = None,
    ) -> None:
        require_not_negative(loss_factor, "loss_factor")
        if modes is not None:
            require_count(modes, "modes")
            if petsc_options:
                raise ValueError(
                    "petsc_options are for the direct response. Leave out one of them."
                )
        small = Linearisation(R, u, bcs, "FrequencyResponse")
        with fail_together(small.layout.comm):
            self.frequencies = band = _checked_band(frequencies)
        require_same_on_all_ranks(band, "the frequencies", small.layout.comm)
        loads = [
            small.load(load),
            ufl.Form([]) if imaginary_load is None else small.load(imaginary_load),
        ]

        parts = small.new_functions("real part"), small.new_functions("imaginary part")
        self.real, self.imag = map(small.model.shaped, parts)
        """That part of U, shaped like u."""
        layout = small.layout.of_copies(*parts)
        levels = Levels(band, "frequency") if len(band) > 1 else None
        weights = np.power.outer(2j * np.pi * band, np.arange(small.order + 1))
        weights[:, 0] = 1 + 1j * loss_factor
        weights[:, 2:] = weights[:, 2:].real
        settings = Settings.of(petsc_options)
        settings.newton_options.report(small.layout.comm)
        self._system = Harmonics(
            impedance=Impedance(small.equation, small.subspace, weights, settings.linear),
            frequencies=band,
            terms=[small.equation, *(FormTerm(f, small.layout, small.order) for f in loads)],
            boundary=None,
            phases=[_phase(band, weights, h, part) for h in range(len(band)) for part in (0, 1)],
            view=View(layout, 0, Structure(ufl.Form([]), layout), levels),
            levels=[Phase(f, slice(h, h + 1), np.eye(2)[:, None]) for h, f in enumerate(band)],
            shown=[self.real, self.imag],
            given=frequencies,
        )
        self._read = small.inputs(*loads)
        self._basis = None if modes is None else modal_basis(small, modes)

    def __repr__(self) -> str:
        low, high = self.frequencies[[0, -1]]
        band = f"{len(self.frequencies):,} frequencies from {low:g} to {high:g}"
        return described(self, band if low < high else f"frequency={low:g}")

    def _new_link(
        self, observations: Sequence[Observation], time: float | None, place: Callable[[], None]
    ) -> Link:
        if self._basis is None:
            return HarmonicLink(self._system, self._read, observations)
        return ReducedLink(self._system, self._read, observations, self._basis)


def _phase(band: Array, weights: Array, harmonic: int, part: int) -> Phase:
    """The real or the imaginary part of one frequency's equation, with that part of the load."""
    table = np.array([as_real(z)[None, part] for z in weights[harmonic]])
    only = slice(harmonic, harmonic + 1)
    return Phase(band[harmonic], only, table, np.eye(2)[None, part], (0, 1 + part))


def _checked_band(frequencies: ArrayLike) -> Array:
    try:
        band = np.atleast_1d(np.array(frequencies, dtype=float))
    except (TypeError, ValueError):
        band = np.zeros(0)
    is_valid = band.ndim == 1 and len(band) > 0 and np.isfinite(band).all()
    if not (is_valid and band[0] >= 0 and (np.diff(band) > 0).all()):
        raise ValueError(
            "frequencies must be one or more finite numbers that rise from 0 or above."
        )
    band.flags.writeable = False
    return band
