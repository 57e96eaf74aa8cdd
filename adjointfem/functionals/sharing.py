"""One observable for all the functionals that look at the same thing."""

from collections.abc import Hashable
from typing import Any

import ufl

from .._arrays import Array
from ..terms.term import Observable
from ..variables.expressions import terminals
from ..variables.gradient import Direction, Gradient


def key_of(form: ufl.Form) -> Hashable:
    """Equal for forms that are written alike in the same functions, meshes and tags."""
    # Integral by integral, as UFL signs no form over meshes of unlike dimensions.
    return tuple(
        (ufl.Form([i]).signature(), i.ufl_domain(), id(i.subdomain_data()), *map(id, terminals(i)))
        for i in form.integrals()
    )


class Shared(Observable):
    """An observable whose change along a direction is shared too."""

    def __init__(self, observable: Observable) -> None:
        self._observable = observable
        self.symbolic, self.places = observable.symbolic, observable.places
        self._changes: dict[bool, tuple[Direction, Observable]] = {}

    def refresh(self) -> None:
        self._observable.refresh()

    def value(self, jets: Array) -> Any:
        return self._observable.value(jets)

    def add_adjoint(self, jets: Array, seed: Any, gradient: Gradient) -> Array | None:
        return self._observable.add_adjoint(jets, seed, gradient)

    def tangent(self, direction: Direction, exact: bool) -> Observable:
        if exact not in self._changes or self._changes[exact][0] is not direction:
            self._changes[exact] = direction, self._observable.tangent(direction, exact)
        return self._changes[exact][1]
