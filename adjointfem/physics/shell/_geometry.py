"""A surface's axes, sizes and points of quadrature, and its strain without locking."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from ..._arrays import Array
from ..._machine import notify
from ..._parallel import comm_of
from ...assembly.nodal import place_of
from ...variables.expressions import Expr
from ...variables.spaces import cell_dofs, owned_cells
from .._arrays import entries
from .._parameters import Parameter, as_parameter

_CORNERS = np.array([[0.0, 0], [1, 0], [0, 1]])
_NEARLY_FLAT = 0.7
"""The cosine between two cells above which a fold does not explain opposite normals."""


class Slopes(NamedTuple):
    """A vector's first and second derivatives, along the axes that the membrane strain uses."""

    first: Expr
    second: Expr

    def plus(self, other: "Slopes", factor: float) -> "Slopes":
        return Slopes(self.first + factor * other.first, self.second + factor * other.second)


class Surface:
    """Collective."""

    def __init__(self, mesh: Mesh, direction: Parameter, outward: Parameter) -> None:
        self.mesh, self._jacobian = mesh, ufl.Jacobian(mesh)
        self._is_simplex, self._is_checked = mesh.ufl_cell().is_simplex, outward is not None
        rim = [0, 1, 2] if self._is_simplex else [0, 1, 3, 2]
        self._rims = mesh.geometry.dofmaps[0][:, rim]
        x = mesh.geometry.x[self._rims]
        self._areas = np.cross(x[:, 2] - x[:, 0], x[:, -1] - x[:, 1]) / 2

        first, normal = self._jacobian[:, 0], ufl.cross(self._jacobian[:, 0], self._jacobian[:, 1])
        if outward is not None:
            normal *= ufl.sign(ufl.dot(normal, as_parameter(outward, "outward", [(3,)])))
            self._require_away(outward, lambda cosines: cosines < 1e-3, "outward lies in")
        self.normal = _unit(normal)
        if direction is not None:
            given = as_parameter(direction, "direction", [(3,)])
            first = given - ufl.dot(given, self.normal) * self.normal
            self._require_away(
                direction, lambda cosines: cosines > 0.9999, "direction is normal to"
            )
        self.tangents = [along := _unit(first), ufl.cross(self.normal, along)]
        self._axes = ufl.as_matrix([[axis[i] for i in range(3)] for axis in self.tangents])

    def along(self, field: Expr) -> list[Expr]:
        """The derivatives along the two tangents."""
        return [ufl.dot(ufl.grad(field), tangent) for tangent in self.tangents]

    def slopes(self, field: Expr | None = None) -> Slopes:
        """Those of a displacement, or with none of the position."""
        if not self._is_simplex:
            return Slopes(self._axes.T if field is None else ufl.grad(field) * self._axes.T, 0)
        first = self._jacobian if field is None else ufl.grad(field) * self._jacobian
        return Slopes(first, ufl.dot(ufl.grad(first), self._jacobian))

    def stretch(self, a: Slopes, b: Slopes) -> Expr:
        """The symmetric part of the product of two vectors' derivatives, as a strain.

        On a triangle that is a quadratic, which would lock. Its place is taken by the linear strain
        with the same mean, and the same stretch at each edge's two Gauss points, as in MITC6.
        """
        if not self._is_simplex:
            (xx, xy), (yx, yy) = (
                [ufl.dot(a.first[:, i], b.first[:, j]) for j in (0, 1)] for i in (0, 1)
            )
            return ufl.as_vector([xx, yy, xy + yx])
        rr, qq, ss = (self._along_edge(a, b, edge) for edge in range(3))
        rs, dual = (rr + ss - qq) / 2, ufl.inv(self._axes * self._jacobian)
        strain = dual.T * ufl.as_matrix([[rr, rs], [rs, ss]]) * dual
        return ufl.as_vector([strain[0, 0], strain[1, 1], 2 * strain[0, 1]])

    def _along_edge(self, a: Slopes, b: Slopes, edge: int) -> Expr:
        order = (edge + np.array([1, 2])) % 3
        along, up = (ufl.as_vector(x.tolist()) for x in _CORNERS[order] - _CORNERS[edge])
        s, t = (self._barycentric[i] for i in order.tolist())
        (a_ss, a_st), (b_ss, b_st) = (
            [ufl.dot(ufl.dot(each.second, along), axis) for axis in (along, up)] for each in (a, b)
        )
        return (
            ufl.dot(a.first * along, b.first * along)
            - ufl.dot(a_ss, b_ss) * (s**2 - s + 1 / 6)
            - (ufl.dot(a_ss, b_st) + ufl.dot(a_st, b_ss)) * (s - 1 / 4) * t
            - ufl.dot(a_st, b_st) * (t - 1 / 2) * t
        )

    @cached_property
    def _barycentric(self) -> list[Expr]:
        reference = self._filled(("DG", 1, (2,)), _CORNERS.ravel())
        return [1 - reference[0] - reference[1], reference[0], reference[1]]

    @cached_property
    def size_squared(self) -> fem.Function:
        """That of each cell, as the mesh is now."""
        sizes = (1 + self._is_simplex) * np.linalg.norm(self._areas, axis=1)
        return self._filled(("DG", 0), sizes[:, None])

    @cached_property
    def shear_slack(self) -> fem.Function:
        """D times the shear flexibility that a distorted cell needs, to bend freely.

        It widens a free edge's boundary layer, so it goes by the shortest side.
        """
        x = self.mesh.geometry.x[self._rims]
        squares = np.sum((x - np.roll(x, 1, axis=1)) ** 2, axis=2).min(axis=1, keepdims=True)
        return self._filled(("DG", 0), (4e-3 if self._is_simplex else 4e-4) * squares)

    @cached_property
    def is_reduced(self) -> fem.Function:
        """It marks the reduced rule's points in the mean of that and the full one."""
        rules = [basix.make_quadrature(self.mesh.basix_cell(), degree) for degree in (2, 4)]
        points, weights = (np.concatenate(parts) for parts in zip(*rules, strict=True))
        element = basix.ufl.quadrature_element(
            self.mesh.basix_cell(), points=points, weights=weights / 2
        )
        return self._filled(element, np.arange(len(points)) < len(rules[0][1]))

    @cached_property
    def at_points(self) -> fem.Function:
        """A factor of one that brings that rule, where UFL would estimate an absurd degree."""
        return self._filled(self.is_reduced.ufl_element(), np.ones(1))

    @cached_property
    def at_samples(self) -> fem.Function:
        """A factor of one that has only the reduced rule's points, where strains are accurate."""
        return self._filled(
            basix.ufl.quadrature_element(self.mesh.basix_cell(), degree=2), np.ones(1)
        )

    def _filled(self, element: object, values: Array) -> fem.Function:
        function = fem.Function(fem.functionspace(self.mesh, element), name="A shell's stress")
        function.x.array[cell_dofs(function.function_space)] = values
        return function

    def _require_away(
        self, vector: Parameter, is_bad: Callable[[Array], Array], fault: str
    ) -> None:
        if (numbers := entries(vector, "A vector")).dtype == object:
            return
        sizes = np.linalg.norm(self._areas, axis=1) * np.linalg.norm(numbers)
        with np.errstate(invalid="ignore"):
            bad = is_bad(np.abs(self._areas @ numbers) / sizes) | (sizes == 0)
        if place := self._place(self.mesh.geometry.x[self._rims[bad]].mean(axis=1)):
            raise ValueError(
                f"The shell's {fault} its cell at {place}. Give a vector that suits each cell, as "
                "UFL or as a function."
            )

    def note_if_unoriented(self) -> None:
        """Tell, once, of neighbours that lie flat but have opposite normals. Collective."""
        if self._is_checked:
            return
        self._is_checked, comm, cells = True, comm_of(self.mesh), owned_cells(self.mesh)
        starts = self.mesh.geometry.input_global_indices[self._rims[cells]]
        normals = self._areas[cells] / np.linalg.norm(self._areas[cells], axis=1, keepdims=True)
        ends, x = np.roll(starts, -1, axis=1), self.mesh.geometry.x[self._rims[cells]]
        # Such cells run along their edge in the same sense.
        rows = np.dstack([starts, ends, np.broadcast_to(normals[:, None], x.shape), x]).reshape(
            -1, 8
        )
        rows = np.concatenate(
            comm.alltoall([rows[rows[:, 0] % comm.size == r] for r in range(comm.size)])
        )
        rows = rows[np.lexsort(rows[:, :2].T)]
        is_flipped = (rows[1:, :2] == rows[:-1, :2]).all(axis=1)
        is_flipped &= np.sum(rows[1:, 2:5] * rows[:-1, 2:5], axis=1) < -_NEARLY_FLAT
        if place := self._place(rows[1:][is_flipped, 5:]):
            notify(
                comm,
                f"the shell's cells have opposite normals at {place}, so its top, its ply angles "
                "and a pressure change sides there. Give it outward=, a vector towards its top.",
            )

    def _place(self, points: Array) -> str:
        found = [
            x for own in comm_of(self.mesh).allgather(sorted(points.tolist())[:1]) for x in own
        ]
        return place_of(np.array(min(found))) if found else ""


def _unit(vector: Expr) -> Expr:
    return vector / ufl.sqrt(ufl.dot(vector, vector))
