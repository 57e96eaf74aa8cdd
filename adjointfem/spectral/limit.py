"""A load at which a path of steady solutions turns back."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from .._arguments import require_count
from .._arrays import Array
from .._errors import SolverError
from ..engine.arc_length import ArcLength, ArcPath, solved
from ..engine.callbacks import Snapshot
from ..engine.derived import sources_behind
from ..engine.discretise import Condition, Residual, States, discretise, listed_conditions
from ..engine.guards import restored
from ..engine.load_stepping import Show
from ..engine.model import Model
from ..functionals.algebra import Bare, Functional
from ..problems.problem import Problem
from ..sweeps.system import System
from ..terms.variants import homogeneous
from ..variables.expressions import among, differentiate, substitute, total
from ..variables.state import State

_SAME_POINT = 1e-2
"""How far Newton may move the load from the path's own estimate, as a part of the way to it."""


class LimitProblem(Problem):
    """The load at which the path of ``R(u, load) = 0`` turns, as in a snap-through. Collective.

    It follows the path to near that point, and then solves Moore and Spence's equations: R = 0,
    with ``dR/du phi = 0`` for a mode phi whose mean square is 1. So ``load`` is a functional with
    all its derivatives. The user's own u and parameter keep their values.

    Args:
        R: The residual, as in ``SteadyProblem``.
        u: Its state, or its list of them.
        bcs: Its conditions, which must not hold the parameter.
        path: An ``ArcLength``. Its parameter's present value sets the direction and the scale.
        index: Which limit point, in the order of the path: 0 is the first, and 1 the next, at which
            the load begins to rise again.

    Attributes:
        load: The parameter's value there, as a functional.
        state: The solution there, shaped like u.
        mode: phi, likewise.

    Example:
        >>> load = fem.Constant(mesh, 1.0)
        >>> folded = (u * (2 - u) - k * load) * v * dx + 9 * inner(grad(u), grad(v)) * dx
        >>> limit = af.LimitProblem(folded, u, path=af.ArcLength(load))
        >>> af.ReducedFunctional(limit.load, limit, k)(2.0)
        0.5
    """

    def __init__(
        self,
        R: Residual,
        u: States,
        bcs: Sequence[Condition] = (),
        *,
        path: ArcLength,
        index: int = 0,
    ) -> None:
        if not isinstance(path, ArcLength):
            raise TypeError(f"A LimitProblem's path is an adjointfem.ArcLength, not {path!r}.")
        require_count(index + 1, "One more than the index")
        plain = discretise(R, u, bcs, load_stepping=path)
        plain.require_plain("A LimitProblem")
        if plain.order:
            raise ValueError("A LimitProblem's residual holds a time derivative. Leave that out.")
        if among(path.parameter, [*plain.boundary.terminals(), *sources_behind(plain.terminals)]):
            raise ValueError(
                "A LimitProblem's parameter must stand in the residual alone, and in no condition "
                "or design field. Where a support drives the path, maximise its reaction."
            )
        layout = plain.layout
        states = [State(f.function_space, f"{f.name} at the limit") for f in layout.states]
        modes = [State(f.function_space.clone(), f"mode of {f.name}") for f in layout.states]
        reals = fem.functionspace(layout.mesh, basix.ufl.real_element(layout.mesh.basix_cell(), ()))
        load = State(reals, "limit load")

        form = substitute(
            plain.form, dict(zip([*layout.states, path.parameter], [*states, load], strict=True))
        )
        rows = [
            differentiate(each, [multiplier], [ufl.TestFunction(f.function_space)])
            for each, functions in ((form, states), (differentiate(form, states, modes), modes))
            for multiplier, f in zip(layout.multipliers, functions, strict=True)
        ]
        test = ufl.TestFunction(reals)
        rows.append(
            total(
                (ufl.inner(mode, mode) - 1) * test * ufl.dx(mode.function_space.mesh)
                for mode in modes
            )
        )
        conditions = listed_conditions(bcs)
        conditions += homogeneous(plain.boundary, layout, [f.function_space for f in modes])
        model = discretise(rows, [*states, *modes, load], conditions)
        super().__init__(replace(model, load_path=_Approach(plain, index)))
        self.state: Any = plain.shaped(states)
        self.mode: Any = plain.shaped(modes)
        self.load: Functional = Bare(load * ufl.dx(layout.mesh)) / Bare(1 * ufl.dx(layout.mesh))


class _Approach:
    """Gives the extended equations their first guess."""

    def __init__(self, plain: Model, index: int) -> None:
        assert isinstance(plain.load_path, ArcPath)
        self._plain, self._path, self._index = plain, plain.load_path, index
        self._is_warm = False

    def follow(self, system: System, guess: Array, show: Show) -> tuple[Array, list[Array]]:
        if self._is_warm:
            with suppress(SolverError):
                return guess, solved(system, guess).record
        plain, layout, stepping = self._plain, self._plain.layout, self._path.stepping
        with restored(layout.states):
            near = self._path.limit(
                plain.system(plain.terminals, False, None),
                layout.read(layout.states),
                self._index,
                partial(Snapshot, state=plain.shaped(layout.states)),
            )
        *functions, load = system.layout.states
        count, mode = len(layout.states), near.tangent[:-1]
        layout.write(near.point[:-1], functions[:count])
        size = np.sqrt(layout.comm.allreduce(mode @ mode) / layout.global_size)
        layout.write(mode / size, functions[count:])
        load.x.array[:] = near.load
        result = solved(system, guess := system.layout.read(system.layout.states))
        system.load(result, -1)
        if abs(load.x.array[0] - near.load) > _SAME_POINT * abs(near.load - stepping.start):
            raise SolverError(
                f"The path turns near {near.load:.6g}, but at no simple limit point. Branches may "
                "cross there: add a small imperfection."
            )
        self._is_warm = stepping.warm_start
        return guess, result.record
