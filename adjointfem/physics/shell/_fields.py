"""A shell's space, the parts of its field, and its supports."""

from collections.abc import Iterable

import basix.ufl
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from ...terms.boundary import DirichletBC
from ...variables.expressions import Expr
from .._parameters import Parameter, as_parameter
from .._rotations import triple


def function_space(mesh: Mesh) -> fem.FunctionSpace:
    """Quadratic displacements and rotations, as ``sub(0)`` and ``sub(1)``. Collective.

    Args:
        mesh: Triangles or quadrilaterals in space, flat or quadratic.

    Example:
        >>> S = shell.function_space(shell.surface_mesh((lambda s, t: (s, t, s * t), (4, 4))))
        >>> s, r = af.State(S), ufl.TestFunction(S)
    """
    require_surface(mesh)
    vector = basix.ufl.element("Lagrange", mesh.basix_cell(), 2, shape=(3,))
    return fem.functionspace(mesh, basix.ufl.mixed_element([vector, vector]))


def displacement(u: Expr) -> Expr:
    """That of the mesh, in the global axes.

    Args:
        u: A shell's field, or its test function or rate.

    Example:
        >>> sag = shell.displacement(s)[2] * ufl.dx
    """
    return triple(_field(u), 0)


def rotation(u: Expr) -> Expr:
    """The axis of the section's rotation, times its angle.

    Args:
        u: A shell's field, or its test function or rate.

    Example:
        >>> twist = shell.rotation(s)[0] * ufl.ds
    """
    return triple(_field(u), 3)


def load(v: Expr, force: Parameter) -> Expr:
    """``-force . v``, of a force on the mesh that does not turn.

    Args:
        v: The test function of a shell's field.
        force: A vector: on a unit of area for ``dx``, and of length for ``ds``.

    Example:
        >>> snow = shell.load(r, (0, 0, -1e3)) * ufl.dx
    """
    return -ufl.dot(as_parameter(force, "A shell's load", [(3,)]), displacement(v))


def clamped(V: fem.FunctionSpace, facets: ArrayLike) -> list[DirichletBC]:
    """The conditions of no displacement and of no rotation, in that order. Collective.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the edge's facets.

    Example:
        >>> bcs = shell.clamped(S, rim)
    """
    return [DirichletBC(require_space(V).sub(part), 0, facets) for part in range(2)]


def simply_supported(
    V: fem.FunctionSpace, facets: ArrayLike, along: str = "xyz"
) -> list[DirichletBC]:
    """The conditions of no displacement along some axes. Collective.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the edge's facets.
        along: The axes. A diaphragm across y holds ``"xz"``.

    Example:
        >>> bcs = shell.simply_supported(S, rim, along="z")
    """
    return _held(V, 0, _numbers(along), facets)


def symmetry(V: fem.FunctionSpace, facets: ArrayLike, normal: str) -> list[DirichletBC]:
    """No displacement across a plane of symmetry, and no rotation out of it. Collective.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the facets in the plane.
        normal: The axis across it: ``"x"``, ``"y"`` or ``"z"``.

    Example:
        >>> bcs = shell.symmetry(S, rim, "x")
    """
    if len(across := _numbers(normal)) != 1:
        raise ValueError('A plane of symmetry has one normal: "x", "y" or "z".')
    return _held(V, 0, across, facets) + _held(V, 1, sorted({0, 1, 2} - {*across}), facets)


def require_surface(mesh: Mesh) -> None:
    if not isinstance(mesh, Mesh):
        raise TypeError(f"A shell needs a mesh, such as domain.mesh, not a {type(mesh).__name__}.")
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 3):
        raise ValueError(
            "A shell needs triangles or quadrilaterals with three coordinates. Read a flat one "
            "with read_mesh(path, gdim=3), or make it with shell.surface_mesh."
        )
    if mesh.geometry.cmaps[0].degree > 2:
        raise ValueError(
            "A shell's cells must be flat or quadratic, or a rotation would strain them."
        )


def require_space(V: fem.FunctionSpace) -> fem.FunctionSpace:
    if isinstance(V, fem.FunctionSpace):
        require_surface(V.mesh)
        vector = basix.ufl.element("Lagrange", V.mesh.basix_cell(), 2, shape=(3,))
        if V.ufl_element().sub_elements == [vector, vector]:
            return V
    raise ValueError("A shell needs the whole space from shell.function_space.")


def _held(
    V: fem.FunctionSpace, part: int, axes: Iterable[int], facets: ArrayLike
) -> list[DirichletBC]:
    return [DirichletBC(require_space(V).sub(part).sub(axis), 0, facets) for axis in axes]


def _numbers(axes: str) -> list[int]:
    if not (isinstance(axes, str) and axes and set(axes) <= set("xyz")):
        raise ValueError(f'Axes are named by letters, as in "xz", not {axes!r}.')
    return ["xyz".index(axis) for axis in axes]


def _field(u: Expr) -> Expr:
    if getattr(u, "ufl_shape", None) != (6,):
        raise ValueError(
            "A shell's field has six components: pass a whole State or TestFunction of "
            "shell.function_space, without splitting it."
        )
    return u
