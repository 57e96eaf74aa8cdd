"""The order in time of each field of an equation, and its constraints."""

import ufl

from ..variables.expressions import Symbolic, total
from .incidence import incidence
from .rates import time_derivative
from .unknowns import Unknowns


class Structure:
    """What a time scheme must know about a residual."""

    def __init__(self, residual: ufl.Form, unknowns: Unknowns) -> None:
        self._residual, self._unknowns = residual, unknowns
        entries = incidence(residual, unknowns)
        self.orders = [0] * unknowns.field_count
        """Each field's highest time derivative; 0 marks an algebraic field."""
        for _, (field, k) in entries:
            self.orders[field] = max(self.orders[field], k)
            if k > 2:
                raise ValueError(
                    f"The residual holds time derivative {k} of {unknowns.describe(field)}, and "
                    "the schemes take at most the second. Make a rate a state of its own."
                )

        def alike(field: int) -> set[int]:
            return next((group for group in unknowns.coupled if field in group), {field})

        self.orders = [max(self.orders[f] for f in alike(own)) for own in range(len(self.orders))]
        # How often each row must be differentiated before it holds a highest derivative.
        self.lags = [
            min((self.orders[f] - k for at, (f, k) in entries if at in alike(row)), default=0)
            for row in range(unknowns.field_count)
        ]

    @property
    def lag(self) -> int:
        """The most that any row needs; above 0, the equation has a constraint."""
        return max(self.lags)

    def require_known_rates(self, functional: Symbolic) -> None:
        """Refuse a functional of a rate that the equation does not determine."""
        for _, (field, k) in sorted(incidence(functional, self._unknowns)):
            if k > self.orders[field]:
                name = self._unknowns.describe(field)
                raise ValueError(
                    f"The functional holds time derivative {k} of {name}, "
                    f"but the equation is of order {self.orders[field]} in it, so no scheme "
                    "computes that. Use the terms of the equation that equal it."
                )

    def needs_solve(self, functional: Symbolic) -> bool:
        """Whether initial data alone leaves a functional unknown at the first level."""
        return any(
            k == self.orders[field] for _, (field, k) in incidence(functional, self._unknowns)
        )

    def differentiated_constraints(self) -> ufl.Form:
        """The residual that determines the first level's highest derivatives and multipliers."""
        parts = []
        for lag in sorted(set(self.lags)):
            fields = [row for row, own in enumerate(self.lags) if own == lag]
            rows = self._unknowns.rows_of(self._residual, fields)
            for _ in range(lag):
                rows = time_derivative(rows)
            parts.append(rows)
        # UFL may leave higher rates behind, multiplied by a masked test function.
        return self._unknowns.without_rates(total(parts), above=max(self.orders))
