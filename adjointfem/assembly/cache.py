"""Compile UFL through a cache that no killed or concurrent run can spoil.

FFCx writes the code, and the C compiler makes a plain library of it. DOLFINx would build a Python
module, which takes three times as long for a small form, under a lock that outlives a killed run.
Here each form has a folder, which is filled under another name and appears whole or not at all.
"""

import hashlib
import platform
import re
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from mpi4py import MPI
import cffi  # type: ignore[import-untyped]
import ffcx.compiler
import ffcx.naming
import numpy as np
import ufl
from dolfinx import jit
from ffcx.codegeneration import get_include_path
from ffcx.codegeneration import jit as declarations

from .._arrays import SCALAR, Array
from .._native import build, cache_folder, drafting
from .._parallel import fail_together, root_first
from ..variables.expressions import Expr

type Subject = ufl.Form | tuple[Expr, Array]
"""A form, or an expression at points of the reference cell."""

# Bessel's functions are not standard C, and one that is not declared would return an integer.
_FLAGS = ["-std=c17", "-D_XOPEN_SOURCE=700", "-Werror=implicit-function-declaration"]
_MOST_LINES_TO_OPTIMISE, _MOST_IN_A_MATRIX = 20_000, 50_000
"""GCC allots registers in quadratic time: a minute for 50,000 lines. A matrix's loops gain most."""
_BUILDERS = ThreadPoolExecutor(max_workers=2)
"""They wait for the C compiler, which takes about half as long as FFCx."""


class Compiled(NamedTuple):
    """FFCx's description of a form or an expression, which points to its kernels."""

    ufcx: Any
    address: Any
    source: Path


def compiling(
    subject: Subject, comm: MPI.Intracomm, optimise: bool = True, singly: bool = False
) -> Callable[[], Compiled]:
    """What loads it from the cache, into which rank 0 compiles it if it must. Both are collective.

    Until that is called, the C compiler runs beside the caller, who may write more code.
    ``singly``, an expression takes the one point whose number comes before its coefficients.
    """
    options, chosen = ffcx.get_options({"scalar_type": SCALAR}), jit.get_options()
    flags = [*_FLAGS, *(chosen["cffi_extra_compile_args"] if optimise else ["-O0"])]
    flags += [f"-l{name}" for name in chosen["cffi_libraries"] or ()]
    settings = repr([sorted(options.items()), flags, platform.machine(), *[singly] * singly])
    signature = ffcx.naming.compute_signature([subject], settings).encode()
    # FFCx's signature sees only an excerpt of the points.
    points = b"" if isinstance(subject, ufl.Form) else subject[1].tobytes()
    folder = cache_folder() / f"adjointfem_{hashlib.sha256(signature + points).hexdigest()[:32]}"
    kind = "form" if isinstance(subject, ufl.Form) else "expression"

    def begin() -> Future[None] | None:
        if folder.exists():
            return None
        code = _code(subject, options, folder.name)
        code = _for_one_point(code) if singly else code
        is_matrix = isinstance(subject, ufl.Form) and len(subject.arguments()) == 2
        most = _MOST_IN_A_MATRIX if is_matrix else _MOST_LINES_TO_OPTIMISE
        cheaply = ["-O0"] * (code.count("\n") > most)
        every_flag = [f"-I{get_include_path()}", *flags, *cheaply]
        return _BUILDERS.submit(_fill, folder, kind, code, every_flag)

    def load() -> Compiled:
        if job := begun or begin():  # another node may have a cache of its own
            job.result()
        pointer = getattr(_library(folder / f"{kind}.so"), f"compiled_{kind}")
        return Compiled(pointer[0], ffi().cast("uintptr_t", pointer), folder / f"{kind}.c")

    with fail_together(comm):
        begun = begin() if comm.rank == 0 else None
    return partial(root_first, comm, load)


def _fill(folder: Path, kind: str, code: str, flags: list[str]) -> None:
    with drafting(folder) as draft:
        draft.mkdir()
        (draft / f"{kind}.c").write_text(code)
        build(code, flags, draft / f"{kind}.so")


def _code(subject: Subject, options: dict[str, Any], prefix: str) -> str:
    if isinstance(subject, ufl.Form):
        kind, name = "form", ffcx.naming.form_name(subject, 0, prefix)
    else:
        kind, name = "expression", ffcx.naming.expression_name(subject, prefix)
    (_, body), _ = ffcx.compiler.compile_ufl_objects([subject], options, namespace=prefix)
    return f"{body}\nufcx_{kind} *compiled_{kind} = &{name};\n"


def _for_one_point(code: str) -> str:
    code, loops = re.subn(r"for \(int iq = 0; iq < \d+; \+\+iq\)", "", code)
    code, heads = re.subn(r"custom_data\)\n\{", r"\g<0>\nconst int iq = (int) *w++;", code)
    code, counts = re.subn(r"\.num_points = \d+", ".num_points = 1", code)
    assert loops == heads == counts == 1, "FFCx writes an expression in an unknown way"
    return re.sub(r"\bA\[[^]]*\]", lambda entry: entry[0].replace("iq", "0"), code)


@cache
def _library(path: Path) -> Any:
    """It stays loaded, as DOLFINx keeps only addresses."""
    return ffi().dlopen(str(path))


@cache
def ffi() -> cffi.FFI:
    """It knows UFCx's types."""
    interface = cffi.FFI()
    interface.cdef(
        declarations.UFC_HEADER_DECL.format(np.dtype(SCALAR).name)
        + declarations.UFC_INTEGRAL_DECL
        + declarations.UFC_FORM_DECL
        + declarations.UFC_EXPRESSION_DECL
        + "extern ufcx_form *compiled_form; extern ufcx_expression *compiled_expression;"
    )
    return interface
