"""A shape optimisation that makes a new mesh whenever its cells have worn."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from dolfinx import fem

from .. import optimize
from .._arguments import require_count, require_positive
from .._machine import notify
from .._parallel import comm_of, fail_together, on_any_rank
from ..engine.derived import Derived, sources_behind
from ..engine.transfer import Transfer
from ..io.meshes.domain import Domain
from ..optimize.bounds import Bounds
from ..optimize.program import Constraints
from ..optimize.progress import Stop, Watcher
from ..sensitivity.reduced import ReducedFunctional
from ..sensitivity.riesz import Riesz
from ..storage.strategies import Folder, as_path
from ..variables.expressions import Terminal, Timed, among
from ..variables.shape import Shape
from ..variables.spaces import same_mesh
from . import _quality, _remeshing
from ._mmg import library
from ._saving import MeshArchive


@dataclass(frozen=True, eq=False)
class Setup:
    """A shape optimisation on one mesh, whose controls leave that mesh where it is at first.

    Args:
        J: The objective, with a ``Shape`` among its controls or a ``MeshMotion`` among its
            problems.
        bounds: As for ``adjointfem.minimize``.
        constraints: Likewise.
        riesz: Likewise.
        carried: By name, the functions and constants that take the last mesh's values: other
            controls, data, and the first guesses of nonlinear states.

    Example:
        >>> J = af.ReducedFunctional(u * dx, problem, [af.Shape(mesh), k])
        >>> setup = meshing.Setup(J, riesz="H1", carried={"k": k})
    """

    J: ReducedFunctional
    _: KW_ONLY
    bounds: Bounds = None
    constraints: Constraints = ()
    riesz: Riesz = "L2"
    carried: Mapping[str, Terminal] | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.J, ReducedFunctional) and self._shapes):
            raise TypeError(
                "A Setup takes a ReducedFunctional with a Shape among its controls, or a "
                "MeshMotion among its problems."
            )
        drives = [*self._shapes, *sources_behind(self._shapes)]
        for name, value in self._carried.items():
            if not isinstance(value, fem.Function | fem.Constant) or isinstance(
                value, Derived | Timed
            ):
                raise TypeError(
                    f"The carried {name!r} must be a plain Function or Constant, or a state."
                )
            if among(value, drives):
                raise ValueError(
                    f"The carried {name!r} moves the mesh, and a new mesh has moved already. Leave "
                    "it out."
                )
        for control in self.J._controls.terminals:
            if not among(control, [*drives, *self._carried.values()]):
                raise ValueError(
                    "A control that does not move the mesh would start again on each new one. List "
                    "it in carried."
                )

    @property
    def _carried(self) -> Mapping[str, Terminal]:
        return self.carried or {}

    @property
    def _shapes(self) -> list[Shape]:
        return [s for s in (*self.J._controls.terminals, *self.J._problems) if isinstance(s, Shape)]


@dataclass(frozen=True)
class RemeshedResult(optimize.OptimizationResult):
    """An ``OptimizationResult`` over all meshes, whose numbers from 0 are the history's ``stage``.

    Example:
        >>> def setup(domain):
        ...     shape, x = af.Shape(domain.mesh), ufl.SpatialCoordinate(domain.mesh)
        ...     J = af.ReducedFunctional((inner(x, x) - 1) * domain.dx, [], shape)
        ...     return meshing.Setup(J, riesz="H1")
        >>> meshing.minimize(setup, domain, max_iterations=1, progress=False).domain.boundary_names
        ('left', 'right')
    """

    domain: Domain = field(kw_only=True)
    """The last one, in its final shape."""
    setup: Setup = field(kw_only=True)
    """That on it."""


def minimize(
    setup: Callable[[Domain], Setup],
    domain: Domain,
    *,
    least_angle: float | None = None,
    remesh: Callable[[Domain], Domain] | None = None,
    max_iterations: int = 200,
    callback: Watcher | None = None,
    restart: Folder | None = None,
    **options: Any,
) -> RemeshedResult:
    """Minimise over shapes, and mesh again whenever the cells have worn. Collective.

    No iterate has an angle under ``least_angle``. Once a mesh's least angle has fallen halfway to
    that, a new one is made, set up, and given the ``carried`` values. ``rtol`` goes on being a part
    of the very first optimality.

    Args:
        setup: Builds the problem on a ``Domain``, and returns its ``Setup``.
        domain: The first one, which is moved.
        least_angle: In degrees. By default it is a third of each new mesh's own.
        remesh: Makes a ``Domain`` with the same groups. By default it is ``meshing.remesh``.
        max_iterations: The most, on all meshes together.
        callback: As for ``adjointfem.minimize``.
        restart: A folder for the meshes and iterates. The same script goes on from there.
        options: ``method``, ``rtol``, ``atol``, ``constraint_tolerance``, ``target`` and
            ``progress``, as for ``adjointfem.minimize``.

    Example:
        >>> def setup(domain):  # whose best shape is the unit disc
        ...     shape, x = af.Shape(domain.mesh), ufl.SpatialCoordinate(domain.mesh)
        ...     J = af.ReducedFunctional((inner(x, x) - 1) * domain.dx, [], shape)
        ...     return meshing.Setup(J, riesz="H1")
        >>> meshing.minimize(setup, domain, max_iterations=2, progress=False).iterations
        2
    """
    _check(setup, domain, least_angle, max_iterations, options)
    if remesh is None:
        remesh = _remeshing.remesh
        library()  # so that its lack shows now, and not after hours
    archive = None if restart is None else MeshArchive(as_path(restart), domain)
    history = archive.history if archive else None
    if archive and history is not None:
        domain = archive.domain()
    current = _set_up(setup, domain)
    if archive and history is not None:
        archive.load(current._carried)
    while True:
        result, is_worn = _descend(
            current, domain, history, least_angle, max_iterations, callback, archive, options
        )
        history = _joined(history, result.history)
        if not is_worn or history.iteration[-1] >= max_iterations:
            break
        last, domain = current, remesh(domain)
        if not isinstance(domain, Domain):
            raise TypeError(f"remesh must return a Domain, not a {type(domain).__name__}.")
        if archive:
            domain = archive.reread(domain, history)
        current = _set_up(setup, domain)
        _carry(last._carried, current._carried)
        if archive:
            archive.commit(current._carried)
    reason = "iteration limit" if is_worn else result.reason
    return RemeshedResult(
        reason,
        result.message,
        result.multipliers,
        history,
        result.kkt_residual,
        domain=domain,
        setup=current,
    )


def _descend(
    setup: Setup,
    domain: Domain,
    before: np.recarray | None,
    least_angle: float | None,
    max_iterations: int,
    callback: Watcher | None,
    archive: MeshArchive | None,
    options: Mapping[str, Any],
) -> tuple[optimize.OptimizationResult, bool]:
    """The result on one mesh, and whether that has worn."""
    mesh, fresh = domain.mesh, _quality.least_angle(domain.mesh)
    floor = fresh / 3 if least_angle is None else least_angle
    if fresh <= floor:
        raise ValueError(
            f"A new mesh has an angle of {fresh:.3g} degrees, under the least_angle of {floor:g}. "
            "Lower that, or mesh more finely where the boundary is thin or sharp."
        )
    for shape in setup._shapes:
        shape.least_angle = floor
    if before is not None:
        wanted = options.get("rtol", 1e-6) * before.optimality[0]
        options = {**options, "atol": max(options.get("atol", 0), wanted)}
        if options.get("progress", True):
            notify(
                comm_of(mesh), f"a new mesh, {domain!r}, whose least angle is {fresh:.3g} degrees."
            )

    def watch(row: np.record) -> bool:
        with fail_together(comm_of(mesh)):
            answer = callback and callback(_joined(before, np.array([row]).view(np.recarray))[-1])
        if on_any_rank(comm_of(mesh), answer is True or answer is np.True_):
            return True
        if (angle := _quality.least_angle(mesh)) < (fresh + floor) / 2:
            raise Stop("worn mesh", f"the least angle has fallen to {angle:.3g} degrees.")
        return False

    result = optimize.minimize(
        setup.J,
        bounds=setup.bounds,
        constraints=setup.constraints,
        riesz=setup.riesz,
        max_iterations=max(
            max_iterations - (0 if before is None else int(before.iteration[-1])), 1
        ),
        callback=watch,
        restart=archive.present if archive else None,
        **options,
    )
    is_blocked = result.reason == "failed solves" and result.iterations > 0
    return result, is_blocked or result.reason == "worn mesh"


def _set_up(setup: Callable[[Domain], Setup], domain: Domain) -> Setup:
    made = setup(domain)
    if not isinstance(made, Setup):
        raise TypeError(f"setup must return a meshing.Setup, not a {type(made).__name__}.")
    if not all(same_mesh(shape.function_space.mesh, domain.mesh) for shape in made._shapes):
        raise ValueError("setup must build everything on the Domain that it is given.")
    return made


def _carry(old: Mapping[str, Terminal], new: Mapping[str, Terminal]) -> None:
    if set(old) != set(new):
        raise ValueError(f"Each Setup must carry the same names, not {[*old]} and then {[*new]}.")
    for name, target in new.items():
        if isinstance(target, fem.Function):
            target.x.array[:] = Transfer(old[name], target.function_space).x.array
        else:
            target.value = old[name].value


def _joined(before: np.recarray | None, rows: np.recarray) -> np.recarray:
    """The history, with one more mesh's rows counted on."""
    if before is None:
        return rows
    rows, last = rows.copy(), before[-1]
    rows.stage = last.stage + 1
    for name in ("iteration", "evaluations", "seconds"):
        rows[name] += last[name]
    return np.append(before, rows).view(np.recarray)


def _check(
    setup: object,
    domain: object,
    least_angle: object,
    iterations: object,
    options: Mapping[str, Any],
) -> None:
    if not (callable(setup) and isinstance(domain, Domain)):
        raise TypeError("meshing.minimize takes a function that returns a Setup, and a Domain.")
    if least_angle is not None:
        require_positive(least_angle, "least_angle", below=90)
    require_count(iterations, "max_iterations")
    known = {"method", "rtol", "atol", "constraint_tolerance", "target", "progress"}
    if others := sorted(set(options) - known):
        raise TypeError(
            f"meshing.minimize takes no {others[0]}. Bounds, constraints and riesz go in the "
            "Setup; for a continuation, call it once for each stage."
        )
