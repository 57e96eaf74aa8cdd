"""Von Mises plasticity at finite strain."""

import numpy as np
import ufl

from ..._frozen import Frozen
from ..._repr import described
from ...symbolic.history import InternalVariable, Previous
from ...variables.expressions import Expr, components
from .._parameters import Parameter
from ._hardening import Hardening
from ._kinematics import dimension, gradient, stress_work, stressed_directions
from ._linear import Isotropic
from ._plasticity import KEPT, MARGIN, law_of, space_of


class FiniteJ2Plasticity(Frozen):
    """Simo's von Mises plasticity, with ``F = Fe Fp`` and flow that keeps the volume. Collective.

    With ``b = Fe Fe^T J^(-2/3)``, Kirchhoff's stress is ``mu dev b + K (J^2 - 1) / 2``, and its von
    Mises value is at most the flow stress. Each step returns ``dev b`` radially, and keeps
    ``det b`` at 1. List ``history`` among the problem's states.

    Args:
        u: The displacement: a ``State``, or a part of one.
        elastic: The ``Isotropic`` material that it is at small strain: in 3-D, plane strain or
            axisymmetry, with no thermal strain.
        yield_stress: The flow stress at first.
        hardening: A ``LinearHardening`` or a ``VoceHardening``, in the logarithmic plastic strain.
        degree: That of the quadrature rule of ``history``: by default twice that of u.

    Example:
        >>> elastic = solid.Isotropic(210e3, 0.3, plane=solid.PLANE_STRAIN)
        >>> steel = solid.FiniteJ2Plasticity(w, elastic, 450, hardening=solid.LinearHardening(130))
        >>> R, states = steel.internal_work(z) * dx, [w, steel.history]
    """

    history: InternalVariable
    """The independent entries of ``(Fp^T Fp)^-1 - I``, and then the equivalent plastic strain."""
    stress: Expr
    """Cauchy's, 3 x 3."""
    equivalent_plastic_strain: Expr
    """The sum of the steps' plastic strains."""
    flow_stress: Expr
    """The present radius of the yield surface, as a von Mises value of Kirchhoff's stress."""

    def __init__(
        self,
        u: Expr,
        elastic: Isotropic,
        yield_stress: Parameter,
        *,
        hardening: Hardening | None = None,
        degree: int | None = None,
    ) -> None:
        is_plain = isinstance(elastic, Isotropic) and not elastic.thermal
        if not is_plain or dimension(u) == 1 or stressed_directions(u, elastic.plane) < 3:
            raise ValueError(
                "FiniteJ2Plasticity takes a solid.Isotropic with no thermal strain, in 3-D, plane "
                "strain or axisymmetry."
            )
        self._given, law, space = (u, yield_stress), law_of(hardening), space_of(u)
        kept, mu = KEPT[dimension(u)], elastic._shear_modulus()
        bulk = 2 * mu * (elastic._contraction(3) + 1 / 3)
        degree = 2 * space.ufl_element().embedded_superdegree if degree is None else degree
        self.history = InternalVariable(space.mesh, (len(kept) + 2,), degree=degree, name="history")
        (*now, a), (*before, a_before) = map(components, (self.history, Previous(self.history)))
        inverse, last = (_metric(entries, kept) for entries in (now, before))

        F = ufl.Identity(3) + gradient(u)
        J = ufl.det(F)
        b, trial = (J ** (-2 / 3) * F * metric * F.T for metric in (inverse, last))
        kirchhoff = mu * ufl.dev(b) + bulk * (J**2 - 1) / 2 * ufl.Identity(3)
        self.stress, self._first_piola = kirchhoff / J, kirchhoff * ufl.cofac(F) / J
        self.equivalent_plastic_strain, self.flow_stress = a, law.flow_stress(yield_stress, a)

        # All is in units of strain: the trial von Mises stress is mu * size.
        deviator = ufl.dev(trial)
        square = 1.5 * ufl.inner(deviator, deviator)
        flows = ufl.gt(square, ((1 + MARGIN) * law.flow_stress(yield_stress, a_before) / mu) ** 2)
        size, lost = ufl.sqrt(ufl.conditional(flows, square, 1)), ufl.tr(trial) * (a - a_before)
        returned = ufl.dev(b) - (1 - ufl.conditional(flows, lost / size, 0)) * deviator
        consistency = lost - ufl.conditional(flows, size - self.flow_stress / mu, 0)
        rows = [*(returned[at] for at in kept), ufl.det(inverse) - 1, consistency]
        self.history.set_equation(ufl.as_vector(rows))

    def __repr__(self) -> str:
        return described(self, self._given[0], yield_stress=self._given[1])

    def internal_work(self, v: Expr) -> Expr:
        """``P : grad v``, for ``dx``."""
        return stress_work(self._first_piola, v)


def _metric(entries: list[Expr], kept: list[tuple[int, int]]) -> Expr:
    matrix = np.eye(3, dtype=int).astype(object)
    for entry, (i, j) in zip(entries, [*kept, (2, 2)], strict=True):
        matrix[i, j] = matrix[j, i] = matrix[i, j] + entry
    return ufl.as_matrix(matrix.tolist())
