"""Refuse joints that repeat a constraint, or that the start of a run violates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy.linalg
import ufl

from .._arrays import Array
from ..variables.expressions import Expr, components
from ._assembly import Assembly
from ._frames import Frame, rate
from ._joints import Joint

_DEPENDENT = 1e-8
_VIOLATED = 1e-6
"""As a part of the system's size, or of its greatest speed."""


class JointChecks:
    """They look at the present values of the controls. Every method is collective."""

    def __init__(self, system: Assembly) -> None:
        self._system = system
        self._joints = [part for part in system._parts if isinstance(part, Joint)]
        self._frames = [part for part in system._parts if isinstance(part, Frame)]
        self._origins = _table([[frame.origin] for frame in self._frames])
        self._geometry = _table([[*joint._points, joint._freedom] for joint in self._joints])

    def require_independent(self) -> None:
        """Name the first joint whose constraints follow, in part, from earlier ones."""
        if not self._joints:
            return
        origins, geometry, size = self._places()
        rows: list[Array] = []
        basis = np.zeros((0, 6 * len(self._frames)))
        for joint, (start, end, *freedom) in zip(self._joints, geometry, strict=True):
            own = self._jacobian(
                joint, (start / size, end / size), origins / size, np.ravel(freedom)
            )
            left, values, right = np.linalg.svd(own - own @ basis.T @ basis, full_matrices=False)
            if (repeated := values < _DEPENDENT).any():
                raise self._redundant(joint, left[:, repeated].T @ own, rows)
            rows.append(own)
            basis = np.vstack([basis, right])

    def require_consistent(self) -> None:
        """Name the first joint that the loaded positions or velocities violate."""
        if not self._joints:
            return
        size = self._places()[2]
        speeds = self._evaluate(self._speeds) * [[1], [size]]
        scales = np.array([size, np.abs(speeds).max()])
        for joint, errors in zip(self._joints, self._evaluate(self._violations), strict=True):
            sizes = np.linalg.norm(errors, axis=1).reshape(2, 2)
            wrong = ~(sizes * [1, size] <= _VIOLATED * scales[:, None])
            for level, kind in np.argwhere(wrong)[:1]:
                raise ValueError(_violation(joint, level, kind, sizes[level, kind]))

    @cached_property
    def _speeds(self) -> Expr:
        return _table([[frame.velocity, frame.angular_velocity] for frame in self._frames])

    @cached_property
    def _violations(self) -> Expr:
        padded = [ufl.as_vector([*components(j.violation), 0, 0, 0][:6]) for j in self._joints]
        return _table([[violation, rate(violation)] for violation in padded])

    def _evaluate(self, table: Expr) -> Array:
        """Each row's vectors of three."""
        return self._system.evaluate(table).real.reshape(table.ufl_shape[0], -1, 3)

    def _places(self) -> tuple[Array, Array, float]:
        origins, geometry = self._evaluate(self._origins)[:, 0], self._evaluate(self._geometry)
        points = np.vstack([origins[[f._pose is not None for f in self._frames]], *geometry[:, :2]])
        return origins, geometry, float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0

    def _jacobian(
        self, joint: Joint, points: Sequence[Array], origins: Array, freedom: Array
    ) -> Array:
        """The constraints' rates, by each frame's velocity and spin, as the system starts."""
        relative = np.zeros((6, len(self._frames), 6))
        for sign, frame, point in zip((-1, 1), joint._frames, points, strict=True):
            if frame._pose is not None:
                place = self._frames.index(frame)
                relative[:, place] = sign * np.eye(6)
                relative[:3, place, 3:] = sign * np.cross(point - origins[place], np.eye(3))
        held = scipy.linalg.null_space(freedom[None]).T if joint._holds_rotation else np.eye(3, 6)
        jacobian: Array = held @ relative.reshape(6, -1)
        return jacobian

    def _redundant(self, joint: Joint, repeated: Array, rows: list[Array]) -> ValueError:
        others = []
        if rows:
            weights = np.abs(np.linalg.lstsq(np.vstack(rows).T, repeated.T)[0]).max(axis=1)
            owners = np.repeat(np.arange(len(rows)), list(map(len, rows)))
            others = [repr(self._joints[i].name) for i in np.unique(owners[weights > _DEPENDENT])]
        held = " and ".join(others) or "the frames' prescribed motion"
        return ValueError(
            f"The joint {joint.name!r} is redundant with {held}, in {len(repeated)} of its "
            "constraints, so its reactions have no one value. Leave it out, or free some "
            "directions: a planar loop of rigid bodies needs Spherical joints in place of some "
            "Revolute ones."
        )


def _table(rows: list[list[Expr]]) -> Expr | None:
    flat = [[scalar for vector in row for scalar in components(vector)] for row in rows]
    return ufl.as_matrix(flat) if rows else None


def _violation(joint: Joint, level: int, kind: int, size: float) -> str:
    first, second = (repr(frame.name) for frame in joint._frames)
    fault = [
        [f"its two points are {size:.3g} apart", f"it is turned by {size:.3g} radians"],
        [f"its two points part at a speed of {size:.3g}", f"its spins differ by {size:.3g}"],
    ][level][kind]
    cure = [
        "Let the points meet, and let a prescribed motion start from zero.",
        "Give the bodies an initial_motion that suits it, or start a prescribed motion from rest.",
    ][level]
    return (
        f"The joint {joint.name!r}, of {first} and {second}, is violated at the start: {fault}. "
        + cure
    )
