"""Linear viscoelasticity by Prony series."""

from dataclasses import dataclass

import numpy as np
import ufl

from ..._frozen import Frozen, keep_copies
from ..._repr import described
from ...symbolic.history import InternalVariable
from ...symbolic.rates import Dt
from ...variables.expressions import Expr
from ...variables.state import Frequency
from .._parameters import Parameter, as_list
from ._kinematics import dimension, gradient, stress_work, symmetric
from ._linear import Isotropic, LinearElastic
from ._plasticity import space_of

_ENTRIES = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]


@dataclass(frozen=True, eq=False)
class Prony:
    """The relaxation ``1 - sum_i weights_i (1 - exp(-t / times_i))`` of a modulus.

    Args:
        weights: The parts of the instantaneous modulus that relax, with a sum of at most 1.
        times: As many times of relaxation.

    Example:
        >>> relaxation = solid.Prony([0.3, 0.2], times=[0.1, 10])
    """

    weights: Parameter
    times: Parameter

    def __post_init__(self) -> None:
        keep_copies(self)
        weights, times = (
            [float(x) for x in part if isinstance(x, ufl.classes.ConstantValue)]
            for part in zip(*self._terms(), strict=True)
        )
        if min(weights, default=0) < 0 or sum(weights) > 1 + 1e-12 or min(times, default=1) <= 0:
            raise ValueError(
                "A Prony series has positive times, and weights that are positive parts of the "
                "instantaneous modulus, with a sum of at most 1."
            )

    def _terms(self) -> list[tuple[Expr, Expr]]:
        weights, times = as_list(self.weights, "weights"), as_list(self.times, "times")
        if not weights or len(weights) != len(times):
            raise ValueError("A Prony series needs one or more weights, and a time for each.")
        return list(zip(weights, times, strict=True))


class Viscoelastic(Frozen):
    """A linear material whose moduli relax, for the displacement u. Collective.

    The stress is ``C : (strain - sum_i weights_i q_i)``, with ``times_i q_i' + q_i = strain``. For
    a transient problem, use ``internal_work`` and list ``history`` among the states. For a
    ``FrequencyResponse``, use ``harmonic_work`` and u alone.

    Args:
        u: The displacement: a ``State``, or a part of one.
        elastic: The instantaneous material, ``Isotropic`` or ``Anisotropic``.
        relaxation: The ``Prony`` series of all its moduli.
        shear: In place of that, the series of the shear modulus of an ``Isotropic`` material, in
            3-D, plane strain or axisymmetry.
        bulk: Likewise for the bulk modulus.
        degree: That of the quadrature rule of ``history``: by default twice that of u.

    Example:
        >>> glassy = solid.Isotropic(3e9, 0.35, plane=solid.PLANE_STRAIN)
        >>> polymer = solid.Viscoelastic(w, glassy, shear=solid.Prony([0.9], [2.0]))
        >>> R, states = polymer.internal_work(z) * dx, [w, polymer.history]
    """

    history: InternalVariable
    """The entries of each q in turn."""
    stress: Expr
    """3 x 3."""

    def __init__(
        self,
        u: Expr,
        elastic: LinearElastic,
        relaxation: Prony | None = None,
        *,
        shear: Prony | None = None,
        bulk: Prony | None = None,
        degree: int | None = None,
    ) -> None:
        if not isinstance(elastic, LinearElastic):
            raise TypeError("Viscoelastic takes an Isotropic or an Anisotropic material.")
        series = [(relaxation, lambda e: e), (shear, ufl.dev), (bulk, lambda e: e - ufl.dev(e))]
        if bool(relaxation) == bool(shear or bulk) or not all(
            isinstance(s, Prony | None) for s, _ in series
        ):
            raise TypeError(
                "Give Viscoelastic one solid.Prony as its relaxation, or as shear or bulk."
            )
        self._u, self._elastic, self._n = u, elastic, elastic._directions(u)
        if not relaxation and not (isinstance(elastic, Isotropic) and self._n == 3):
            raise ValueError(
                "Shear and bulk relax apart only in an Isotropic material that is no sheet and no "
                "bar. Give one relaxation for all moduli."
            )
        self._terms = [(*term, part) for s, part in series if s for term in s._terms()]
        strain, space = elastic._elastic_strain(u), space_of(u)
        kept = [(i, j) for i, j in _ENTRIES if max(i, j) < (self._n if i == j else dimension(u))]
        degree = 2 * space.ufl_element().embedded_superdegree if degree is None else degree
        shape = (len(self._terms) * len(kept),)
        self.history = InternalVariable(space.mesh, shape, degree=degree, name="history")
        rates, rows, relaxed = Dt(self.history), [], strain
        for number, (weight, time, part) in enumerate(self._terms):
            q = np.zeros((3, 3), dtype=object)
            for k, (i, j) in enumerate(kept, number * len(kept)):
                q[i, j] = q[j, i] = self.history[k]
                rows.append(time * rates[k] + self.history[k] - strain[i, j])
            relaxed -= weight * part(ufl.as_matrix(q.tolist()))
        self.history.set_equation(ufl.as_vector(rows))
        self.stress = elastic._stress_of(relaxed, self._n)

    def __repr__(self) -> str:
        return described(self, self._u, terms=len(self._terms))

    def internal_work(self, v: Expr) -> Expr:
        """``stress : grad v``, for ``dx``."""
        return stress_work(self.stress, v)

    def harmonic_work(self, v: Expr) -> Expr:
        """That with the storage and the loss moduli at a ``Frequency``, for ``dx``. Collective."""
        omega = 2 * np.pi * Frequency(space_of(self._u).mesh)
        relaxed = strain = symmetric(gradient(self._u))
        rate = symmetric(gradient(Dt(self._u)))
        for weight, time, part in self._terms:
            relaxed -= weight / (1 + (omega * time) ** 2) * part(strain - time * rate)
        return stress_work(self._elastic._stress_of(relaxed, self._n), v)
