"""Our reduced functional as one of pyadjoint's."""

from collections.abc import Sequence
from math import nan
from typing import Any

import pyadjoint
from dolfinx import fem
from pyadjoint.enlisting import Enlist

from .._arrays import Array
from .._parallel import fail_together
from .._repr import described
from ..sensitivity.reduced import ReducedFunctional
from ..sensitivity.riesz import InnerProduct, Riesz
from ..variables.gradient import twin_of
from ..variables.series import TimeSeries
from ._overloaded import working_tape
from ._values import Control, Value

type Values = Value | Sequence[Value]


def as_pyadjoint(J: ReducedFunctional, riesz: Riesz = "L2") -> "WrappedFunctional":
    """J as a ``pyadjoint.ReducedFunctional``, for ``taylor_test``, ``minimize`` and ``TAOSolver``.

    Its points, directions and bounds come from its ``wrap``, and ``unwrap`` gives plain values
    back. Like J, it sets the controls when it is called, and differentiates at their present
    values. It records nothing.

    With the inner product's matrix M, the gradient is ``M^-1 dJ``: TAO measures it, and starts its
    quasi-Newton matrix from M. SciPy knows only the dot product, and gets dJ. Collective.

    Args:
        J: A reduced functional, of one functional and not a list.
        riesz: The inner product, as in ``J.gradient``, on the mesh as that stands now.

    Example:
        >>> from adjointfem.pyadjoint import as_pyadjoint
        >>> Jhat = as_pyadjoint(J)
        >>> Jhat(Jhat.wrap(2.0))
        0.25
    """
    if not isinstance(J, ReducedFunctional):
        raise TypeError(
            f"as_pyadjoint takes an adjointfem.ReducedFunctional, not {type(J).__module__}."
            f"{type(J).__name__}."
        )
    if J._many:
        raise ValueError(
            "pyadjoint's drivers take one functional, and J has a list. Make a ReducedFunctional "
            "of one of them, or of their weighted sum."
        )
    return WrappedFunctional(J, riesz)


class WrappedFunctional(pyadjoint.ReducedFunctional):
    """``scale * J``, by J's own sweeps. Every method is collective."""

    def __init__(self, J: ReducedFunctional, riesz: Riesz) -> None:
        self._J, self._plain = J, J._controls
        self._plain.prepare()
        maps = InnerProduct(self._plain, riesz).blocks
        controls = self._plain.shaped(list(map(Control, self._plain.terminals, maps)))
        working_tape()  # which pyadjoint resets after each Hessian product for SciPy
        super().__init__(pyadjoint.AdjFloat(nan), controls, tape=pyadjoint.Tape())

    def __repr__(self) -> str:
        return described(self, controls=self._J.controls)

    def wrap(self, values: object = None) -> Any:
        """A point, direction or bound for pyadjoint; by default the controls' present values.

        ``values`` are as in ``J(values)``. The result is a copy, in the controls' structure.
        """
        if values is None:
            return self._plain.shaped([control.control for control in self.controls])
        return self._plain.shaped(self._wrapped(values))

    def unwrap(self, values: Values) -> Any:
        """New functions and series, and arrays for constants, in the controls' structure."""
        pairs = zip(self._plain.terminals, self._arrays(values), strict=True)
        return self._plain.shaped(
            [
                twin_of(terminal, array, getattr(terminal, "name", ""))
                if isinstance(terminal, fem.Function | TimeSeries)
                else array
                for terminal, array in pairs
            ]
        )

    def __call__(self, values: Values) -> float:
        """The value, after assigning ``values`` to the controls."""
        arrays, point = self._arrays(values), self.controls.delist(Enlist(values))
        self.eval_cb_pre(point)
        value = float(self.scale) * float(self._J(self._plain.shaped(arrays)))
        self.eval_cb_post(value, point)
        return value

    def derivative(self, adj_input: float = 1.0, apply_riesz: bool = False) -> Any:
        """``adj_input`` times the derivative by the coefficients, or else the gradient."""
        self.derivative_cb_pre(self.controls)
        parts = [part._ad_mul(adj_input) for part in self._scaled(self._J.derivative())]
        parts = self._represented(parts) if apply_riesz else parts
        return self.controls.delist(self.derivative_cb_post(self._J(), parts, Enlist(self.wrap())))

    def tlm(self, m_dot: Values) -> float:
        """The derivative along a direction."""
        self.tlm_cb_pre(self.wrap())
        change = float(self.scale) * float(self._J.tlm(self._plain.shaped(self._arrays(m_dot))))
        self.tlm_cb_post(self._J(), change, self.wrap())
        return change

    def hessian(
        self,
        m_dot: Values,
        hessian_input: float | None = None,
        evaluate_tlm: bool = True,
        apply_riesz: bool = False,
    ) -> Any:
        """``H[m_dot] + hessian_input * dJ``. It always makes its own tangent and adjoint."""
        self.hessian_cb_pre(self.wrap())
        parts = self._scaled(self._J.hessian(self._plain.shaped(self._arrays(m_dot))))
        if hessian_input:
            for part, slope in zip(parts, self._wrapped(self._J.derivative()), strict=True):
                part._ad_iadd(slope._ad_mul(hessian_input))
        product = self.controls.delist(self._represented(parts) if apply_riesz else parts)
        self.hessian_cb_post(self._J(), product, self.wrap())
        return product

    def _wrapped(self, values: object) -> list[Value]:
        pairs = zip(self.controls, self._plain.arrays(values), strict=True)
        return [Value(control.flat, control.flat.join([array])) for control, array in pairs]

    def _scaled(self, derivative: object) -> list[Value]:
        return [part._ad_mul(self.scale) for part in self._wrapped(derivative)]

    def _represented(self, derivatives: Sequence[Value]) -> list[Value]:
        pairs = zip(self.controls, derivatives, strict=True)
        return [part._ad_convert_riesz(part, control.riesz_map) for control, part in pairs]

    def _arrays(self, values: Values) -> list[Array]:
        listed = Enlist(values)
        with fail_together(self._plain.comm):
            if not all(isinstance(value, Value) for value in listed):
                raise TypeError(
                    "pyadjoint cannot work on plain functions and numbers. Make points and "
                    "directions with this functional's wrap, as in Jhat.wrap() or Jhat.wrap(1.0)."
                )
            owners = [value.flat.controls.terminals[0] for value in listed]
            if list(map(id, owners)) != list(map(id, self._plain.terminals)):
                raise ValueError(
                    f"Give one wrapped value for each of the {len(self.controls)} controls, in "
                    "their order, as this functional's wrap returns them."
                )
        return [value.flat.unpack(value.entries)[0] for value in listed]
