"""``adjointfem demo``: list the demos, run one, or copy one out."""

import argparse
import ast
import runpy
import shlex
import sys
from difflib import get_close_matches
from pathlib import Path
from typing import NoReturn

from .errors import CommandError, UsageError
from .launch import Launch, as_typed, own_mpirun
from .ranks import run_on_all_ranks

MAIN = "heat_flux_from_sensors"
_HERE = Path(__file__).parent
_ROOT = _HERE if (_HERE / "demos").is_dir() else _HERE.parent
"""Holds demos/ and meshes/. A wheel has them in this package, and a checkout beside it."""
_HARNESS = _ROOT / "demos" / "harness"


def list_all() -> int:
    scripts = _scripts()
    width = max(map(len, scripts))
    for name, script in scripts.items():
        title = (ast.get_docstring(ast.parse(script.read_bytes())) or "").partition("\n")[0]
        print(f"{name:{width}}  {title}")
    print(f"\nRun one:         {_mpirun()} -n 2 adjointfem demo {MAIN}")
    print(f"Its arguments:   adjointfem demo {MAIN} --help")
    print(f"Copy it to edit: adjointfem demo {MAIN} --copy [DIR]")
    return 0


def run(name: str, arguments: list[str]) -> int:
    script = _find(name)

    def refuse(_: argparse.ArgumentParser, message: str) -> NoReturn:
        raise UsageError(f"{message}. See `adjointfem demo {script.stem} --help`.")

    # The demo's own parser then refuses as ours does.
    argparse.ArgumentParser.error = refuse  # type: ignore[assignment, method-assign]
    sys.argv = [str(script), *arguments]
    sys.path.insert(0, str(script.parent))  # as Python would, so that it finds the harness
    return run_on_all_ranks(lambda: runpy.run_path(str(script), run_name="__main__"))


def copy(name: str, folder: Path) -> int:
    """The copy keeps the checkout's layout, by which the script finds its files."""
    script = _find(name)
    if Launch.of_this_process().rank != 0:
        return 0
    files = {
        folder / source.relative_to(_ROOT): source.read_bytes()
        for source in (script, *sorted(_HARNESS.glob("*.py")), *_inputs_of(script))
    }
    for target, content in files.items():
        if target.exists(follow_symlinks=False) and not _holds(target, content):
            raise CommandError(
                f"{target} exists and differs from the demo's, so nothing was copied. Move it, or "
                "name another folder: --copy DIR"
            )
    for target, content in files.items():
        if target.exists():
            print(f"Kept   {target}")
            continue
        target.parent.mkdir(parents=True, exist_ok=True)
        with target.open("xb") as file:
            file.write(content)
        print(f"Copied {target}")
    path = str(folder / script.relative_to(_ROOT))
    path = shlex.quote(f"./{path}" if path.startswith("-") else path)
    print(f"\nRun it: OMP_NUM_THREADS=1 {_mpirun()} -n 2 {as_typed(sys.executable)} {path}")
    return 0


def _scripts() -> dict[str, Path]:
    return {script.stem: script for script in sorted((_ROOT / "demos").glob("*.py"))}


def _find(name: str) -> Path:
    scripts, stem = _scripts(), name.removesuffix(".py")
    if stem in scripts:
        return scripts[stem]
    guess = Path(stem).name.lower().replace("-", "_")
    near = [known for known in scripts if guess and guess in known]
    near = near or get_close_matches(guess, scripts)
    hint = f" Did you mean {' or '.join(near)}?" if near else ""
    raise UsageError(f"there is no demo {name!r}.{hint} `adjointfem demo` lists them.")


def _inputs_of(script: Path) -> list[Path]:
    """The meshes and data that a string in the script names."""
    named = {
        node.value.rpartition("/")[2]
        for node in ast.walk(ast.parse(script.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    }
    shipped = [*(_ROOT / "meshes").iterdir(), *(_ROOT / "demos" / "data").iterdir()]
    return sorted(path for path in shipped if path.name in named)


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content


def _mpirun() -> str:
    return as_typed(own_mpirun() or "mpirun")
