"""Whether forms can be compiled and kept here, and how many threads a rank would start."""

import os
import shlex
import sysconfig
import time
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

from .findings import Finding
from .probing import Answer, Prober

_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_LONGEST_COMPILATION = 3600


def compiler(prober: Prober) -> Finding:
    command = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    headers = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]

    def compile_with(header: str) -> Answer:
        with TemporaryDirectory() as folder:
            source = Path(folder, "trial.c")
            source.write_text(f"#include <{header}>\nint one(void) {{ return 1; }}\n")
            flags = [*headers, "-shared", "-fPIC", "-o", str(source.with_suffix(".so"))]
            try:
                return prober.run([*shlex.split(command), *flags, str(source)])
            except ValueError as error:
                return Answer(trouble=str(error))

    if with_python := compile_with("Python.h"):
        return Finding.ok("Compiler", f"{command} compiles with Python's headers")
    if plain := compile_with("stdlib.h"):
        fact = f"{command} lacks Python's headers: {with_python.trouble}"
        return Finding.fault("Compiler", fact, "Debian, Ubuntu: apt install python3-dev")
    way_out = "Install one (Debian, Ubuntu: apt install gcc libc6-dev), or name yours with CC=."
    return Finding.fault("Compiler", f"{command} does not compile: {plain.trouble}", way_out)


def default_cache() -> str:
    """Where DOLFINx would keep its forms, if it cannot be asked."""
    return str(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fenics"))


def form_cache(folder: str) -> Finding:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
        with TemporaryFile(dir=folder, buffering=0) as file:
            file.write(b"A full disk refuses this.")
    except OSError as error:
        way_out = "Set XDG_CACHE_HOME to a folder of yours that has room."
        return Finding.fault("Form cache", f"{folder} is not writable: {error.strerror}", way_out)
    if abandoned := [path for path in Path(folder).glob("libffcx_*.c") if _is_abandoned(path)]:
        fact = (
            f"a killed run left {abandoned[0].name}. adjointfem does not mind it, but your own "
            "fem.form or fem.Expression of that UFL would wait in vain"
        )
        return Finding.warning("Form cache", fact, f"While nothing runs, delete {folder}.")
    return Finding.ok("Form cache", f"{folder} is writable")


def trial(answer: Answer) -> Finding:
    if answer and answer.facts["error"] < 1e-4:
        return Finding.ok("Trial", "adjointfem compiles a form and solves an equation")
    way_out = (
        "Mend any fault above. Else set XDG_CACHE_HOME to a new folder, on a file system that is "
        "not mounted noexec, and unset PETSC_OPTIONS."
    )
    return Finding.fault(
        "Trial", f"a small solve fails: {answer.trouble or 'it is wrong'}", way_out
    )


def threads() -> Finding:
    chosen = {name: os.environ[name] for name in _THREAD_COUNTS if os.environ.get(name)}
    settings = ", ".join(f"{name}={count}" for name, count in chosen.items())
    if set(chosen.values()) == {"1"}:
        return Finding.ok("Threads", f"one for each rank ({settings})")
    fact = f"each rank may start several BLAS threads ({settings or 'no limit is set'})"
    names = [name for name, count in chosen.items() if count != "1"] or _THREAD_COUNTS[:1]
    way_out = f"If ranks fill the cores: export {' '.join(f'{name}=1' for name in names)}"
    return Finding.warning("Threads", fact, way_out)


def _is_abandoned(source: Path) -> bool:
    """FFCx takes a C file as a lock, until it writes the mark beside it."""
    try:
        age = time.time() - source.stat().st_mtime
    except FileNotFoundError:
        return False
    return age > _LONGEST_COMPILATION and not source.with_suffix(".c.cached").exists()
