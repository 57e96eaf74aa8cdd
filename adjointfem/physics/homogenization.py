"""The effective properties of periodic microstructures, and materials that are made of them.

Stiffnesses are in Voigt's notation: the order 11, 22, 12 in 2-D, with engineering shear strains.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Literal

from mpi4py import MPI
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh, locate_entities_boundary
from numpy.typing import ArrayLike

from .._arrays import SCALAR, Array
from .._frozen import Frozen
from .._parallel import comm_of, on_any_rank
from .._repr import counted, described
from ..conditions import PeriodicBC
from ..functionals import AtEnd, Functional, integrate
from ..laws import Tabulated
from ..problems import SteadyProblem
from ..variables.expressions import Expr
from ..variables.state import State
from ._arrays import joined
from ._parameters import Parameter, as_list, as_parameter, as_positive, as_scalar
from .solid import PLANE_STRAIN, PLANE_STRESS, Anisotropic, Isotropic
from .solid._kinematics import Plane, resized
from .solid._linear import LinearElastic
from .tensors import FULL, MANDEL, VOIGT, convert_strain, convert_stress

__all__ = ["UnitCell", "ranked_laminate", "tabulated"]


class UnitCell(Frozen):
    """The effective stiffness or conductivity of a box that repeats. Collective.

    For each unit strain or gradient E_j, it solves for the periodic w_j that puts ``E_j x + w_j``
    in equilibrium. Column j of the effective tensor is the mean stress or flux of that over the
    box. List its ``problems`` in a reduced functional, and the functionals have exact derivatives.

    Args:
        mesh: It reaches all faces of its bounding box, which are normal to the axes. Holes may be
            left out, and opposite faces need not match.
        material: A linear one of ``physics.solid``, or else a conductivity: a scalar or a matrix.
        degree: That of the Lagrange elements.
        options: ``linear_solver`` and ``petsc_options``, as for ``SteadyProblem``.

    Attributes:
        problems: One for each E_j. They share their factors.
        fluctuations: Their states w_j.
        tensor: Rows of functionals: ``tensor[i][j]``.

    Example:
        >>> cell = homogenization.UnitCell(mesh, ufl.conditional(x[0] < 0.5, k, 3))
        >>> cell.solve().diagonal()  # the harmonic mean, and the arithmetic one
        array([1.5, 2. ])
    """

    def __init__(
        self, mesh: Mesh, material: LinearElastic | Parameter, *, degree: int = 1, **options: Any
    ) -> None:
        if not (isinstance(mesh, Mesh) and 2 <= mesh.topology.dim == mesh.geometry.dim):
            raise TypeError("A UnitCell takes a DOLFINx mesh of a rectangle or a box first.")
        self._dim = dim = mesh.geometry.dim
        self._is_solid, flux = isinstance(material, LinearElastic), _flux_of(material, dim)
        V = fem.functionspace(mesh, ("Lagrange", degree, (dim,) * self._is_solid))
        bcs, volume = _periodic(V)
        x, v = ufl.SpatialCoordinate(mesh), ufl.TestFunction(V)
        units = np.eye(dim * (dim + 1) // 2 if self._is_solid else dim)
        self.problems, self.fluctuations, columns = [], [], []
        for j, unit in enumerate(units):
            # As constants, all the E_j share their compiled forms.
            mean = convert_strain(unit, VOIGT, FULL) if self._is_solid else unit
            w, E = State(V, f"fluctuation {j}"), fem.Constant(mesh, mean.astype(SCALAR))
            q = flux(ufl.dot(E, x) + w)
            R = ufl.inner(q, ufl.grad(v)) * ufl.dx
            self.problems.append(SteadyProblem(R, w, bcs, **options))
            self.fluctuations.append(w)
            listed = convert_stress(q, FULL, VOIGT) if self._is_solid else q
            picks = (fem.Constant(mesh, (row / volume).astype(SCALAR)) for row in units)
            columns.append([ufl.dot(pick, listed) * ufl.dx for pick in picks])
        self._forms = list(zip(*columns, strict=True))
        self.tensor: list[list[Functional]] = [[*map(AtEnd, row)] for row in self._forms]

    @property
    def bulk_modulus(self) -> Functional:
        """The mean stress under a unit growth in volume, or in 2-D in area, with no shear."""
        C, axes = self._stiffness(), range(self._dim)
        return sum(C[i][j] for i in axes for j in axes) / self._dim**2

    @property
    def shear_modulus(self) -> Functional:
        """That for a shear of x against y."""
        return self._stiffness()[-1][-1]

    def solve(self) -> Array:
        """The effective tensor's numbers, as all data stand now."""
        for problem in self.problems:
            problem.solve()
        return np.array([[integrate(form) for form in row] for row in self._forms])

    def __repr__(self) -> str:
        return described(self, counted(len(self.problems), "problem"))

    def _stiffness(self) -> list[list[Functional]]:
        if not self._is_solid:
            raise AttributeError("A conductor has no moduli. Its conductivities are in .tensor.")
        return self.tensor


