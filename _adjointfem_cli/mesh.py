"""``adjointfem mesh``: describe a mesh, or convert it."""

import re
from pathlib import Path

from .errors import CommandError
from .ranks import run_on_all_ranks


def run(file: Path, tags: list[Path], grid: str | None, gdim: int | None, out: Path | None) -> int:
    if out:
        _refuse_to_overwrite(out)

    def describe_and_convert() -> None:
        import adjointfem as af

        try:
            domain = af.read_mesh(file, tags=tags, grid=grid, gdim=gdim)
        except ValueError as error:
            raise CommandError(_in_terms_of_flags(str(error))) from error
        print(domain.describe(), flush=True)
        if out:
            af.write_mesh(out, domain)
            print(f"\nWritten to {out}")

    return run_on_all_ranks(describe_and_convert)


def _refuse_to_overwrite(out: Path) -> None:
    """Any file may be an input, as a mesh can keep its arrays and parts in others."""
    arrays = [out.with_suffix(".h5")] if out.suffix.lower() == ".xdmf" else []
    for target in (out, *arrays):
        if target.exists(follow_symlinks=False):
            raise CommandError(
                f"{target} exists, and --convert overwrites nothing. Choose another name than "
                f"{out.name}, or remove it if you no longer need it."
            )


def _in_terms_of_flags(message: str) -> str:
    """The reader's advice names its own keywords."""
    message = re.sub(r"(?<= )gdim=(?=\d)", "--gdim ", message)
    return re.sub(r"(?<= )(tags|grid)=(?=[\s.,]|$)", r"--\1", message)
