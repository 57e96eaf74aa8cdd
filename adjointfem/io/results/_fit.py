"""Refuse a saved field that does not fit the object that it is to be loaded into."""

from typing import Any

import numpy as np
from dolfinx import fem

from ..._arrays import Array
from ...engine.derived import Derived
from ...variables.series import TimeSeries
from ...variables.spaces import leaves
from ._archive import MismatchError, Record
from ._coefficients import knots_of
from ._elements import are_alike, record_of

_KINDS = {
    (False, False): "a Constant or an array",
    (True, False): "a Function",
    (False, True): "a TimeSeries of numbers",
    (True, True): "a TimeSeries of functions",
}
"""By whether it is on a mesh, and whether it has times."""


def require_settable(name: str, target: object) -> None:
    if isinstance(target, Derived):
        raise ValueError(
            f"Field {name!r} is a design field, which is computed from others. Load what it "
            "follows from, such as the densities or a spline's coefficients, or load it into a "
            "plain Function."
        )
    if isinstance(target, np.ndarray) and not target.flags.writeable:
        raise ValueError(f"Field {name!r} is a read-only array. Load into a copy of it.")


def require_same_kind(record: Record, target: Any) -> None:
    name, saved = record["name"], _KINDS["parts" in record, "times" in record]
    given = _KINDS[isinstance(target, fem.Function), isinstance(target, TimeSeries)]
    if saved != given:
        raise MismatchError(f"{name!r} was saved from {saved}. Load it into one, not into {given}.")
    if (times := record.get("times")) is not None and not (
        times.shape == target.times.shape
        and np.allclose(times, target.times, rtol=0, atol=1e-9 * np.diff(times).min())
    ):
        raise MismatchError(
            f"{name!r} was saved with other knots, {len(times)} from {times[0]:g} to "
            f"{times[-1]:g}. Load it into a TimeSeries on those times."
        )


def fitted(name: str, values: Array, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """The values, in a type that a target of that shape and type takes."""
    if values.shape != shape:
        raise MismatchError(f"{name!r} was saved with the shape {values.shape}, not {shape}.")
    if values.dtype.kind == "c" != dtype.kind and not values.imag.any():
        values = values.real
    if not np.can_cast(values.dtype, dtype, "same_kind"):
        raise MismatchError(
            f"{name!r} holds {values.dtype.name}, which does not fit in {dtype.name}."
        )
    return values.astype(dtype, copy=False)


def paired_parts(record: Record, target: fem.Function) -> list[tuple[fem.FunctionSpace, Record]]:
    """Each part of the target's space, with its record."""
    name, spaces, knots = record["name"], list(leaves(target.function_space)), knots_of(target)
    saved = [part["element"] for part in record["parts"]]
    given = list(map(record_of, spaces))
    if len(saved) != len(given) or not all(map(are_alike, saved, given)):
        was, now = (" + ".join(element["name"] for element in side) for side in (saved, given))
        raise MismatchError(
            f"{name!r} was saved with the element [{was}], and this is another, [{now}]. Load it "
            "into a Function of its own element, and interpolate from there."
        )
    pairs = []
    for space, part in zip(spaces, record["parts"], strict=True):
        block = part["element"]["block"]
        if part["dofs"].shape[1] * block != space.dofmap.list.shape[1] * space.dofmap.bs:
            raise ValueError(f"the cells of {name!r} have too many or too few coefficients")
        values = fitted(name, part["values"], (len(part["values"]), len(knots), block), knots.dtype)
        pairs.append((space, {"dofs": part["dofs"], "values": values}))
    return pairs
