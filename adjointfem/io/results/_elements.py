"""Know an element again, and carry its coefficients to another order of a cell's corners."""

import basix
import basix.ufl
import numpy as np
from scipy.sparse import csr_array

from ...forms.symbolic import Array
from ._archive import MismatchError, Record

_PROBE = np.array([[0.137, 0.291, 0.419], [0.523, 0.173, 0.071]])
"""Points of no symmetry in every reference cell. They are part of the file's format."""


def record_of(element: basix.ufl._ElementBase) -> Record:
    """What defines an element that is not mixed. Its name is only for messages.

    Libraries rename things, and one element may have several names, so the basis itself is kept.
    """
    if element.is_real:
        name, mapping, basis = "real", "real", np.zeros(0)
    elif element.is_quadrature:
        basis = element.custom_quadrature()[0]
        name, mapping = f"{len(basis)} quadrature points", "points"
    else:
        scalar = element.basix_element
        basis = scalar.tabulate(0, _PROBE[:, : scalar.points.shape[1]].astype(scalar.dtype))[0]
        name, mapping = _name_of(scalar), scalar.map_type.name
    shape = list(element.reference_value_shape)
    is_spanned = mapping not in ("real", "points")
    return {
        "name": f"{name}, of shape {tuple(shape)}" if shape else name,
        "mapping": mapping,
        "shape": shape,
        "block": element.block_size,
        "layout": [row[0] for row in element.num_entity_dofs] if is_spanned else [],
        "basis": basis,
    }


def are_alike(a: Record, b: Record) -> bool:
    """Whether two records are of one element."""
    return (
        all(a[key] == b[key] for key in ("mapping", "shape", "block", "layout"))
        and a["basis"].shape == b["basis"].shape
        and np.allclose(a["basis"], b["basis"], rtol=1e-5, atol=1e-5)
    )


def turning(element: basix.ufl._ElementBase, corners: Array) -> csr_array:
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
        return csr_array(is_same.astype(float))
    scalar = element.basix_element
    old = scalar.tabulate(0, origin + scalar.points @ axes)[0]
    inverse = np.repeat(axes.T[None], len(old), axis=0)
    jacobian = np.linalg.inv(inverse)
    new = scalar.push_forward(old, jacobian, np.linalg.det(jacobian), inverse)
    matrix = scalar.interpolation_matrix @ new.transpose(2, 0, 1).reshape(-1, scalar.dim)
    # Most are permutations, which then lose no bit.
    return csr_array(np.where(np.abs(matrix - matrix.round()) < 1e-11, matrix.round(), matrix))


def _name_of(element: basix.finite_element.FiniteElement) -> str:
    variant = element.lagrange_variant
    has_variant = element.degree > 2 and variant != basix.LagrangeVariant.unset
    name = f"{element.family.name}{element.degree}" + (f" ({variant.name})" if has_variant else "")
    return f"discontinuous {name}" if element.discontinuous else name
