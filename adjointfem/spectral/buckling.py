"""The loads at which a structure buckles."""

from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem

from .._arguments import require_count, require_positive
from .._arrays import Array
from .._errors import SolverError
from ..assembly.layout import Layout
from ..engine.derived import Derived, sources_behind
from ..engine.discretise import Condition, Residual, States, discretise, listed_conditions
from ..engine.links import Link
from ..engine.model import Model
from ..engine.run_link import RunLink
from ..linalg.checks import largest
from ..linalg.shells import own_errors
from ..symbolic.prestress import AtRest
from ..terms.variants import with_value
from ..variables.expressions import (
    Timed,
    among,
    differentiate,
    is_timed,
    is_zero,
    substitute,
    total,
)
from ..variables.state import State
from .linearisation import Linearisation, shifts_of
from .modal import ProblemOfModes
from .modal_link import Scale, Spectrum
from .resolution import NOISE, SAFETY
from .search import Search

_ROUGH_STEPS = 30
_MARGIN = 1.25
"""How far below the estimate of the lowest eigenvalue the shift is."""
_TOO_FAR = 1e-7
"""A factor is no number if one of the other sign is less by this."""


class BucklingProblem(ProblemOfModes):
    """The least positive factors of ``(K + factor G) phi = 0``. Collective.

    It solves R's linearisation about rest for the response to a unit of ``load``. G is the change
    in R's Jacobian along that response, and K the Jacobian under any loads that ``load`` does not
    scale. Both must be symmetric, and K positive. Parts may be in tension or in shear.

    ``factors`` is a vector ``Constant`` in rising order, and ``modes[i]`` is shaped like u, with
    ``phi . K phi = 1``. Functionals and later problems may use them. The values of u and ``load``
    play no part.

    Args:
        R: A geometrically nonlinear residual. Any time derivatives are left out. If you write a
            beam, a plate or a shell yourself, mark its forces with ``prestress``.
        u: Its state, or its list of them.
        bcs: Its conditions, whose values may hold ``load``.
        load: The scalar ``Constant`` that scales the loads.
        modes: How many to find.
        cluster_tolerance: As in ``ModalProblem``.

    Attributes:
        factors: The critical values of ``load``.
        response: The linear solution where it is 1, shaped like u.

    Example:
        >>> load = fem.Constant(mesh, 1.0)
        >>> softened = (k * inner(grad(u), grad(v)) - load * u * v) * dx
        >>> buckling = af.BucklingProblem(softened, u, bcs, load=load, modes=1)
        >>> af.ReducedFunctional(buckling.factors[0], buckling, k)()  # pi^2 / 4 on a fine mesh
        2.4983
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        load: fem.Constant,
        modes: int,
        cluster_tolerance: float = 1e-8,
    ) -> None:
        require_count(modes, "modes")
        require_positive(cluster_tolerance, "cluster_tolerance", below=1e-3)
        if not isinstance(load, fem.Constant) or isinstance(load, Timed) or load.ufl_shape:
            raise TypeError(
                "A BucklingProblem's load is a scalar fem.Constant that scales the loads."
            )
        self._small = small = _Pencil(R, u, bcs, load)
        self._spectrum = Spectrum(small, modes, cluster_tolerance, _FACTORS, _CriticalSearch)
        self.factors: fem.Constant = self._spectrum.scaled
        self.response = small.model.shaped(small.response)


def _factors(values: Array) -> tuple[Array, Array, Array]:
    return -1 / values, values**-2, -2 * values**-3


_FACTORS = Scale(lambda value: f"factor {-1 / value:.8g}", _factors)


class _Response(Derived, State):
    """A state of a linear problem that any chain solves by itself."""

    _run: RunLink

    def _compute(self) -> None:
        self._run.solve()

    def _link(self) -> Link:
        return self._run


class _Pencil(Linearisation):
    """``G w + K w'``, whose lowest eigenvalues are ``-1 / factor``."""

    def __init__(
        self, R: Residual, u: States, bcs: Sequence[Condition], load: fem.Constant
    ) -> None:
        self._conditions, self._load = listed_conditions(bcs), load
        super().__init__(R, u, self._conditions, "BucklingProblem")

    def _linearised(self, model: Model, layout: Layout) -> ufl.Form:
        states, load = model.layout.states, self._load
        if not among(load, model.terminals) or among(load, sources_behind(model.terminals)):
            raise ValueError(
                "A BucklingProblem's load must stand in the residual or in a condition, and in no "
                "design field. Multiply the loads by it."
            )
        rates = model.layout.functions_up_to(model.order)[len(states) :]
        form = substitute(model.form, {rate: ufl.zero(*rate.ufl_shape) for rate in rates})
        if is_timed(form) or model.boundary.moves:
            raise ValueError("A BucklingProblem's loads cannot vary in time. Use fem.Constants.")
        rest, modes = AtRest(states, load), layout.functions(0)
        stiffness = rest.stiffness(form, layout.functions(1))
        dead = rest.value(form)
        values = [None if isinstance(bc, fem.DirichletBC) else bc.value for bc in self._conditions]  # type: ignore[union-attr]
        self.response = self._solved(model, rest, form, 1)
        geometric = rest.geometric_stiffness(form, self.response, 1, modes)
        if not (is_zero(dead) and all(x is not None and is_zero(rest.value(x)) for x in values)):
            still = self._solved(model, rest, form, 0)
            stiffness += rest.geometric_stiffness(form, still, 0, layout.functions(1))
            geometric -= rest.geometric_stiffness(form, still, 0, modes)
        if is_zero(geometric):
            raise ValueError(
                "No load changes this residual's stiffness, so nothing buckles. It must be "
                "geometrically nonlinear: use a hyperelastic solid, or large_rotations=True."
            )
        return total([geometric, stiffness])

    def _solved(self, model: Model, rest: AtRest, form: ufl.Form, load: int) -> list[_Response]:
        """The linear response to the dead loads and so many units of the others."""
        functions = [_Response(f.function_space, f"response of {f.name}") for f in rest.states]
        linear = total([rest.value(form), rest.change(form, functions, load)])
        rows = [
            differentiate(linear, [multiplier], [ufl.TestFunction(f.function_space)])
            for multiplier, f in zip(model.layout.multipliers, functions, strict=True)
        ]
        bcs = [
            with_value(condition, lambda g: rest.value(g) + rest.change(g, functions, load))
            for condition in self._conditions
        ]
        run = RunLink(discretise(rows, functions, bcs), keep=True)
        for function in functions:
            function._run, function._sources = run, run.inputs
        return functions


