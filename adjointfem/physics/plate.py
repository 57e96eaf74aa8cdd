"""The Reissner-Mindlin plate in the x-y plane, free of shear locking.

A field u = (w, θx, θy) holds the deflection and the rotation of the normal: the point at height z
moves by (-z θx, -z θy, w), so θ tends to grad w as the plate thins. v is its test function. With
the moments M and the shear forces Q, equilibrium under a load p is div M = Q and div Q + p = 0.

The element is Stenberg's. The deflection is one degree above the rotation, and each cell takes
τ |div M - Q|² / 2 from the Hellinger-Reissner energy, with τ of the size h² / D. The exact solution
makes that zero, but it bounds a cell's shear stiffness by 1 / τ, so that the cell cannot lock. Q is
then eliminated point by point, which leaves a symmetric positive definite form in u alone.
"""

from dataclasses import dataclass
from numbers import Integral

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, entities_to_geometry
from numpy.typing import ArrayLike
from ufl.algorithms import expand_indices
from ufl.corealg.traversal import unique_pre_traversal

from .._arrays import Array
from .._parallel import comm_of, on_any_rank
from ..symbolic.rates import Dt
from ..terms.boundary import DirichletBC
from ..variables.expressions import Expr, lowered
from . import solid
from ._parameters import Parameter, as_parameter, as_positive
from ._section import require_unrevolved

__all__ = [
    "ReissnerMindlin",
    "clamped",
    "deflection",
    "edge_moment",
    "function_space",
    "load",
    "rotation",
    "simply_supported",
    "symmetry",
]


def function_space(mesh: Mesh, order: int = 2) -> fem.FunctionSpace:
    """Continuous deflections of degree ``order + 1`` and rotations of degree ``order``. Collective.

    The error in the moments falls as h^order at any thickness, on triangles and quadrilaterals.

    Args:
        mesh: A mesh in the x-y plane.
        order: 1 or more. At 1 the shear forces cannot be had point by point.

    Example:
        >>> P = plate.function_space(mesh)
        >>> u, v = af.State(P), ufl.TestFunction(P)
    """
    if not isinstance(mesh, Mesh):
        raise TypeError(f"A plate needs a mesh, such as domain.mesh, not a {type(mesh).__name__}.")
    if (mesh.topology.dim, mesh.geometry.dim) != (2, 2):
        raise ValueError("A plate needs a mesh of triangles or quadrilaterals in the x-y plane.")
    if not isinstance(order, Integral) or order < 1:
        raise ValueError(f"A plate's order is a whole number from 1, not {order!r}.")
    w = basix.ufl.element("Lagrange", mesh.basix_cell(), order + 1)
    theta = basix.ufl.element("Lagrange", mesh.basix_cell(), order, shape=(2,))
    return fem.functionspace(mesh, basix.ufl.mixed_element([w, theta]))


def deflection(u: Expr) -> Expr:
    """The displacement w along z.

    Args:
        u: The plate's field (w, θx, θy).

    Example:
        >>> u = af.State(plate.function_space(mesh))
        >>> sag = plate.deflection(u) * dx
    """
    return _field(u)[0]


def rotation(u: Expr) -> Expr:
    """The vector θ.

    Args:
        u: The plate's field (w, θx, θy).

    Example:
        >>> u = af.State(plate.function_space(mesh))
        >>> tilt = plate.rotation(u)[0] * ds("right")
    """
    return ufl.as_vector([_field(u)[1], u[2]])