def _flux_of(material: LinearElastic | Parameter, dim: int) -> Callable[[Expr], Expr]:
    if not isinstance(material, LinearElastic):
        name = "A UnitCell's material, unless it is a linear solid,"
        k = as_parameter(material, name, [(), (dim, dim)])
        return lambda T: k * ufl.grad(T)
    if material.thermal:
        raise ValueError("Thermal strain would pass for stiffness in a UnitCell. Leave it out.")
    return lambda u: resized(material.stress(u), dim)


def _periodic(V: fem.FunctionSpace) -> tuple[list[Any], float]:
    """The conditions of a fluctuation, and the box's volume. Collective."""
    mesh, comm, dim = V.mesh, comm_of(V.mesh), V.mesh.geometry.dim
    least = np.array([mesh.geometry.x, -mesh.geometry.x]).min(axis=1, initial=np.inf)
    comm.Allreduce(MPI.IN_PLACE, least, op=MPI.MIN)
    lower, sides, bcs = least[0], -least[1] - least[0], []

    def is_on(axis: int, x: Array) -> Array:
        return np.abs(x[axis] - lower[axis] - sides[axis]) < 1e-8 * sides[axis]

    for axis in range(dim):
        facets = locate_entities_boundary(mesh, dim - 1, partial(is_on, axis))
        if not on_any_rank(comm, len(facets)):
            raise ValueError(
                f"A UnitCell's mesh has no face at its greatest {'xyz'[axis]}. For a cell that is "
                "no box, write the problems with PeriodicBC."
            )
        shift = (sides * np.eye(3)[axis])[:, None]
        bcs.append(PeriodicBC(V, facets, partial(np.add, -shift)))
    # One node stays, on none of those faces. It carries no force, so it may as well be in a void.
    x = V.tabulate_dof_coordinates()
    places = np.where(
        np.any([is_on(axis, x.T) for axis in range(dim)], axis=0),
        np.inf,
        (x - lower) @ [1, np.e, np.pi],
    )
    node = np.flatnonzero(
        places <= comm.allreduce(places.min(initial=np.inf), op=MPI.MIN) + 1e-12 * sides.max()
    )
    bcs.append(fem.dirichletbc(np.zeros(V.value_shape, SCALAR), node.astype(np.int32), V))
    return bcs, float(np.prod(sides[:dim]))


def tabulated(
    parameters: ArrayLike,
    tensors: ArrayLike,
    at: Expr,
    *,
    interpolation: Literal["linear", "monotone"] = "monotone",
) -> Expr:
    """A family of microstructures' effective tensor, at a field of their parameter, as UFL.

    It interpolates the tensors' square roots, so it meets each of them and is never indefinite.
    Beyond the rows it keeps the nearest. Give a stiffness to ``solid.Anisotropic`` in ``VOIGT``,
    with the ``angle`` by which the cells are turned.

    Args:
        parameters: A rising number for each microstructure, such as its volume fraction.
        tensors: Each one's symmetric matrix, as ``UnitCell.solve`` gives it.
        at: The parameter, as a UFL scalar.
        interpolation: As for ``Tabulated``.

    Example:
        >>> K = homogenization.tabulated([0, 1], [np.diag([1, 4]), np.diag([9, 4])], rho)
        >>> af.integrate(K[0, 0] * dx)
        4.0
    """
    matrices = np.asarray(tensors, dtype=float)
    if (
        matrices.ndim != 3
        or matrices.shape[1] != matrices.shape[2]
        or not np.isfinite(matrices).all()
    ):
        raise ValueError("tensors must hold a square matrix of finite numbers for each parameter.")
    (values, vectors), scale = np.linalg.eigh(matrices), np.abs(matrices).max(axis=(1, 2))
    skew = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2))
    if (is_bad := np.maximum(skew, -values[:, 0]) > 1e-6 * scale).any():
        raise ValueError(
            f"Tensor {is_bad.argmax()} is not symmetric, or is indefinite. Check its notation."
        )
    roots = vectors * np.sqrt(np.maximum(values, 0))[:, None] @ vectors.swapaxes(1, 2)
    root = np.zeros(roots.shape[1:], dtype=object)
    for i, j in zip(*np.triu_indices(len(root)), strict=True):
        if (np.abs(roots[:, i, j]) > 1e-12 * np.sqrt(scale)).any():
            root[i, j] = root[j, i] = Tabulated(
                parameters, roots[:, i, j], interpolation=interpolation
            )(at)
    return joined(root @ root)


