"""The lowest eigenpairs, and how they change with the data.

With ``A_i = K - lambda_i M``, and ``S_i`` its inverse away from mode i's group,

    d lambda_i = phi_i . dA_i phi_i,
    d phi_i = -S_i dA_i phi_i - sum_(j in the group) phi_j (phi_j . dM phi_i) / 2.

A group of several modes may also turn within itself, which only functions that ignore it can do.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from .._arrays import Array
from .._errors import SolverError, located, reason_name
from ..linalg.shells import Operator, own_errors, precondition
from ..terms.form_term import FormTerm
from ..terms.stage_sum import StagePartials, StageSum
from ..terms.term import Instant
from ..variables.gradient import Gradient
from .linearisation import Linearisation
from .search import Search

_TOLERANCE, _MOST_ITERATIONS = 1e-13, 200


@dataclass
class Pairs:
    """Eigenvalues with a row for each one's vector; or their changes, or weights on them."""

    values: Array
    vectors: Array


class Eigenpairs:
    """Those of one solve. Every method is collective.

    ``count`` reaches to the end of a cluster; the few pairs above it speed up the solves.
    """

    def __init__(self, small: Linearisation, search: Search, count: int, tolerance: float) -> None:
        self._small, self._layout, self._search = small, small.layout, search
        with located("The search for modes failed"):
            values, self._basis, noise = search.find(count)
        self._values = values
        is_apart = np.abs(np.diff(values)) > tolerance * np.abs(values[1:]) + noise[1:]
        self._groups = np.append(0, np.cumsum(is_apart))
        self.count = int(np.searchsorted(self._groups, self._groups[count - 1], side="right"))
        self._masses = search.product(-1, self._basis)

    @property
    def values(self) -> Array:
        return self._values[: self.count]

    @property
    def vectors(self) -> Array:
        return self._basis[: self.count]

    @property
    def clusters(self) -> list[Array]:
        """The numbers of the modes of each repeated eigenvalue."""
        groups = self._groups[: self.count]
        return [np.flatnonzero(groups == g) for g in np.flatnonzero(np.bincount(groups) > 1)]

    def as_subspace(self) -> None:
        """Take all ``count`` modes as one group, for what depends only on their span."""
        self._groups[: self.count] = 0

    def overlaps(self, vectors: Array) -> Array:
        """``vectors[i] . M phi_j``."""
        return self._search.inner(vectors, self._masses[: self.count])

    def flip(self, which: Array) -> None:
        """Change some modes' signs."""
        self._basis[which] *= -1
        self._masses[which] *= -1

    def tangent(self, change: FormTerm) -> Pairs:
        """The change in the pairs, for a change in the equation."""
        pairs = Pairs(np.zeros(self.count), np.zeros_like(self.vectors))
        for i, (value, vector) in enumerate(zip(self.values, self.vectors, strict=True)):
            force = change.multiply(self.jets(vector, -value * vector))
            inertia = change.multiply(self.jets(0, vector))
            pairs.values[i] = self._dots(force)[i]
            pairs.vectors[i] = -self._solve(i, force) - self._in_group(i, inertia) / 2
        return pairs

    def adjoint(self, weights: Pairs, gradient: Gradient) -> Pairs:
        """Add the derivative of the weighted pairs, with one solve for each weighted vector.

        Returns the multipliers: a number for each normalisation, and a vector for each equation.
        """
        multipliers = Pairs(np.zeros(self.count), np.zeros_like(self.vectors))
        terms = []
        for i in self.weighted(weights):
            value, vector, weight = self.values[i], self.vectors[i], weights.vectors[i]
            multipliers.values[i] = -self._dots(weight)[i]
            multipliers.vectors[i] = weights.values[i] * vector - self._solve(i, weight)
            terms.append((multipliers.vectors[i], self.jets(vector, -value * vector)))
            if self._dots(weight).any():
                terms.append((-self._in_group(i, weight) / 2, self.jets(0, vector)))
        self._add(self._small.equation.partials, terms, gradient)
        return multipliers

    def curvature(
        self, multipliers: Pairs, change: FormTerm, changes: Pairs, product: Gradient
    ) -> Pairs:
        """The derivative of the Lagrangian's change, for simple eigenvalues.

        The part by the variables is added to ``product``, and that by the pairs is returned.
        """
        weights = Pairs(np.zeros(self.count), np.zeros_like(self.vectors))
        equation, by_data, by_pairs = self._small.equation, [], []
        for i in self.weighted(multipliers):
            value, phi, d_value, d_phi = (
                part[i] for part in (self.values, self.vectors, changes.values, changes.vectors)
            )
            sigma, psi = multipliers.values[i], multipliers.vectors[i]
            momentum = change.multiply(self.jets(0, phi)) + equation.multiply(self.jets(0, d_phi))
            weights.values[i] = -self._search.inner(psi[None], momentum[None]).item()
            weights.vectors[i] = sigma * momentum + change.multiply(self.jets(psi, -value * psi))
            weights.vectors[i] -= d_value * equation.multiply(self.jets(0, psi))
            by_data += [(psi, self.jets(phi, -value * phi)), (sigma / 2 * phi, self.jets(0, phi))]
            by_pairs += [
                (psi, self.jets(d_phi, -value * d_phi - d_value * phi)),
                (sigma * phi, self.jets(0, d_phi)),
            ]
        self._add(change.partials, by_data, product)
        self._add(equation.partials, by_pairs, product)
        return weights

    def weighted(self, weights: Pairs) -> Array:
        """The numbers of the modes that have any weight."""
        has_vector = np.any(self._layout.comm.allgather(weights.vectors.any(axis=1)), axis=0)
        return np.flatnonzero(has_vector | (weights.values != 0))

    def jets(self, for_stiffness: Array | float, for_mass: Array) -> Array:
        """Those on which the equation gives ``K for_stiffness + M for_mass``."""
        jets = self._layout.zeros(self._small.order + 1)
        jets[0], jets[-1] = for_stiffness, for_mass
        return jets

    def _add(self, partials: StagePartials, terms: list[tuple[Array, Array]], to: Gradient) -> None:
        total = StageSum(partials, to, len(terms))
        for multiplier, jets in terms:
            self._layout.load(jets)
            self._layout.write(multiplier, self._layout.multipliers)
            total.add(multiplier, Instant(jets))
        total.flush()

    def _dots(self, force: Array, basis: Array | None = None) -> Array:
        dots: Array = self._search.inner(self._basis if basis is None else basis, force[None])[:, 0]
        return dots

    def _in_group(self, i: int, force: Array) -> Array:
        part: Array = (self._dots(force) * (self._groups == self._groups[i])) @ self._basis
        return part

    def _solve(self, i: int, force: Array) -> Array:
        """``S_i force``: by their eigenvalues for the modes that are known, and else by GMRES."""
        value, search, layout = self._values[i], self._search, self._layout
        dots, is_other = self._dots(force), self._groups != self._groups[i]
        known = np.divide(dots, self._values - value, out=0 * dots, where=is_other) @ self._basis

        def unknown_part(right: Array) -> Array:
            solution = search.shifted.solve(right - self._dots(right) @ self._masses)
            part: Array = solution - self._dots(solution, self._masses) @ self._basis
            return part

        right = self._small.subspace.restrict(force - dots @ self._masses)
        left, whole = np.diag(search.inner(*[np.array([right, force])] * 2))
        if left <= _TOLERANCE**2 * whole:
            return known
        shifted = Operator(
            lambda x: self._small.equation.multiply(self.jets(x, -value * x)), unknown_part
        )
        solution, krylov = layout.zeros(), PETSc.KSP().create(layout.comm)
        try:
            with located(f"The solve for the derivative of mode {i} failed"), own_errors():
                krylov.setOperators(shifted.matrix(layout.size, layout.comm))
                krylov.setType("gmres")
                krylov.setGMRESRestart(_MOST_ITERATIONS // 4)
                krylov.setTolerances(rtol=10 * _TOLERANCE, atol=0, max_it=_MOST_ITERATIONS)
                precondition(krylov)
                krylov.solve(
                    *(PETSc.Vec().createWithArray(x, comm=layout.comm) for x in (right, solution))
                )
            reason = krylov.getConvergedReason()
        finally:
            krylov.destroy()
            shifted.release()
        if reason < 0:
            raise SolverError(
                f"The solve for the derivative of mode {i} failed "
                f"({reason_name(PETSc.KSP.ConvergedReason, reason)}). Ask for a few more modes."
            )
        total: Array = known + solution
        return total