class _CriticalSearch(Search):
    """Its mass is the stiffness, so the eigenvalues of both signs are real."""

    def find(self, count: int) -> tuple[Array, Array, Array]:
        with own_errors():
            values, vectors = self._lowest(count)
        self._require_small_residuals(values[:count], vectors[:count])
        stiffness = self.inner(vectors**2, self._diagonal(-1)[None])[:, 0]
        return values, vectors, NOISE * np.abs(values) * stiffness / SAFETY

    def _begin(self, count: int) -> int:
        self._equation.assemble_matrix(self.shifted.matrix, shifts_of(np.array([0.0, 1.0])))
        self.shifted.update()
        estimates = self._extremes()
        if not (size := np.abs(estimates).max()):
            raise SolverError("the load causes no stress. Check that it multiplies the loads.")
        bound = -_TOO_FAR * size
        if np.sum(estimates < bound) < count and (found := self._count_below(bound)) < count:
            raise SolverError(
                f"only {found} factors are positive, not {count}: too little is in compression. "
                "Reverse the loads, or ask for fewer modes."
            )
        self._move_shift(_MARGIN * min(estimates[0], bound))
        # Where tension outweighs compression, a few steps tell little of the latter.
        if estimates[0] > -0.1 * size and self._count_below(self._shift):
            self._lower_shift()
        return self._layout.global_size - self._layout.comm.allreduce(
            len(self._small.subspace.held)
        )

    def _floor(self, k: int) -> Array | float:
        """G's rows cancel where there is no stress, so K's set their scale."""
        if k:
            return 0.0
        geometric, elastic = np.abs(self._diagonal(0)), np.abs(self._diagonal(-1))
        ratios = np.divide(geometric, elastic, out=0 * elastic, where=elastic > 0)
        floor: Array = largest(self._layout, ratios)[0] * elastic
        return floor

    def _extremes(self) -> Array:
        """Ritz values from a few steps of Lanczos's method on ``K^-1 G``, in rising order."""
        basis, masses, vector = self._layout.zeros(0), self._layout.zeros(0), self._probes()[0]
        for _ in range(_ROUGH_STEPS):
            vector = self.shifted.solve(self.product(0, vector[None])[0])
            before = self.inner(vector[None], self.product(-1, vector[None])).item()
            for _ in range(2):
                vector -= self.inner(masses, vector[None])[:, 0] @ basis
            [mass] = self.product(-1, vector[None])
            square = self.inner(vector[None], mass[None]).item()
            if min(before, square) < -1e-8 * abs(before):
                raise _unstable()
            if square <= 1e-16 * before:
                break
            vector /= np.sqrt(square)
            basis, masses = np.vstack([basis, vector]), np.vstack([masses, mass / np.sqrt(square)])
        return self._ritz(basis, self.product(0, basis))[0] if len(basis) else np.zeros(1)


def _unstable() -> SolverError:
    return SolverError(
        "the stiffness is not positive with no load. The loads that are not scaled may have "
        "buckled it already; and it takes no multiplier and no pressure field."
    )
