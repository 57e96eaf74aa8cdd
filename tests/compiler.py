"""Compile forms cheaply: on the tests' small meshes that takes longer than running them."""

import hashlib
import json
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from adjointfem._native import drafting

FLAGS = ["-O0", "-g0"]
HEADER = "#define Py_LIMITED_API\n#include <Python.h>\n"
"""How each of CFFI's modules begins. Reading it is half the C compiler's work on a small form."""


def cheap_configuration():
    """A folder for XDG_CONFIG_HOME, with DOLFINx's options and that header, precompiled."""
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC")
    usual = " ".join([compiler, *sysconfig.get_config_vars("CFLAGS", "CCSHARED")])
    command = [*shlex.split(usual), "-I", sysconfig.get_path("include"), "-std=c17", *FLAGS]
    digest = hashlib.sha256(f"{sys.version} {command} {HEADER}".encode()).hexdigest()[:16]
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute()
    folder = cache / "fenics" / f"adjointfem_tests_{digest}"
    if not folder.exists():
        with drafting(folder) as draft:
            (draft / "dolfinx").mkdir(parents=True)
            (draft / "start.h").write_text(HEADER)
            subprocess.run([*command, "start.h", "-o", "start.h.gch"], cwd=draft, check=True)
            flags = [*FLAGS, "-include", str(folder / "start.h")]
            # The timeout is for a form that another of pytest's workers is compiling.
            options = {"cffi_extra_compile_args": flags, "timeout": 120}
            (draft / "dolfinx" / "dolfinx_jit_options.json").write_text(json.dumps(options))
    return str(folder)
