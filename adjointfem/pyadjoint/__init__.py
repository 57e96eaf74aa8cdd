"""The bridge to pyadjoint: its optimisers on our functionals, and our solves on its tape."""

from importlib.util import find_spec

try:
    from pyadjoint.reduced_functional import AbstractReducedFunctional  # noqa: F401
except ImportError as error:
    if (_found := find_spec("pyadjoint")) is None:
        raise ModuleNotFoundError(
            'adjointfem.pyadjoint needs pyadjoint-ad: pip install "adjointfem[pyadjoint]".',
            name="pyadjoint",
        ) from error
    raise ImportError(
        f"The pyadjoint at {_found.origin} is not a working, recent pyadjoint-ad ({error}). The "
        "distribution named pyadjoint is unrelated seismology software: pip uninstall pyadjoint "
        'pyadjoint-ad, and then pip install "adjointfem[pyadjoint]".',
        name="pyadjoint",
    ) from error

from ._record import record
from ._reduced import as_pyadjoint

__all__ = ["as_pyadjoint", "record"]
