"""Iterative solvers that suit a kind of problem, forward and transposed."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from mpi4py import MPI
import numpy as np
from dolfinx.mesh import Mesh
from petsc4py import PETSc

from .._repr import counted
from ..assembly.layout import Layout
from ..symbolic.parts import fields_named_by
from ..variables.expressions import Expr
from .options import Options, Traits
from .prolongation import prolongations
from .schur import SchurInverse

_KRYLOV: Options = {
    "ksp_max_it": 1000,
    "ksp_gmres_restart": 200,
    "ksp_gmres_modifiedgramschmidt": True,  # the classical one stalls short of 1e-12
}
_MULTIGRID: Options = {"pc_type": "gamg", "pc_gamg_threshold": 0.01}
# Incomplete factors smooth where advection dominates, and unlike SOR they have a transpose.
_UNSYMMETRIC_MULTIGRID: Options = {
    **_MULTIGRID,
    "pc_gamg_aggressive_coarsening": 0,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "bjacobi",
}
_GEOMETRIC: dict[str, object] = {
    "pc_type": "mg",
    "pc_mg_galerkin": "both",
    "mg_levels_pc_type": "jacobi",
    "mg_coarse_pc_type": "lu",
    "mg_coarse_pc_factor_mat_solver_type": "mumps",
}


class Preset(ABC):
    """A linear solver's options, with what a preconditioner needs besides. Collective."""

    @abstractmethod
    def _check(self, layout: Layout) -> None:
        """Refuse a problem that it does not suit."""

    @abstractmethod
    def _options(self, traits: Traits, layout: Layout) -> Options:
        """Its defaults."""

    @abstractmethod
    def _prepare(self, pc: PETSc.PC, matrix: PETSc.Mat, layout: Layout) -> None:
        """Called before each set-up, while the options are in PETSc's database."""


@dataclass(frozen=True)
class Multigrid(Preset):
    """Multigrid, for heat and for solids: algebraic (GAMG), or else on some coarser meshes.

    For a vector field with a component for each axis, the coarse levels keep the rigid-body modes.
    The Krylov method is CG for a constant symmetric matrix, and otherwise GMRES.

    Args:
        meshes: Coarser ones of the same domain, on the same ranks, the coarsest first. Nested ones
            serve best. Each carries linear elements and Galerkin's matrix, so it needs no data and
            no tags. The coarsest is solved directly.

    Example:
        >>> af.SteadyProblem(R, u, bcs, linear_solver=af.Multigrid()).solve()
        >>> af.integrate(u * dx)
        0.5
        >>> coarse = dolfinx.mesh.create_unit_square(mesh.comm, 2, 2)
        >>> af.SteadyProblem(R, u, bcs, linear_solver=af.Multigrid([coarse])).solve()
    """

    meshes: Sequence[Mesh] = ()

    def __post_init__(self) -> None:
        is_listed = isinstance(self.meshes, list | tuple)
        if not (is_listed and all(isinstance(mesh, Mesh) for mesh in self.meshes)):
            raise TypeError("Multigrid takes a list of coarser meshes, such as [domain.mesh].")
        object.__setattr__(self, "meshes", tuple(self.meshes))

    def __repr__(self) -> str:
        return f"Multigrid({counted(len(self.meshes), 'coarser level') if self.meshes else ''})"

    def _check(self, layout: Layout) -> None:
        if not is_one_nodal_field(layout):
            raise ValueError(
                "Multigrid takes a single Lagrange field, scalar or vector. For a flow use "
                "FieldSplit; for other coupled fields, leave linear_solver out."
            )
        for mesh in self.meshes:
            shares_ranks = MPI.Comm.Compare(mesh.comm, layout.comm) in (MPI.IDENT, MPI.CONGRUENT)
            if not shares_ranks or mesh.geometry.dim != layout.mesh.geometry.dim:
                raise ValueError(
                    "Multigrid's meshes must have the dimension of the problem's, and be spread "
                    "over the same ranks."
                )

    def _options(self, traits: Traits, layout: Layout) -> Options:
        options = self._algebraic(traits)
        if not self.meshes:
            return options
        return _GEOMETRIC | {name: x for name, x in options.items() if not name.startswith("pc_")}

    def _algebraic(self, traits: Traits) -> Options:
        if not traits.symmetric:
            return {**_KRYLOV, "ksp_type": "gmres", **_UNSYMMETRIC_MULTIGRID}
        return {
            **_KRYLOV,
            "ksp_type": "cg" if traits.is_constant else "gmres",
            **_MULTIGRID,
            "pc_gamg_aggressive_coarsening": int(traits.dimension == 3),
        }

    def _prepare(self, pc: PETSc.PC, matrix: PETSc.Mat, layout: Layout) -> None:
        axes = layout.mesh.geometry.dim
        if self.meshes and pc.getType() == "mg":
            if pc.getMGLevels() <= 1:
                pc.setMGLevels(1 + len(self.meshes))
                for level, matrix_up in enumerate(prolongations(self.meshes, layout), 1):
                    pc.setMGInterpolation(level, matrix_up)
        elif layout.spaces[0].ufl_element().reference_value_shape == (axes,):
            matrix.setNearNullSpace(_rigid_body_modes(layout, axes))


