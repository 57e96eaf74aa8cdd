"""A mesh that follows its boundary."""

import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike

from .._arguments import require_not_negative
from .._parallel import comm_of, on_any_rank
from ..engine.derived import MOTIONS, derived_in
from ..engine.guards import restored
from ..engine.mapped import LinearMap, Mapped
from ..variables.expressions import describe
from ..variables.shape import Shape
from ._extensions import Displaced, Loaded
from ._facets import MovingBoundary


def displacement_space(mesh: Mesh) -> fem.FunctionSpace:
    """The space of vectors at the mesh's nodes, which a ``MeshMotion`` takes. Collective.

    Args:
        mesh: A DOLFINx mesh.

    Example:
        >>> push = fem.Function(design.displacement_space(mesh))
    """
    return fem.functionspace(mesh, mesh.ufl_domain().ufl_coordinate_element())


class MeshMotion(Mapped, Shape):
    """The displacement of a mesh's nodes, which follows from data on its boundary. Collective.

    List it first among a reduced functional's problems; elsewhere, ``update()`` moves the mesh. A
    motion that would invert a cell raises ``SolverError``, and leaves the mesh and this field.

    Inside, the mesh as it is at construction deforms like an elastic solid. Give one drive,
    ``traction`` or ``displacement``: a control or a design field in ``displacement_space(mesh)``,
    of which only the values on the facets count.

    Args:
        facets: This rank's indices of the boundary facets that move. All that neither move nor
            slide stay, and win at shared nodes.
        traction: Loads the facets, which smooths it. It has units of length: it is scaled so that
            the unit normal, as the traction, moves the facets outward by 1, in the mean that is
            weighted by the modulus.
        displacement: The facets take it as it is.
        sliding: Facets that lie in planes of constant x, y or z, and move within them.
        stiffening: The solid's modulus is ``(1 / cell volume)^stiffening``.
        name: The field's name, for messages.

    Example:
        >>> push = fem.Function(design.displacement_space(mesh))
        >>> motion = design.MeshMotion(right, traction=push)
        >>> J = af.ReducedFunctional(u * dx, [motion, problem], push)
    """

    _live = ("least_angle",)

    def __init__(
        self,
        facets: ArrayLike,
        *,
        traction: fem.Function | None = None,
        displacement: fem.Function | None = None,
        sliding: ArrayLike | None = None,
        stiffening: float = 1.0,
        name: str = "motion",
    ) -> None:
        drive = displacement if traction is None else traction
        if (traction is None) == (displacement is None) or not isinstance(drive, fem.Function):
            raise TypeError(
                "A MeshMotion takes either traction= or displacement=, as a Function in "
                "design.displacement_space(mesh). Put UFL into a design.Field of that space."
            )
        require_not_negative(stiffening, "stiffening")
        super().__init__(drive.function_space.mesh)
        self.name, V = name, self.function_space
        self._check_drive(drive)
        extension = Displaced if traction is None else Loaded
        operator = extension(V, MovingBoundary(V, facets, sliding), stiffening)
        self._define(LinearMap(drive, operator), [drive])
        MOTIONS[id(self)] = self

    def _compute(self) -> None:
        with restored([self], only_on_failure=True):
            super()._compute()
            self.move_mesh()

    def _check_drive(self, drive: fem.Function) -> None:
        ours, theirs = self.function_space, drive.function_space
        if on_any_rank(comm_of(ours.mesh), not _have_same_entries(ours, theirs)):
            raise ValueError(
                f"A MeshMotion's drive needs a vector at each of the mesh's nodes, but "
                f"{describe(drive)} is of another space. Use design.displacement_space(mesh)."
            )
        for field in derived_in([drive]):
            if field._link().feels(self):
                raise ValueError(
                    f"A MeshMotion's drive rests on {describe(field)}, which depends on where the "
                    "mesh is, so each would move the other. Drive it by fields that hold no "
                    "position, gradient or integral: interpolate those into a plain Function."
                )


def _have_same_entries(V: fem.FunctionSpace, W: fem.FunctionSpace) -> bool:
    """Equal elements may go by different names, as all variants of degree 1 or 2 do."""
    return (
        not W.ufl_element().is_mixed
        and W.element.interpolation_ident
        and tuple(V.value_shape) == tuple(W.value_shape)
        and np.array_equal(V.dofmap.list, W.dofmap.list)
        and np.allclose(V.element.interpolation_points, W.element.interpolation_points)
    )
