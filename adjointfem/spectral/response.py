"""The steady response to a harmonic load."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import ufl
from numpy.typing import ArrayLike

from .._arguments import require_count, require_not_negative
from .._arrays import Array
from .._machine import notify
from .._parallel import fail_together
from .._repr import described
from ..engine.discretise import Condition, Residual, States, listed_conditions
from ..engine.guards import require_same_on_all_ranks
from ..engine.links import Link
from ..functionals.algebra import Bare, Functional
from ..functionals.integrals import BandIntegral
from ..functionals.sensors import Sensors
from ..linalg.options import Options
from ..solvers.settings import Settings
from ..sweeps.observation import Observation
from ..symbolic.marks import by_chain_rule
from ..symbolic.structure import Structure
from ..terms.boundary import Boundary, DirichletBC
from ..terms.form_term import FormTerm
from ..terms.variants import with_value
from ..variables.expressions import Expr, differentiate, is_zero, lowered, substitute, uses
from ..variables.state import Frequency
from .complex_terms import has_complex_terms, in_real_terms, real_loads
from .harmonic_link import HarmonicLink
from .harmonic_problem import HarmonicProblem
from .harmonics import Harmonics, Phase
from .impedance import Impedance, as_real
from .levels import Levels, View
from .linearisation import Linearisation
from .reduction import ReducedLink, modal_basis

type _Supports = DirichletBC | Sequence[DirichletBC]


class FrequencyResponse(HarmonicProblem):
    """``((1 + i eta) K + i omega C - omega^2 M) U = F`` at each of some frequencies. Collective.

    K, C and M come from the transient problem, as in ``ModalProblem``, and may hold a
    ``Frequency``, and complex numbers: write a complex property as ``a + 1j * b``, in real
    controls. Its own loads play no part. The motion is ``Re(U exp(i omega t))``, and ``real`` and
    ``imag`` hold U's parts, shaped like u.

    Args:
        R: The transient problem's residual.
        u: Its state, or its list of them.
        bcs: Its conditions, where U is zero. But if nothing else drives it, their values are U's.
        load: F, or its real part: a linear form. It may hold a ``Frequency``.
        frequencies: In rising order, in cycles per unit of time.
        imaginary_load: F's imaginary part, likewise a linear form.
        loss_factor: eta.
        modes: If given, U is the Galerkin solution in the span of so many of the lowest modes, and
            its derivatives follow the modes as they change.
        petsc_options: As in ``SteadyProblem``, but not with ``modes``.
        base_displacement: One or more ``DirichletBC``s, whose values are real amplitudes of U.
        base_acceleration: Likewise for ``-omega^2 U``.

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
        load: Residual | None = None,
        frequencies: ArrayLike,
        imaginary_load: Residual | None = None,
        loss_factor: float = 0.0,
        modes: int | None = None,
        petsc_options: Options | None = None,
        base_displacement: _Supports = (),
        base_acceleration: _Supports = (),
    ) -> None:
        require_not_negative(loss_factor, "loss_factor")
        if modes is not None:
            require_count(modes, "modes")
            if petsc_options:
                raise ValueError(
                    "petsc_options are for the direct response. Leave out one of them."
                )
        conditions, moved = listed_conditions(bcs), _shaken(base_displacement, base_acceleration)
        if load is None and imaginary_load is None and not moved:
            moved = [bc for bc in conditions if isinstance(bc, DirichletBC)]
            conditions = [bc for bc in conditions if not isinstance(bc, DirichletBC)]
            if not any(map(_has_data, moved)):
                raise ValueError(
                    "Nothing drives the response. Give it a load, or a support's motion."
                )
        if has_complex_terms(R):
            if loss_factor or modes or np.any(np.asarray(frequencies) == 0):
                raise ValueError(
                    "Complex coefficients take no loss_factor, no modes and no frequency of 0. For "
                    "a loss factor, multiply the stiffness by 1 + 1j * eta."
                )
            R = in_real_terms(R, u)
        self._small = small = Linearisation(R, u, conditions + moved, "FrequencyResponse")
        comm = small.layout.comm
        with fail_together(comm):
            self.frequencies = band = _checked_band(frequencies)
        require_same_on_all_ranks(band, "the frequencies", comm)
        if band[0] == 0 and listed_conditions(base_acceleration):
            raise ValueError("A steady acceleration has no amplitude. Leave out the frequency 0.")
        if modes is not None and (moved or small.dial is not None):
            raise ValueError(
                "Modes neither move a support nor follow a Frequency in the matrices. Leave modes "
                "out; or for the motion relative to a rigid base, load the body with its inertia."
            )
        if any(_has_data(bc) for bc in conditions):
            notify(
                comm,
                "a FrequencyResponse holds its bcs still, whatever their values. To shake a "
                "support, give it as base_displacement or base_acceleration.",
            )
        loads = [
            ufl.Form([]) if f is None else small.load(f) for f in real_loads(load, imaginary_load)
        ]
        boundary = Boundary(moved, small.layout) if moved else None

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
        dial = None if small.dial is None else (small.dial, band)
        self._system = Harmonics(
            impedance=Impedance(small.equation, small.subspace, weights, settings.linear, dial),
            frequencies=band,
            terms=[small.equation, *(FormTerm(f, small.layout, small.order) for f in loads)],
            boundary=boundary,
            phases=[_phase(band, weights, h, part) for h in range(len(band)) for part in (0, 1)],
            view=View(layout, 0, Structure(ufl.Form([]), layout), levels),
            levels=[Phase(f, slice(h, h + 1), np.eye(2)[:, None]) for h, f in enumerate(band)],
            shown=[self.real, self.imag],
            given=frequencies,
        )
        self._read = small.inputs(*loads, *(boundary.terminals() if boundary else []))
        self._basis = None if modes is None else modal_basis(small, modes)

    def rms(self, quantity: Expr, at: ufl.Measure | ArrayLike, density: Any = 1.0) -> Functional:
        """``sqrt(integral S |H|^2 df)`` over the band, for a random excitation. Collective.

        H is a quantity's amplitude, and S the spectral density of what multiplies the excitation.

        Args:
            quantity: UFL of any shape in u and its rates, such as a stress or an acceleration.
            at: A point, or a measure over which the mean square is taken.
            density: S, one-sided and for a unit of frequency: a number, a ``Constant``, or a
                function of the frequency such as a ``Tabulated``.

        Example:
            >>> spring = (af.Dt(u, 2) + af.Dt(u) + k * u) * v * dx
            >>> band = np.linspace(0, 4, 201)
            >>> response = af.FrequencyResponse(spring, u, load=v * dx, frequencies=band)
            >>> af.ReducedFunctional(response.rms(u, dx), response, k)()  # sqrt(1 / (4 k))
            0.5
        """
        model, own = self._small.model, self._small.layout
        frequency = Frequency(own.mesh)
        is_function = callable(density) and not isinstance(density, ufl.core.expr.Expr)
        jets, changes = (each.functions_up_to(model.order) for each in (model.layout, own))
        if not (isinstance(quantity, ufl.core.expr.Expr) and uses(quantity, jets)):
            raise TypeError("rms takes UFL in the transient problem's own state and its rates.")
        linear = differentiate(lowered(by_chain_rule(quantity)), jets, changes)
        count, omega = len(own.states), 2 * np.pi * frequency
        parts: Sequence[Expr] = self._system.view.layout.states
        amplitudes, squares = [list(zip(parts[:count], parts[count:], strict=True))], 0
        for _ in range(model.order):
            amplitudes.append([(-omega * b, omega * a) for a, b in amplitudes[-1]])
        for values in zip(*chain(*amplitudes), strict=True):
            part = substitute(linear, dict(zip(changes, values, strict=True)))
            squares += ufl.inner(part, part)
        weighted = (density(frequency) if is_function else density) * squares
        if isinstance(at, ufl.Measure):
            at = at if at.ufl_domain() else at(domain=own.mesh)
            return (BandIntegral(weighted * at) / Bare(1 * at)) ** 0.5
        return BandIntegral(Sensors(weighted, np.reshape(at, (1, -1)))) ** 0.5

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


def _shaken(displaced: _Supports, accelerated: _Supports) -> list[Condition]:
    supports = [listed_conditions(given) for given in (displaced, accelerated)]
    if not all(isinstance(bc, DirichletBC) for bc in chain(*supports)):
        raise TypeError("A base's motion is given as one or more adjointfem.DirichletBC.")

    def integrated(bc: Any) -> Condition:
        omega = 2 * np.pi * Frequency(bc.space.mesh)
        shaken: Condition = with_value(bc, lambda value: -value / omega**2)
        return shaken

    return [*supports[0], *map(integrated, supports[1])]


def _has_data(condition: Condition) -> bool:
    return isinstance(condition, DirichletBC) and not is_zero(condition.value)


def _phase(band: Array, weights: Array, harmonic: int, part: int) -> Phase:
    """The real or the imaginary part of one frequency's equation, with that part of the load."""
    table = np.array([as_real(z)[None, part] for z in weights[harmonic]])
    only = slice(harmonic, harmonic + 1)
    return Phase(band[harmonic], only, table, np.eye(2)[None, part], (0, 1 + part), part == 0)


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