@dataclass(frozen=True, eq=False)
class FieldSplit(Preset):
    """GMRES with a block-triangular preconditioner, for Stokes, Brinkman and Navier-Stokes flow.

    Each component of the other fields gets a multigrid cycle, and the pressure an approximate Schur
    complement that is found from the matrix alone. The iterations grow with the Reynolds number of
    a time step.

    Args:
        pressure: Its ``State``, or its part from ``ufl.split``.

    Example:
        >>> state = af.State(flow.taylor_hood_space(mesh))
        >>> linear_solver = af.FieldSplit(pressure=ufl.split(state)[1])
    """

    pressure: Expr

    def _check(self, layout: Layout) -> None:
        if len(self._order(layout)) == 1:
            raise ValueError("FieldSplit needs a velocity beside the pressure. Use Multigrid.")

    def _options(self, traits: Traits, layout: Layout) -> Options:
        options = {**_KRYLOV, "ksp_type": "gmres", "pc_type": "fieldsplit"}
        options |= {"pc_fieldsplit_type": "multiplicative", "fieldsplit_pressure_pc_type": "python"}
        options["fieldsplit_pressure_laplacian_pc_type"] = "gamg"
        options["fieldsplit_pressure_laplacian_pc_gamg_aggressive_coarsening"] = 0
        for field in self._order(layout)[1:]:
            options |= {f"fieldsplit_{field}_{k}": v for k, v in _UNSYMMETRIC_MULTIGRID.items()}
        return options

    def _prepare(self, pc: PETSc.PC, matrix: PETSc.Mat, layout: Layout) -> None:
        if pc.getType() != "fieldsplit":
            return
        pressure, *others = self._order(layout)
        if not pc.getAttr("is_split"):
            first = matrix.getOwnershipRange()[0]
            for name, field in (("pressure", pressure), *((str(f), f) for f in others)):
                entries = (first + np.flatnonzero(layout.dof_fields == field)).astype(PETSc.IntType)
                pc.setFieldSplitIS((name, PETSc.IS().createGeneral(entries, comm=layout.comm)))
            pc.setAttr("is_split", True)
        pc.setUp()
        inner = pc.getFieldSplitSubKSP()[0].getPC()
        if inner.getType() == "python":
            inner.setPythonContext(SchurInverse(matrix, layout, pressure, inner.getOptionsPrefix()))

    def _order(self, layout: Layout) -> list[int]:
        """The pressure's field, and then the others."""
        fields = list(fields_named_by(self.pressure, layout, "FieldSplit's pressure"))
        if len(fields) > 1:
            raise ValueError("FieldSplit's pressure must be a scalar.")
        return fields + [field for field in range(layout.field_count) if field not in fields]


def is_one_nodal_field(layout: Layout) -> bool:
    """Whether ``Multigrid`` takes it."""
    space, *others = layout.spaces
    # In this order, as DOLFINx crashes if a mixed element is asked.
    return not (others or space.ufl_element().is_mixed) and space.element.interpolation_ident


def _rigid_body_modes(layout: Layout, axes: int) -> PETSc.NullSpace:
    """The translations and rotations, orthonormal as PETSc needs them."""
    points = layout.spaces[0].tabulate_dof_coordinates()[: layout.size // axes, :axes]
    modes = [np.broadcast_to(direction, points.shape) for direction in np.eye(axes)]
    for i, j in combinations(range(axes), 2):
        modes.append(np.zeros_like(points))
        modes[-1][:, i], modes[-1][:, j] = -points[:, j], points[:, i]
    vectors: list[PETSc.Vec] = []
    for mode in modes:
        vector = layout.create_vector()
        vector.array_w[:] = mode.ravel()
        for earlier in 2 * vectors:  # twice, for a body far from the origin
            vector.axpy(-vector.dot(earlier), earlier)
        vector.normalize()
        vectors.append(vector)
    return PETSc.NullSpace().create(vectors=vectors, comm=layout.comm)
