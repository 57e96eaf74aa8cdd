"""SciPy's methods, which run on rank 0 while all ranks evaluate."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy
from scipy.sparse.linalg import LinearOperator

from .._arrays import Array
from .._parallel import led_by_root
from ..sensitivity.operators import OperatorGram
from .gathering import Gathered
from .method import Method, refuse_constraints
from .program import Program
from .progress import Progress

_MOST_FOR_DENSE = 5000


class _Traits(NamedTuple):
    own_tests: Mapping[str, float]
    """The options that leave it to us to stop."""
    bounds: bool = False
    constraints: bool = False
    hessian: bool = False
    dense: bool = False


_METHODS = {
    "L-BFGS-B": _Traits({"ftol": 0, "gtol": 0, "maxfun": 2**30, "maxcor": 30}, bounds=True),
    "SLSQP": _Traits({"ftol": 1e-16}, bounds=True, constraints=True, dense=True),
    "trust-constr": _Traits(
        {"gtol": 0, "xtol": 1e-14, "barrier_tol": 1e-14},
        bounds=True,
        constraints=True,
        hessian=True,
    ),
    "BFGS": _Traits({"gtol": 0}, dense=True),
    "CG": _Traits({"gtol": 0}),
    "Newton-CG": _Traits({"xtol": 1e-16}, hessian=True),
    "trust-ncg": _Traits({"gtol": 0, "max_trust_radius": np.inf}, hessian=True),
}


@dataclass(frozen=True)
class SciPy(Method):
    """A method of ``scipy.optimize.minimize``. Rank 0 holds its vectors.

    It works in variables that make the inner product the dot product; for a control with bounds, in
    those that make its diagonal 1.

    Args:
        name: "SLSQP" and "trust-constr" take bounds and constraints, and "L-BFGS-B" bounds; "BFGS",
            "CG", "Newton-CG" and "trust-ncg" take neither.
        options: SciPy's options for that method.

    Example:
        >>> result = af.minimize(J, method=af.SciPy("SLSQP"), bounds=(0.5, 4), progress=False)
        >>> float(k)
        4.0
    """

    name: str = "L-BFGS-B"
    _: KW_ONLY
    options: Mapping[str, object] | None = None

    def __post_init__(self) -> None:
        names = {name.lower(): name for name in _METHODS}
        if not (isinstance(self.name, str) and self.name.lower() in names):
            raise ValueError(f"SciPy's method is one of {', '.join(_METHODS)}; not {self.name!r}.")
        object.__setattr__(self, "name", names[self.name.lower()])

    def _check(self, program: Program) -> None:
        traits = _METHODS[self.name]
        if not traits.constraints:
            refuse_constraints(program, self.name)
        if program.is_bounded() and not traits.bounds:
            raise ValueError(f'{self.name} takes no bounds. Use LBFGS() or SciPy("L-BFGS-B").')
        if traits.dense and program.flat.global_size > _MOST_FOR_DENSE:
            raise ValueError(
                f"{self.name} keeps a dense matrix, so it serves up to {_MOST_FOR_DENSE} entries, "
                f"not {program.flat.global_size}. Use LBFGS(), MMA() or AugmentedLagrangian()."
            )
        for block, part in zip(program.product.blocks, program.flat.blocks, strict=True):
            if isinstance(block.gram, OperatorGram):
                raise ValueError(
                    "SciPy needs an inner product's matrix, which a RieszMap or a prior lacks. Use "
                    "LBFGS(), NewtonKrylov() or AugmentedLagrangian()."
                )
            if program.is_bounded(part) and not block.is_local:
                raise ValueError(
                    'SciPy can keep bounds only with the riesz "L2" or "l2". Use LBFGS() or '
                    "AugmentedLagrangian()."
                )

    def _iterate(self, progress: Progress) -> str:
        gathered = Gathered(progress)
        return led_by_root(
            progress.program.comm, lambda call: self._lead(gathered, call), gathered.serve
        )

    def _lead(self, gathered: Gathered, call: Callable[..., Any]) -> str:
        traits, client = _METHODS[self.name], gathered.client(call)
        options = {"maxiter": 2**30, **traits.own_tests, **(self.options or {})}
        arguments: dict[str, Any] = {"callback": lambda y, *_: client.accept(y)}

        def slope(y: Array) -> Array:
            # SLSQP's callback sees trial points, but it differentiates only at iterates.
            if self.name == "SLSQP":
                client.accept(y)
            return client.slopes(y)[0]

        if self.name == "SLSQP":
            del arguments["callback"]
        if traits.hessian:
            arguments["hessp"] = lambda y, direction: client.curvatures(y, direction)[0]
        start, (lower, upper) = gathered.start, gathered.bounds
        if self.name == "trust-constr":  # an interior method
            margin = np.minimum(1e-2 / np.sqrt(len(start)), (upper - lower) / 4)
            start = np.clip(start, lower + margin, upper - margin)
        if np.isfinite(gathered.bounds).any():
            arguments["bounds"] = scipy.optimize.Bounds(lower, upper, keep_feasible=True)
        if len(is_equality := gathered.is_equality):
            arguments["constraints"] = _constraints(client, is_equality, traits.hessian)
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "Unknown solver options")
            try:
                result = scipy.optimize.minimize(
                    lambda y: client.rows(y)[0],
                    start,
                    method=self.name,
                    jac=slope,
                    options=options,
                    **arguments,
                )
            except scipy.optimize.OptimizeWarning as warning:
                raise ValueError(
                    f"{warning}. Correct the options of SciPy({self.name!r})."
                ) from None
        client.accept(result.x)
        return f"{self.name} ended ({result.message})"


def _constraints(client: Any, is_equality: Array, with_hessian: bool) -> list[Any]:
    def part(rows: Array, lower: float) -> scipy.optimize.NonlinearConstraint:
        def hessian(y: Array, weights: Array) -> LinearOperator:
            return LinearOperator(
                (len(y), len(y)),
                lambda d: weights @ client.curvatures(y, d.ravel())[rows],
                dtype=float,
            )

        return scipy.optimize.NonlinearConstraint(
            lambda y: client.rows(y)[rows],
            lower,
            0,
            jac=lambda y: client.slopes(y)[rows],
            **({"hess": hessian} if with_hessian else {}),
        )

    kinds = ((1 + np.flatnonzero(is_equality), 0), (1 + np.flatnonzero(~is_equality), -np.inf))
    return [part(rows, lower) for rows, lower in kinds if len(rows)]
