"""Strains, stresses and stiffnesses in five notations: conversion and rotation.

==============  ==========================  ===============  ===============
Notation        Order in 3-D                Shear strain     Shear stress
==============  ==========================  ===============  ===============
FULL            A matrix; C has 4 indices   e12              s12
NINE            11 21 31 12 22 32 13 23 33  e12              s12
MANDEL          11 22 33 23 13 12           sqrt(2) e12      sqrt(2) s12
VOIGT           11 22 33 23 13 12           2 e12            s12
TENSOR_VOIGT    11 22 33 12 23 13           e12              s12
==============  ==========================  ===============  ===============

In 2-D, the entries with a 3 are left out. In each notation, stress = stiffness times strain, so
TENSOR_VOIGT's stiffness is not symmetric. The last three hold only the symmetric part of a tensor.

Every function returns a NumPy array if it is given numbers alone, and otherwise UFL.
"""

from dataclasses import dataclass
from math import sqrt

import numpy as np
import ufl

from .._arrays import Array
from .._frozen import keep_copies
from ..variables.component_names import name_components
from ._arrays import Tensor, entries, joined
from ._parameters import Parameter

__all__ = [
    "FULL",
    "MANDEL",
    "NINE",
    "TENSOR_VOIGT",
    "VOIGT",
    "Notation",
    "convert_stiffness",
    "convert_strain",
    "convert_stress",
    "rotate_stiffness",
    "rotate_strain",
    "rotate_stress",
    "rotation",
]


@dataclass(frozen=True, repr=False)
class Notation:
    """A way to list a tensor's components.

    A shear that is listed once stands for both of its components, and is their mean times a factor.

    Args:
        name: What it prints as.
        order: The index pairs in 3-D, counted from 1: all nine, or six with one of each shear.
        strain_shear: The factor on a shear strain.
        stress_shear: The factor on a shear stress.

    Example:
        >>> own = tensors.Notation("OWN", (11, 22, 33, 12, 13, 23), strain_shear=2)
        >>> tensors.convert_stress([1, 2, 3, 4, 5, 6], tensors.VOIGT, own)
        array([1., 2., 3., 6., 5., 4.])
    """

    name: str
    order: tuple[int, ...]
    strain_shear: float = 1.0
    stress_shear: float = 1.0

    def __post_init__(self) -> None:
        keep_copies(self)
        pairs = [divmod(pair, 10) for pair in self.order]
        unordered = {(min(pair), max(pair)) for pair in pairs}
        complete = unordered == {(i, j) for i in (1, 2, 3) for j in range(i, 4)}
        if not (complete and len(set(pairs)) == len(pairs) and len(pairs) in (6, 9)):
            raise ValueError(
                "A notation's order lists all nine components once, or six with one of each "
                f"shear, as in (11, 22, 33, 23, 13, 12); not {self.order}."
            )

    def __repr__(self) -> str:
        return self.name


FULL = Notation("FULL", (11, 12, 13, 21, 22, 23, 31, 32, 33))
"""A strain or a stress is a matrix, and a stiffness has four indices."""
NINE = Notation("NINE", (11, 21, 31, 12, 22, 32, 13, 23, 33))
"""All nine components as a vector, column by column."""
MANDEL = Notation("MANDEL", (11, 22, 33, 23, 13, 12), sqrt(2), sqrt(2))
"""Six components, with all shears times sqrt(2), which keeps norms."""
VOIGT = Notation("VOIGT", (11, 22, 33, 23, 13, 12), strain_shear=2.0)
"""Six components, with engineering shear strains: twice the tensor's."""
TENSOR_VOIGT = Notation("TENSOR_VOIGT", (11, 22, 33, 12, 23, 13))
"""The tensor's own six components, with the shears in the order 12, 23, 13."""


