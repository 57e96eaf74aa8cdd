"""Know an element again, and carry its coefficients to another order of a cell's corners."""

import basix
import basix.ufl
import numpy as np
from dolfinx import fem

from ..._arrays import Array
from ._archive import MismatchError, Record

_PROBE = np.array([[0.137, 0.291, 0.419], [0.523, 0.173, 0.071]])
"""Points of no symmetry in every reference cell. They are part of the file's format."""


def record_of(space: fem.FunctionSpace) -> Record:
    """What defines the element of a space that is not mixed. Its name is only for messages.

    Libraries rename things, and one element may have several names, so the basis itself is kept.
    """
    element, shape, layout = space.ufl_element(), tuple(map(int, space.value_shape)), []
    if element.is_real:
        name, mapping, basis = "real", "real", np.zeros(0)
    elif element.is_quadrature:
        basis = element.custom_quadrature()[0]
        name, mapping = f"{len(basis)} quadrature points", "points"
    else:
        single = element.basix_element
        basis = single.tabulate(0, _PROBE[:, : single.points.shape[1]].astype(single.dtype))[0]
        name, mapping = _name_of(single), single.map_type.name
        layout = [counts[0] for counts in single.num_entity_dofs]
    return {
        "name": f"{name}, of shape {shape}" if shape else name,
        "mapping": mapping,
        "shape": list(shape),
        "block": element.block_size,
        "layout": layout,
        "basis": basis,
    }


def are_alike(a: Record, b: Record) -> bool:
    """Whether two records are of one element."""
    return (
        all(a[key] == b[key] for key in ("mapping", "shape", "block", "layout"))
        and a["basis"].shape == b["basis"].shape
        and np.allclose(a["basis"], b["basis"], rtol=1e-5, atol=1e-5)
    )


def turning(element: basix.ufl._ElementBase, is_embedded: bool, corners: Array) -> Array:
    """The matrix from a cell's coefficients to those of the cell that has these corners of it."""
    vertices = basix.geometry(element.cell_type)
    affine = np.linalg.lstsq(np.insert(vertices, 0, 1, axis=1), vertices[corners])[0]
    origin, axes = (
        affine[0],
        affine[1:],
    )  # the point X of the new cell is origin + X axes of the old
    if element.is_quadrature:
        points = element.custom_quadrature()[0]
        is_same = np.isclose((origin + points @ axes)[:, None], points, rtol=0, atol=1e-9).all(2)
        if not is_same.any(axis=1).all():
            raise MismatchError(
                "this mesh has the saved cells with their corners in another order, which puts "
                "the points of this quadrature rule elsewhere. Save and load on a mesh that is "
                "read from a file, or on as many ranks."
            )
        return is_same.astype(float)
    single = element.basix_element
    old = single.tabulate(0, origin + single.points @ axes)[0]
    inverse = np.repeat(axes.T[None], len(old), axis=0)
    jacobian = np.linalg.inv(inverse)
    # On a surface DOLFINx's determinant has no sign, whichever way a cell faces.
    determinant = abs(np.linalg.det(jacobian)) if is_embedded else np.linalg.det(jacobian)
    new = single.push_forward(old, jacobian, determinant, inverse)
    return single.interpolation_matrix @ new.transpose(2, 0, 1).reshape(-1, single.dim)


def _name_of(element: basix.finite_element.FiniteElement) -> str:
    variant = element.lagrange_variant
    has_variant = element.degree > 2 and variant != basix.LagrangeVariant.unset
    name = f"{element.family.name}{element.degree}" + (f" ({variant.name})" if has_variant else "")
    return f"discontinuous {name}" if element.discontinuous else name
