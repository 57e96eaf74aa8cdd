"""Complex coefficients of a harmonic problem, as real ones that hold the frequency."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import ufl

from ..engine.discretise import Residual, States
from ..symbolic.complex_parts import complex_parts, is_complex
from ..variables.expressions import among, differentiate, substitute, terminals, total, uses
from ..variables.gradient import twin_of
from ..variables.state import Frequency, jets_of, rate_of


def has_complex_terms(R: Residual) -> bool:
    return any(is_complex(form) for form in _listed(R) if isinstance(form, ufl.Form))


def in_real_terms(R: Residual, u: States) -> Residual:
    """For the motion ``exp(i omega t)``, i u is u' / omega, and i Dt(f) is -omega f."""
    states: list[Any] = list(u) if isinstance(u, list | tuple) else [u]
    omega = 2 * np.pi * Frequency(states[0].function_space.mesh)

    def real(form: ufl.Form) -> ufl.Form:
        own, imaginary = complex_parts(form)
        turned: dict[Any, Any] = {}
        for state in states:
            jets = [state, rate_of(state), *list(jets_of(state))[2:]]
            values = [jets[1] / omega, *(-omega * jet for jet in jets[:-1])]
            pairs = zip(jets, values, strict=True)
            turned |= {jet: value for jet, value in pairs if among(jet, terminals(imaginary))}
        changes = [*map(twin_of, turned)]
        linear = differentiate(imaginary, list(turned), changes)
        if uses(linear, list(turned)):
            raise ValueError("A term with a complex coefficient must be linear in the state.")
        return total([own, substitute(linear, dict(zip(changes, turned.values(), strict=True)))])

    return [*map(real, R)] if isinstance(R, list | tuple) else real(R)


def real_loads(load: Residual | None, imaginary: Residual | None) -> list[Residual | None]:
    """The two parts of ``load + i imaginary``."""
    if not any(has_complex_terms(given) for given in (load, imaginary) if given is not None):
        return [load, imaginary]
    a, b, c, d = (
        total(complex_parts(form)[part] for form in _listed([] if given is None else given))
        for given in (load, imaginary)
        for part in (0, 1)
    )
    return [None if form.empty() else form for form in (total([a, -d]), total([b, c]))]


def _listed(R: Residual) -> Sequence[ufl.Form]:
    return R if isinstance(R, list | tuple) else [R]