def rotation(angle: Parameter, dim: int = 2, axis: Parameter = None) -> Tensor:
    """The matrix that turns vectors counter-clockwise.

    Args:
        angle: In radians.
        dim: 2 or 3.
        axis: In 3-D, what it turns about by the right-hand rule: a vector of any length, or else z.

    Example:
        >>> tensors.rotation(np.pi / 2) @ [1, 0]
        array([0., 1.])
    """
    if dim not in (2, 3) or (dim == 2 and axis is not None):
        raise ValueError("A rotation has dim=2 and no axis, or dim=3.")
    turn, n = entries(angle, "angle"), entries((0, 0, 1) if axis is None else axis, "axis")
    if turn.shape != ():
        raise ValueError(f"angle must be a scalar, not of shape {turn.shape}.")
    if n.shape != (3,) or (n.dtype != object and not n.any()):
        raise ValueError(f"axis must be a vector of three components, not all zero; not {axis}.")
    n = n / entries([ufl.sqrt(n @ n)], "axis")
    x, y, z = n
    along, cross = np.outer(n, n), entries([[0, -z, y], [z, 0, -x], [-y, x, 0]], "axis")
    cos, sin = (np.vectorize(f, otypes=[turn.dtype])(turn) for f in (ufl.cos, ufl.sin))
    R = along + cos * (np.eye(3) - along) + sin * cross
    return joined(R[:dim, :dim])


def convert_strain(strain: Parameter, source: Notation, target: Notation) -> Tensor:
    """A strain in another notation.

    Args:
        strain: In 2-D or 3-D, of numbers or UFL.
        source: The notation that it is in.
        target: The notation of the result.

    Example:
        >>> tensors.convert_strain([[1, 3], [3, 2]], tensors.FULL, tensors.VOIGT)
        array([1., 2., 6.])
    """
    vector, d = _read(strain, "strain", source, rank=1)
    return _written(_strain_map(source, target, d) @ vector, target, d)


def convert_stress(stress: Parameter, source: Notation, target: Notation) -> Tensor:
    """A stress in another notation.

    Args:
        stress: In 2-D or 3-D, of numbers or UFL.
        source: The notation that it is in.
        target: The notation of the result.

    Example:
        >>> tensors.convert_stress([[1, 3], [3, 2]], tensors.FULL, tensors.VOIGT)
        array([1., 2., 3.])
    """
    vector, d = _read(stress, "stress", source, rank=1)
    return _written(_stress_map(source, target, d) @ vector, target, d)


def convert_stiffness(stiffness: Parameter, source: Notation, target: Notation) -> Tensor:
    """A stiffness in another notation.

    Args:
        stiffness: In 2-D or 3-D, of numbers or UFL.
        source: The notation that it is in.
        target: The notation of the result.

    Example:
        >>> tensors.convert_stiffness(np.eye(3), tensors.MANDEL, tensors.VOIGT).diagonal()
        array([1. , 1. , 0.5])
    """
    C, d = _read(stiffness, "stiffness", source, rank=2)
    return _written(_stress_map(source, target, d) @ C @ _strain_map(target, source, d), target, d)


def rotate_strain(strain: Parameter, R: Parameter, notation: Notation = FULL) -> Tensor:
    """``R strain R^T``: the strain turned by the rotation matrix R, in the same notation.

    Args:
        strain: In 2-D or 3-D, of numbers or UFL.
        R: An orthogonal matrix, such as ``rotation`` makes.
        notation: That of the tensor, and of the result.

    Example:
        >>> tensors.rotate_strain([1, 0, 0], tensors.rotation(np.pi / 4), tensors.VOIGT)
        array([0.5, 0.5, 1. ])
    """
    vector, d = _read(strain, "strain", notation, rank=1)
    return _written(_strain_map(notation, notation, d, _matrix(R, d)) @ vector, notation, d)


def rotate_stress(stress: Parameter, R: Parameter, notation: Notation = FULL) -> Tensor:
    """``R stress R^T``: the stress turned by the rotation matrix R, in the same notation.

    Args:
        stress: In 2-D or 3-D, of numbers or UFL.
        R: An orthogonal matrix, such as ``rotation`` makes.
        notation: That of the tensor, and of the result.

    Example:
        >>> tensors.rotate_stress([1, 0, 0], tensors.rotation(np.pi / 4), tensors.VOIGT)
        array([0.5, 0.5, 0.5])
    """
    vector, d = _read(stress, "stress", notation, rank=1)
    return _written(_stress_map(notation, notation, d, _matrix(R, d)) @ vector, notation, d)


