"""Refuse assignments that would have no effect."""

from collections.abc import Callable
from dataclasses import fields
from difflib import get_close_matches
from functools import wraps
from inspect import isfunction, signature
from typing import TYPE_CHECKING, Any, ClassVar

from mpi4py import MPI
import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from ._machine import notify


class Frozen:
    """Once its constructor has returned, assigning a public attribute is an ``AttributeError``.

    That goes for its own methods too, and for the names of its constructor's arguments. Any other
    new name may be a user's label, so it only gets a notice. Still allowed are names with an
    underscore, methods, properties with a setter, and the names in ``_live`` of the class or its
    bases. A user's subclass is left free, as is a dataclass, which has ``frozen=True`` for this.
    """

    _live: ClassVar[tuple[str, ...]] = ()
    """The attributes that are read anew at each use."""
    _instead: ClassVar[str] = "To change a number later, give it as a fem.Constant."
    """The way out, beside making a new object."""
    _is_built = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "__init__" in vars(cls) and _is_ours(cls):
            cls.__init__ = _sealing(vars(cls)["__init__"])  # type: ignore[method-assign]

    if not TYPE_CHECKING:  # or mypy would let any name be assigned

        def __setattr__(self, name, value):
            if self._is_built and not name.startswith("_"):
                _require_effect(self, name, value)
            super().__setattr__(name, value)


def read_only(values: ArrayLike, dtype: DTypeLike | None = None) -> NDArray[Any]:
    """A copy that refuses writes, for an array that is read once."""
    copy = np.array(values, dtype=dtype, subok=True)
    copy.flags.writeable = False
    return copy


def keep_copies(owner: Any) -> None:
    """Give a frozen dataclass read-only copies of its arrays, and tuples for its lists."""

    def copied(value: Any) -> object:
        if isinstance(value, np.ndarray):
            return read_only(value)
        return tuple(map(copied, value)) if type(value) in (list, tuple) else value

    for field in fields(owner):
        object.__setattr__(owner, field.name, copied(getattr(owner, field.name)))


def _is_ours(cls: type) -> bool:
    return cls.__module__.partition(".")[0] == __package__


def _sealing(construct: Callable[..., None]) -> Callable[..., None]:
    @wraps(construct)
    def sealing(self: Frozen, *args: Any, **kwargs: Any) -> None:
        construct(self, *args, **kwargs)
        if type(self).__init__ is sealing and _is_ours(type(self)):  # the outermost constructor
            self._is_built = True

    return sealing


def _arguments_of(kind: type) -> set[str]:
    constructors = (vars(base).get("__init__") for base in kind.__mro__ if _is_ours(base))
    return {name for made in constructors if made for name in signature(made).parameters}


def _require_effect(owner: Frozen, name: str, value: object) -> None:
    kind = type(owner)
    live = [entry for base in kind.__mro__ for entry in vars(base).get("_live", ())]
    member = getattr(kind, name, None)
    if name in live or isfunction(member) or getattr(member, "fset", None):
        return
    if getattr(owner, name, owner) is value:  # as after `owner.array *= 2`
        return
    if name in (labels := vars(owner).setdefault("_labels", set())):
        return
    close = get_close_matches(name, live, n=1)
    if not (close or hasattr(kind, name) or name in vars(owner) or name in _arguments_of(kind)):
        labels.add(name)
        notify(
            MPI.COMM_WORLD, f"{kind.__name__} never reads {name}, so assigning it has no effect."
        )
        return
    raise AttributeError(
        f"Assigning {kind.__name__}.{name} would have no effect"
        + (f"; did you mean {close[0]!r}? Or make" if close else ". Make")
        + f" a new {kind.__name__}, and anew whatever was made from it. {owner._instead}".rstrip()
    )
