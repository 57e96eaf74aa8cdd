"""What a tensor's components are called, which a list of them does not show by itself."""

from collections.abc import Sequence
from itertools import product
from math import prod
from weakref import WeakKeyDictionary

from .expressions import Expr

_NAMES: WeakKeyDictionary[Expr, tuple[str, ...]] = WeakKeyDictionary()


def name_components(vector: Expr, pairs: Sequence[int]) -> None:
    """Note that it lists those entries of a tensor, such as 12 for XY."""
    _NAMES[vector] = tuple(f"{pair}".translate(str.maketrans("123", "XYZ")) for pair in pairs)


def component_names(expression: Expr) -> tuple[str, ...]:
    """As a file lists them, with a small matrix filled up to 3 x 3. None for a scalar or a vector.

    Other lists are numbered, since ParaView would take any six numbers for XX YY ZZ XY YZ XZ.
    """
    shape = expression.ufl_shape
    if len(shape) == 2 and max(shape) <= 3:
        return tuple(map("".join, product("XYZ", repeat=2)))
    return _NAMES.get(expression) or tuple(map(str, range(prod(shape)))) * (prod(shape) > 3)