def ranked_laminate(
    fractions: Parameter,
    angles: Parameter,
    E: Parameter,
    nu: Parameter,
    *,
    plane: Plane = PLANE_STRESS,
    void: Parameter = 1e-6,
) -> Anisotropic:
    """The plane material of layers within layers, each far finer than the next.

    The first are of solid and void, the second of solid and the first laminate, and so on. Three
    ranks reach the least compliance that any microstructure can, under any loads. With the
    solid's stiffness A and the void's B, it is Francfort and Murat's

        C = A - (1 - rho) [(A - B)^-1 - sum_i r_i F(n_i)]^-1,

    where r_i is the part of the whole that rank i's solid takes, and ``rho = 1 - prod(1 - f_i)``.

    Args:
        fractions: f: the solid's share of each rank, from 0 to 1, as a list or a vector field.
        angles: The direction in which each rank's layers run, in radians from x.
        E: The solid's Young's modulus.
        nu: Its Poisson's ratio.
        plane: ``PLANE_STRESS`` or ``PLANE_STRAIN``. In the latter, only the stress in the plane is
            true.
        void: The void's stiffness, as a part of the solid's.

    Example:
        >>> layers = homogenization.ranked_laminate([rho, rho, rho], [0, 1, 2], E=1, nu=0.3)
        >>> R = layers.internal_work(w, z) * dx
    """
    shares, turns = as_list(fractions, "fractions"), as_list(angles, "angles")
    if len(shares) != len(turns) or not shares or plane not in (PLANE_STRESS, PLANE_STRAIN):
        raise ValueError("A ranked laminate needs an angle for each fraction, and a plane state.")
    for share in fractions if isinstance(fractions, Sequence) else ():
        as_scalar(share, "A fraction", lambda f: 0 <= f <= 1, "from 0 to 1")
    as_scalar(void, "void", lambda v: 0 < v < 1, "between 0 and 1")
    Isotropic(E, nu, plane=plane)  # which checks them
    modulus, ratio, soft = as_positive(E, "E"), as_parameter(nu, "nu"), ufl.as_ufl(void)
    # All is in Mandel's notation, and in units of 2 mu.
    lame = ratio / (1 - ratio if plane is PLANE_STRESS else 1 - 2 * ratio)
    trace, one = ufl.outer(*[ufl.as_vector([1, 1, 0])] * 2), ufl.Identity(3)
    bracket, left = (one - lame / (1 + 2 * lame) * trace) / (1 - soft), ufl.as_ufl(1.0)
    for share, turn in zip(shares, turns, strict=True):
        c, s = ufl.cos(turn), ufl.sin(turn)
        normal = ufl.as_vector([s * s, c * c, -(2**0.5) * s * c])
        shear = ufl.as_vector([-(2**0.5) * s * c, 2**0.5 * s * c, c * c - s * s])
        F = ufl.outer(shear, shear) + ufl.outer(normal, normal) / (1 + lame)
        bracket, left = bracket - left * share * F, left * (1 - share)
    C = modulus / (1 + ratio) * (one + lame * trace - left * ufl.inv(bracket))
    return Anisotropic(C, MANDEL, plane=PLANE_STRESS)