@dataclass(frozen=True, eq=False)
class ReissnerMindlin:
    """An isotropic plate with Young's modulus E, Poisson's ratio nu and a thickness t.

    Its bending stiffness is D = E t³ / 12 (1 - nu²), and its shear stiffness S = shear_factor G t.
    The thickness may jump between cells. Above order 1 the matrix can lose its positivity if the
    thickness jumps inside a cell, or if a quadrilateral has a corner of over 175 degrees.

    Args:
        E: Young's modulus.
        nu: Poisson's ratio.
        thickness: t, which may be a field.
        shear_factor: The correction of the shear stiffness.

    Example:
        >>> P = plate.function_space(mesh)
        >>> u, v = af.State(P), ufl.TestFunction(P)
        >>> steel = plate.ReissnerMindlin(210e9, 0.3, thickness=0.01)
        >>> R = (steel.internal_work(u, v) + plate.load(v, -1e3)) * dx
    """

    E: Parameter
    nu: Parameter
    thickness: Parameter
    shear_factor: Parameter = 5 / 6

    def __post_init__(self) -> None:
        self._material()
        self._stiffnesses()

    def internal_work(self, u: Expr, v: Expr) -> Expr:
        """-M : grad δθ + Q · (grad δw - δθ) - τ (div M - Q) · div δM.

        With v = u its integral is twice the strain energy.
        """
        order, tau = _order(u), self._softening(u)
        bending = -ufl.inner(self.moments(u), ufl.grad(rotation(v)))
        if order == 1:  # div M is then below the element's accuracy
            return bending + ufl.inner(_shear_strain(u), _shear_strain(v)) / self._flexibility(tau)
        Q = self._shear_forces(u, tau)
        imbalance = ufl.inner(ufl.div(self.moments(u)) - Q, ufl.div(self.moments(v)))
        return bending + ufl.inner(Q, _shear_strain(v)) - tau * imbalance

    def inertia(self, u: Expr, v: Expr, density: Parameter) -> Expr:
        """density t (w'' δw + t² θ'' · δθ / 12): translational and rotary inertia. Collective."""
        acceleration = Dt(_field(u), 2)
        rotary = self._t**2 / 12 * ufl.inner(rotation(acceleration), rotation(v))
        return self.mass(density) * (deflection(acceleration) * deflection(v) + rotary)

    def mass(self, density: Parameter) -> Expr:
        """density t, the mass of a unit area."""
        return as_positive(density, "The density") * self._t

    def moments(self, u: Expr) -> Expr:
        """The 2 x 2 tensor M, the integral of z times the stress through the thickness."""
        stress = self.surface_stress(u)
        return self._t**2 / 6 * ufl.as_matrix([[stress[i, j] for j in range(2)] for i in range(2)])

    def shear_forces(self, u: Expr) -> Expr:
        """The vector Q: S (grad w - θ) in cells under the thickness, and div M in larger ones.

        In a thin plate its error falls as h^(order - 1).
        """
        if _order(u) == 1:
            raise ValueError(
                "At order 1 a thin plate's shear forces do not converge point by point. Use "
                "order 2, or problem.reaction for the total on a support."
            )
        # Any τ is consistent, and one above the element's own magnifies the strain's error less.
        return self._shear_forces(u, 1 / (self._stiffnesses()[0] * _inverse_size_squared(u)))

    def surface_stress(self, u: Expr) -> Expr:
        """The 3 x 3 stress on the face z = t / 2, which is 6 M / t². The other's is opposite."""
        return -self._t / 2 * self._material().stress(rotation(u))

    @property
    def _t(self) -> Expr:
        return as_positive(self.thickness, "The thickness")

    def _material(self) -> solid.Isotropic:
        return solid.Isotropic(self.E, self.nu, plane=solid.PLANE_STRESS)

    def _stiffnesses(self) -> tuple[Expr, Expr]:
        """D and S."""
        E, nu = as_parameter(self.E, "E"), as_parameter(self.nu, "nu")
        factor = as_positive(self.shear_factor, "The shear factor")
        return E * self._t**3 / (12 * (1 - nu**2)), factor * E * self._t / (2 * (1 + nu))

    def _softening(self, u: Expr) -> Expr:
        """τ. Above order 1 it is small enough that τ |div M|² never outweighs a cell's bending."""
        order, t, D = _order(u), self._t, self._stiffnesses()[0]
        on_triangles, inverse_size = _mesh(u).ufl_cell().is_simplex, _inverse_size_squared(u)
        if order == 1:  # any constant is stable, and these give the least error
            return 1 / ((4 if on_triangles else 8) * D * inverse_size)
        if not ufl.checks.is_cellwise_constant(t):  # M also varies as fast as t does
            inverse_size += ufl.inner(ufl.grad(t), ufl.grad(t)) / t**2
        # On the unit interval |p'|² <= m (m + 1)² (m + 2) |p|² at degree m. One degree more than
        # the curvature's leaves room for a thickness that tapers to nothing in a cell.
        m = order if on_triangles else order + 1
        return 1 / (m * (m + 1) ** 2 * (m + 2) * D * inverse_size)

    def _flexibility(self, tau: Expr) -> Expr:
        return 1 / self._stiffnesses()[1] + tau

    def _shear_forces(self, u: Expr, tau: Expr) -> Expr:
        return (_shear_strain(u) + tau * ufl.div(self.moments(u))) / self._flexibility(tau)


def load(v: Expr, force: Parameter) -> Expr:
    """-p δw, for a force p along z.

    Args:
        v: The test function of the plate's field.
        force: p: on a unit area over cells, or on a unit length over an edge.

    Example:
        >>> v = ufl.TestFunction(plate.function_space(mesh))
        >>> loads = plate.load(v, -1e3) * dx + plate.load(v, -50) * ds("right")
    """
    return -as_parameter(force, "A plate's load") * deflection(v)


def edge_moment(v: Expr, moment: Parameter) -> Expr:
    """m n · δθ on a boundary, which carries the bending moment n · M n = m.

    Args:
        v: The test function of the plate's field.
        moment: m, on a unit length.

    Example:
        >>> v = ufl.TestFunction(plate.function_space(mesh))
        >>> loads = plate.edge_moment(v, 10) * ds("right")
    """
    normal = ufl.FacetNormal(_mesh(v))
    return as_parameter(moment, "An edge's moment") * ufl.inner(normal, rotation(v))


def clamped(V: fem.FunctionSpace, facets: ArrayLike) -> list[DirichletBC]:
    """The conditions w = 0 and θ = 0, in that order. Collective.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the edge's facets.

    Example:
        >>> bcs = plate.clamped(plate.function_space(mesh), left)
    """
    return [DirichletBC(_space(V).sub(part), 0, facets) for part in range(2)]


