"""Compile C code, with the compiler and the cache that DOLFINx uses."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from math import prod
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from dolfinx import default_scalar_type, jit

_LINE = 64
_C_TYPES = {"f": "float", "d": "double", "F": "float _Complex", "D": "double _Complex"}
_REORDER_SUMS = ["-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math"]
_FLAGS = ["-O3", "-fopenmp-simd", "-fno-math-errno", *_REORDER_SUMS]
# Not -march=native: the nodes of a cluster share the cache, but not always their processor.
_PRELUDE = f"""
#include <stdint.h>
#include <string.h>
typedef {_C_TYPES[np.dtype(default_scalar_type).char]} scalar;
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define KERNEL __attribute__((target_clones("avx2", "default"))) void
#else
#define KERNEL void
#endif
"""


class CompilerError(RuntimeError):
    """The C compiler is missing, or has refused some code."""


class Native:
    """A C function of ``int64_t`` and contiguous arrays. It keeps those alive that it is given."""

    def __init__(self, function: Callable[..., None], *given: int | np.ndarray) -> None:
        self._function, self._given, self._first = function, given, [*map(_as_c, given)]

    def __call__(self, *arguments: int | np.ndarray) -> None:
        self._function(*self._first, *map(_as_c, arguments))

    @property
    def complete(self) -> Callable[[], None]:
        """The quickest way to call one that has been given all its arguments."""
        call = partial(self._function, *self._first)
        call.given = self._given  # type: ignore[attr-defined]
        return call

    @property
    def address(self) -> int:
        """For other C code to call it. Its library stays loaded."""
        return ctypes.cast(self._function, ctypes.c_void_p).value or 0  # type: ignore[arg-type]

    def given(self, *arguments: int | np.ndarray) -> "Native":
        """With its first arguments converted once and for all."""
        return Native(self._function, *self._given, *arguments)


@cache
def kernel(source: Path | tuple[Path, ...], name: str, **macros: int) -> Native:
    """A ``KERNEL`` of a C file, or of several."""
    defines = "".join(f"#define {macro} {value}\n" for macro, value in macros.items())
    files = source if isinstance(source, tuple) else (source,)
    return function_of("".join([defines, *(file.read_text() for file in files)]), name, _FLAGS)


def function_of(code: str, name: str, flags: Sequence[str]) -> Native:
    """A function of some C code."""
    function = ctypes.CDLL(str(_library(_PRELUDE + code, flags)))[name]
    function.restype = None
    return Native(function)


def address(array: np.ndarray) -> int:
    """That of a contiguous array's first number."""
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # in a third of the time
    except (TypeError, ValueError):  # it is empty, or read-only
        assert array.flags.c_contiguous
        return int(array.ctypes.data)


def aligned_zeros(*shape: int) -> np.ndarray:
    """They begin where a line of the cache does."""
    room = np.zeros(prod(shape) + _LINE, default_scalar_type)
    start = -address(room) % _LINE // room.itemsize
    return room[start : start + prod(shape)].reshape(shape)


def _as_c(argument: int | np.ndarray) -> ctypes.c_int64 | ctypes.c_void_p:
    if not isinstance(argument, np.ndarray):
        return ctypes.c_int64(argument)
    return ctypes.c_void_p(address(argument))


def cache_folder() -> Path:
    """Where all that the package compiles is kept."""
    return Path(jit.get_options()["cache_dir"]).absolute()


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """A path to make a file or folder at, which then becomes ``target`` in one atomic rename.

    So processes that compile at once need no lock, and one that is killed leaves nothing in use.
    """
    target.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix="draft-", dir=target.parent, ignore_cleanup_errors=True) as own:
        draft = Path(own) / target.name
        yield draft
        try:
            draft.replace(target)
        except OSError:
            if not target.exists():  # or else another process was first
                raise


def _library(code: str, flags: Sequence[str]) -> Path:
    digest = hashlib.sha256(f"{platform.machine()} {flags} {code}".encode()).hexdigest()
    library = cache_folder() / f"adjointfem_{digest[:32]}.so"
    if not library.exists():
        with drafting(library) as draft:
            build(code, flags, draft)
    return library


def build(code: str, flags: Sequence[str], target: Path) -> None:
    """Compile some code into a shared library."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    command = [*compiler, "-x", "c", "-", "-fPIC", "-shared", "-o", str(target), *flags, "-lm"]
    try:
        subprocess.run(command, input=code, text=True, capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError) as error:
        raise CompilerError(
            f"The C compiler {compiler[0]!r} failed. Install one, or name it in the environment "
            f"variable CC; adjointfem doctor checks it. It says: {getattr(error, 'stderr', error)}"
        ) from error
