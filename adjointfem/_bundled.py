"""Metadata for the packages that DOLFINx's wheel holds without any. OpenMDAO, for one, asks."""

import sys
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

_NAMES = ("petsc4py", "slepc4py")


class _Bundled(metadata.Distribution):
    def __init__(self, name: str) -> None:
        self._module = import_module(name)

    def read_text(self, filename: str) -> str | None:
        about = f"Name: {self._module.__name__}\nVersion: {self._module.__version__}\n"
        return about if filename == "METADATA" else None

    def locate_file(self, path: Any) -> Any:
        return Path(self._module.__path__[0]).parent / path


class _Finder:
    def find_spec(self, *_: object, **__: object) -> None:
        """It finds no modules."""

    def invalidate_caches(self) -> None:
        """It has none."""

    def find_distributions(self, context: Any = None) -> list[metadata.Distribution]:
        name = getattr(context, "name", None)
        return [_Bundled(name)] if name in _NAMES else []


def declare_bundled() -> None:
    sys.meta_path.append(_Finder())  # the last, so that true metadata wins
