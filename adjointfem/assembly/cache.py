"""A cache of compiled UFL that no killed or concurrent run can spoil.

FFCx compiles in its cache, under a lock file that outlives a killed process. Here each form has a
folder of its own, which is filled under another name and appears whole or not at all.
"""

import hashlib
import sysconfig
from pathlib import Path
from typing import Any

from mpi4py import MPI
import ffcx
import ffcx.naming
import ufl
from dolfinx import jit

from .._arrays import SCALAR, Array
from .._native import cache_folder, drafting
from .._parallel import root_first
from ..variables.expressions import Expr

_FLAGS = "cffi_extra_compile_args"


def cached(
    subject: ufl.Form | tuple[Expr, Array], comm: MPI.Intracomm, optimise: bool = True
) -> dict[str, Any]:
    """Compile a form, or an expression at points, unless that is done. Collective.

    Returns the ``jit_options`` with which DOLFINx finds it, on each rank by itself.
    """
    options = jit.get_options(None if optimise else {_FLAGS: ["-O0", "-g0"]})
    digest = _digest(subject, options)
    # The digest enters the module's name, in which FFCx sees only an excerpt of the points.
    options[_FLAGS] = [*options[_FLAGS], f"-DADJOINTFEM_{digest}"]
    options["cache_dir"] = folder = cache_folder() / f"adjointfem_{digest}"
    root_first(comm, lambda: _compile(subject, options, folder))
    return dict(options)


def _digest(subject: ufl.Form | tuple[Expr, Array], options: dict[str, Any]) -> str:
    settings = [
        sorted(ffcx.get_options({"scalar_type": SCALAR}).items()),
        [options[name] for name in (_FLAGS, "cffi_debug", "cffi_libraries")],
        sysconfig.get_config_vars("CFLAGS", "SOABI"),
    ]
    signature = ffcx.naming.compute_signature([subject], repr(settings)).encode()
    points = b"" if isinstance(subject, ufl.Form) else subject[1].tobytes()
    return hashlib.sha256(signature + points).hexdigest()[:32]


def _compile(subject: ufl.Form | tuple[Expr, Array], options: dict[str, Any], folder: Path) -> None:
    if folder.exists():
        return
    with drafting(folder) as draft:
        jit.ffcx_jit(
            MPI.COMM_SELF, subject, {"scalar_type": SCALAR}, options | {"cache_dir": draft}
        )
        for leftover in list(draft.rglob("*.o")):
            leftover.unlink()