def rotate_stiffness(stiffness: Parameter, R: Parameter, notation: Notation = FULL) -> Tensor:
    """``R_ip R_jq R_kr R_ls C_pqrs``: the stiffness of the material once R has turned it.

    A fibre along x comes to lie along R's first column. To turn the axes instead, give R^T.

    Args:
        stiffness: In 2-D or 3-D, of numbers or UFL.
        R: An orthogonal matrix, such as ``rotation`` makes.
        notation: That of the tensor, and of the result.

    Example:
        >>> C, quarter_turn = np.diag([9, 2, 1]), tensors.rotation(np.pi / 2)
        >>> tensors.rotate_stiffness(C, quarter_turn, tensors.VOIGT).diagonal()
        array([2., 9., 1.])
    """
    C, d = _read(stiffness, "stiffness", notation, rank=2)
    turn = _matrix(R, d)
    back = _strain_map(notation, notation, d, turn.T)
    return _written(_stress_map(notation, notation, d, turn) @ C @ back, notation, d)


def _strain_map(source: Notation, target: Notation, d: int, R: Array | None = None) -> Array:
    """The matrix that takes a strain from one notation to another, and turns it by R."""
    before = _listing(_pairs(source, d), source.strain_shear, d)
    return _relisting(before, _listing(_pairs(target, d), target.strain_shear, d), R)


def _stress_map(source: Notation, target: Notation, d: int, R: Array | None = None) -> Array:
    """The same for a stress."""
    before = _listing(_pairs(source, d), source.stress_shear, d)
    return _relisting(before, _listing(_pairs(target, d), target.stress_shear, d), R)


def _relisting(before: Array, after: Array, R: Array | None) -> Array:
    # A listing's rows are orthogonal, so this is its pseudo-inverse, with its zeros exact.
    unlisting = before.T / (before**2).sum(axis=1)
    return after @ (unlisting if R is None else np.kron(R, R) @ unlisting)


def _listing(pairs: list[tuple[int, int]], shear: float, d: int) -> Array:
    """The matrix from a tensor, flattened row by row, to its list of components."""
    matrix = np.zeros((len(pairs), d, d))
    for row, (i, j) in zip(matrix, pairs, strict=True):
        if (j, i) in pairs:
            row[i, j] = 1
        else:
            row[i, j] = row[j, i] = shear / 2
    return matrix.reshape(len(pairs), -1)


def _pairs(notation: Notation, d: int) -> list[tuple[int, int]]:
    """The index pairs in d dimensions, counted from 0."""
    if not isinstance(notation, Notation):
        raise TypeError(
            "A notation is one of tensors.FULL, NINE, MANDEL, VOIGT and TENSOR_VOIGT, or your own "
            f"Notation; not {notation!r}."
        )
    pairs = (divmod(pair - 11, 10) for pair in notation.order)
    return [pair for pair in pairs if max(pair) < d]


def _shape(notation: Notation, d: int, rank: int) -> tuple[int, ...]:
    return ((d, d) if notation == FULL else (len(_pairs(notation, d)),)) * rank


def _read(tensor: Parameter, name: str, notation: Notation, rank: int) -> tuple[Array, int]:
    """A vector (rank 1) or a matrix (rank 2) of components, and the dimension of space."""
    array = entries(tensor, name)
    for d in (2, 3):
        if array.shape == _shape(notation, d, rank):
            return array.reshape((len(_pairs(notation, d)),) * rank), d
    raise ValueError(
        f"A {name} in the notation {notation} has the shape {_shape(notation, 2, rank)} in 2-D or "
        f"{_shape(notation, 3, rank)} in 3-D, not {array.shape}. Name the notation that it is in."
    )


def _written(array: Array, notation: Notation, d: int) -> Tensor:
    tensor = joined(array.reshape(_shape(notation, d, array.ndim)))
    if array.ndim == 1 and array.dtype == object and notation != FULL:
        name_components(tensor, [pair for pair in notation.order if max(divmod(pair, 10)) <= d])
    return tensor


def _matrix(R: Parameter, d: int) -> Array:
    matrix = entries(R, "R")
    if matrix.shape != (d, d):
        raise ValueError(
            f"A tensor in {d}-D is turned by a {d} x {d} matrix, not one of shape {matrix.shape}. "
            f"Make it with rotation(angle, dim={d})."
        )
    # Loose enough for a matrix that was typed to four digits.
    if matrix.dtype != object and not np.allclose(matrix @ matrix.T, np.eye(d), atol=1e-3):
        raise ValueError("R must be orthogonal. Make it with rotation(angle).")
    return matrix
