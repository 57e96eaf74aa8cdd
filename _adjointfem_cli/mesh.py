"""``adjointfem mesh``: describe a mesh, or convert it."""

from pathlib import Path

from .ranks import run_on_all_ranks


def run(file: Path, tags: list[Path], grid: str | None, out: Path | None) -> int:
    return run_on_all_ranks(lambda: None)