def simply_supported(
    V: fem.FunctionSpace, facets: ArrayLike, *, hard: bool = False
) -> list[DirichletBC]:
    """The condition w = 0, as a list. Collective.

    A hard and a soft support have the same thin limit, but only the soft one has a boundary layer.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the edge's facets.
        hard: Whether θ along the edge is held too. The edge must then run along x or y.

    Example:
        >>> bcs = plate.simply_supported(plate.function_space(mesh), left, hard=True)
    """
    held = DirichletBC(_space(V).sub(0), 0, facets)
    return [held, *_held_rotations(V, facets, along=True)] if hard else [held]


def symmetry(V: fem.FunctionSpace, facets: ArrayLike) -> list[DirichletBC]:
    """The conditions θ · n = 0, on lines of symmetry along x or y. Collective.

    Args:
        V: The whole space from ``function_space``.
        facets: This rank's indices of the edge's facets.

    Example:
        >>> P = plate.function_space(mesh)
        >>> bcs = plate.clamped(P, left) + plate.symmetry(P, right)
    """
    return _held_rotations(_space(V), facets, along=False)


def _held_rotations(V: fem.FunctionSpace, facets: ArrayLike, along: bool) -> list[DirichletBC]:
    """Hold the component of θ along each facet, or the one across it."""
    DirichletBC(V.sub(0), 0, facets, dim=1)  # checks the facets
    facets, comm = np.asarray(facets, dtype=np.int32), comm_of(V.mesh)
    directions = _directions(V.mesh, facets)
    if on_any_rank(comm, directions.all(axis=1).any()):
        raise ValueError(
            "A hard support or a line of symmetry must run along x or y, and some of these facets "
            "do not. A clamp and a soft support (hard=False) may have any shape."
        )
    return [
        DirichletBC(V.sub(1).sub(axis if along else 1 - axis), 0, facets[directions[:, axis]])
        for axis in range(2)
        if on_any_rank(comm, directions[:, axis].any())
    ]


def _directions(mesh: Mesh, facets: Array) -> Array:
    """For each facet, whether it extends in x and whether in y."""
    extent = np.ptp(mesh.geometry.x[entities_to_geometry(mesh, 1, facets), :2], axis=1)
    extends: Array = extent > 1e-6 * extent.max(axis=1, keepdims=True)
    return extends


def _shear_strain(u: Expr) -> Expr:
    return ufl.grad(deflection(u)) - rotation(u)


def _inverse_size_squared(u: Expr) -> Expr:
    """About 1 / h² across a cell's narrowest way. Unlike a diameter it has a shape derivative."""
    K = ufl.JacobianInverse(_mesh(u))
    # The rows of K are the gradients of the reference coordinates; a triangle has a third.
    third = K[0, :] + K[1, :]
    return ufl.inner(K, K) + (ufl.inner(third, third) if _mesh(u).ufl_cell().is_simplex else 0)


def _order(u: Expr) -> int:
    """The order of a field's space, which must be one that does not lock."""
    w, *rotations = (_element(component) for component in _field(u))
    order: int = rotations[0].embedded_superdegree
    for element, degree in zip([w, *rotations], [order + 1, order, order], strict=True):
        complete = element.embedded_subdegree == element.embedded_superdegree == degree
        if not (complete and element.sobolev_space <= ufl.H1):
            raise ValueError(
                "This space would lock or be unstable: a plate needs continuous Lagrange elements, "
                "one degree higher in the deflection than in the rotation. Make it with "
                "plate.function_space(mesh, order)."
            )
    return order


def _element(scalar: Expr) -> basix.ufl._ElementBase:
    """The element of highest degree among the components of functions that a scalar holds."""
    elements = []
    for node in unique_pre_traversal(expand_indices(lowered(scalar))):
        function, index = node.ufl_operands if isinstance(node, ufl.classes.Indexed) else (node, ())
        if isinstance(function, ufl.classes.FormArgument) and not node.ufl_shape:
            element = function.ufl_element()
            elements.append(element.get_component_element(int(index[0]))[0] if index else element)
    if not elements:
        raise ValueError("Each of a plate's w, θx and θy must be a finite element function.")
    return max(elements, key=lambda element: element.embedded_superdegree)


def _mesh(u: Expr) -> ufl.Mesh:
    return ufl.domain.extract_unique_domain(_field(u))


def _field(u: Expr) -> Expr:
    if getattr(u, "ufl_shape", None) != (3,):
        raise ValueError(
            "A plate's field is the vector (w, θx, θy): pass a whole State or TestFunction of "
            "plate.function_space, without splitting it."
        )
    require_unrevolved(u, "plates")
    return u


def _space(V: fem.FunctionSpace) -> fem.FunctionSpace:
    if not (isinstance(V, fem.FunctionSpace) and V.num_sub_spaces == 2 and V.value_size == 3):
        raise ValueError("A plate's supports need the whole space from plate.function_space.")
    return V
