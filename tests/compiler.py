"""Compile forms cheaply: on the tests' small meshes that takes longer than running them."""

import json
import os
from pathlib import Path

from adjointfem._native import drafting


def cheap_configuration():
    """A folder for XDG_CONFIG_HOME, with DOLFINx's options."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    folder = cache / "fenics" / "adjointfem_tests"
    if not folder.exists():
        with drafting(folder) as draft:
            (draft / "dolfinx").mkdir(parents=True)
            # The timeout is for a form that another of pytest's workers is compiling.
            options = {"cffi_extra_compile_args": ["-O0", "-g0"], "timeout": 120}
            (draft / "dolfinx" / "dolfinx_jit_options.json").write_text(json.dumps(options))
    return str(folder)
